"""Each term of the energy: its value on a known map, and its gradient against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from density_matching._backends.protocol import Match
from density_matching._backends.reference import ReferenceBackend
from density_matching._solvers.refined.energy import Densities, Energy
from support.kernel_cases import NODES, match_inputs, shape_weights, smooth_noise

REFERENCE, STEP = ReferenceBackend(), 3
KNOTS = np.prod(np.array(NODES) - 2)
SHAPE_TERMS = ("volume", "shear", "bending", "barrier")


def no_match(field, swelling):
    return Match(0.0, 0.0, np.zeros_like(field), np.zeros_like(swelling))


def energy_with(term, *, uniform=False):
    """In float64, with every other term switched off."""
    inputs, weights = match_inputs(REFERENCE, 3, np.float64), shape_weights(REFERENCE, NODES, np.float64)
    if uniform:
        weights = replace(weights, **dict.fromkeys(SHAPE_TERMS[:3], np.ones(NODES)), expected=np.zeros(NODES))
    weights = replace(weights, **{name: 0 * getattr(weights, name) for name in SHAPE_TERMS if name != term})
    silenced = "detail_weight" if term.startswith("mass") else "mass_weight"
    inputs = replace(inputs, **{silenced: 0 * inputs.mass_weight})
    match = no_match if term in (*SHAPE_TERMS, "direction") else REFERENCE.matcher(inputs)
    if term == "direction":
        least = np.full(NODES, 0.01) if uniform else smooth_noise(3, NODES, 0.05, np.float64)
        firmness = np.pad(np.ones(np.array(NODES) - 2), 1)
        return Energy(REFERENCE, match, weights, STEP, True, densities=Densities(0 * least, least, firmness))
    return Energy(REFERENCE, match, weights, STEP, density_action=term != "mass without the density action")


def midway(matrix):
    """The coefficients of the v for which x + v is `matrix` times x − v."""
    half = (matrix - np.eye(3)) @ np.linalg.inv(matrix + np.eye(3))
    return np.tensordot(half, STEP * np.indices(NODES), 1)


@pytest.mark.parametrize("term", ["mass", "mass without the density action", "detail", "direction", *SHAPE_TERMS])
def test_the_gradient_matches_finite_differences(term):
    energy, field = energy_with(term), smooth_noise(9, (3, *NODES), 1.5, np.float64)
    gradient = energy(field).gradient
    for seed in range(4):
        direction = 1e-7 * np.random.default_rng(seed).normal(size=field.shape)
        change = (energy(field + direction).energy - energy(field - direction).energy) / 2
        assert abs(change) > 1e-9
        assert np.sum(gradient * direction) == pytest.approx(change, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("volume", ((8 / 9) ** 1.5 - (10 / 9) ** 1.5) ** 2),
        ("shear", np.sqrt(3 * (2 / 9) ** 2 + 0.1**2) - 0.1),
        ("barrier", 5.0 * (0.8 - (8 / 9) ** 3) ** 2),
        ("bending", 0),
        ("direction", ((8**1.5 - 10**1.5) / (8**1.5 + 10**1.5) - 0.01) ** 2),
    ],
)
def test_the_value_for_shrinking_by_a_fifth(term, expected):
    """The two halves then scale by 8/9 and 10/9."""
    evaluation = energy_with(term, uniform=True)(midway(0.8 * np.eye(3)))
    assert evaluation.energy == pytest.approx(expected * KNOTS, abs=1e-9)
    assert evaluation.least_jacobian == pytest.approx((8 / 9) ** 3)


def test_a_change_in_the_direction_that_the_densities_show_is_free():
    assert energy_with("direction", uniform=True)(midway(1.2 * np.eye(3))).energy == 0


def test_the_bending_of_a_parabola():
    field = np.zeros((3, *NODES))
    field[0] = 0.1 * np.indices(NODES)[2] ** 2
    assert energy_with("bending", uniform=True)(field).energy == pytest.approx(0.2**2 * 7 * 6 * 12)


@pytest.mark.parametrize("term", SHAPE_TERMS)
def test_a_large_rotation_costs_nothing(term):
    turn = Rotation.from_rotvec([0.3, -0.5, 0.4]).as_matrix()
    assert energy_with(term, uniform=True)(midway(turn)).energy == pytest.approx(0, abs=1e-9)


def test_swelling_gives_the_jacobian_of_the_whole_map(backend):
    matrix = np.array([[1.1, 0.2, -0.1], [0.0, 0.7, 0.3], [0.15, -0.2, 0.9]])
    swelling = backend.to_host(backend.swelling(backend.to_device(midway(matrix).astype(np.float32)), STEP))[
        1:-1, 1:-1, 1:-1
    ]
    np.testing.assert_allclose(((1 + swelling) / (1 - swelling)) ** 2, np.linalg.det(matrix), rtol=1e-4)


def test_the_image_terms_are_plain_sums_over_scipys_splines(backend):
    at_nodes = np.concatenate([smooth_noise(5, (3, *NODES)), smooth_noise(6, (1, *NODES), 0.1)])
    match = backend.matcher(match_inputs(backend, 3))(backend.to_device(at_nodes[:3]), backend.to_device(at_nodes[3]))

    inputs = match_inputs(REFERENCE, 3)
    samples = np.indices(inputs.mass_weight.shape)
    *field, swelling = (ndimage.map_coordinates(each, 1 + (samples + 0.5) / 3, prefilter=False) for each in at_nodes)

    def seen(scan, shift, sign):
        positions = inputs.pitch * samples + np.reshape(shift, (3, 1, 1, 1)) + sign * np.array(field)
        return (ndimage.map_coordinates(scan[..., channel], positions, order=1, mode="nearest") for channel in (0, 1))

    (g, fine_g), (m, fine_m) = seen(inputs.fixed, inputs.fixed_shift, -1), seen(inputs.moving, inputs.moving_shift, 1)
    mass = np.sum(inputs.mass_weight * ((1 + swelling) * m - (1 - swelling) * g) ** 2)
    assert match.mass == pytest.approx(mass, rel=1e-5)
    assert match.detail == pytest.approx(np.sum(inputs.detail_weight * (fine_m - fine_g) ** 2), rel=1e-5)
