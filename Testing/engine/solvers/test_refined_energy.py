"""Each term of the energy: its value on a known map, and its gradient against finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from density_matching._backends.protocol import CellGroup, Match
from density_matching._backends.reference import ReferenceBackend
from density_matching._solvers.refined import Energy
from support.kernel_cases import SHAPE, match_inputs, node_shape, shape_weights, smooth_noise

REFERENCE, STEP = ReferenceBackend(), 3
NODES = node_shape(STEP)
CELLS = np.prod(np.array(NODES) - 1)


def no_match(displacement, root):
    return Match(0.0, 0.0, np.zeros_like(displacement), np.zeros_like(root))


def energy_with(term, *, uniform=False):
    """In float64, with every other term switched off."""
    inputs, weights = match_inputs(REFERENCE, STEP, np.float64), shape_weights(REFERENCE, NODES, np.float64)
    weights = replace(weights, **{name: 0 for name in ("shear", "bending", "barrier") if name != term})
    if uniform:
        weights = replace(weights, stiffness=np.ones(NODES))
    if term.startswith("mass"):
        inputs = replace(inputs, emphasis=np.minimum(inputs.emphasis, 0))
    elif term == "detail":
        inputs = replace(inputs, fixed_root=0 * inputs.fixed_root, moving_root=0 * inputs.moving_root)
    match = REFERENCE.matcher(inputs, np.zeros((3, *NODES))) if term.startswith(("mass", "detail")) else no_match
    penalty = 2 * weights.stiffness * (term == "volume")
    return Energy(REFERENCE, match, penalty, weights, STEP, density_action=term != "mass without the density action")


@pytest.mark.parametrize(
    "term", ["mass", "mass without the density action", "detail", "volume", "shear", "bending", "barrier"]
)
def test_the_gradient_matches_finite_differences(term):
    energy, displacement = energy_with(term), smooth_noise(9, (3, *NODES), 1.5, np.float64)
    gradient = energy(displacement).gradient
    for seed in range(4):
        direction = 1e-7 * np.random.default_rng(seed).normal(size=displacement.shape)
        change = (energy(displacement + direction).energy - energy(displacement - direction).energy) / 2
        assert abs(change) > 1e-9
        assert np.sum(gradient * direction) == pytest.approx(change, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("volume", 2 * (np.sqrt(0.512) - 1) ** 2 * np.prod(NODES)),
        ("shear", 0.3 * (np.sqrt(3 * 0.2**2 + 0.1**2) - 0.1) * CELLS),
        ("barrier", 5.0 * (0.6 - 0.512) ** 2 * CELLS),
        # Edge nodes repeat, so on two faces for each axis Δu is the slope over the step.
        ("bending", 0.2 * (0.2 / STEP) ** 2 * sum(2 * np.prod(NODES) / length for length in NODES)),
    ],
)
def test_the_value_for_shrinking_by_a_fifth(term, expected):
    evaluation = energy_with(term, uniform=True)(-0.2 * STEP * np.indices(NODES))
    assert evaluation.energy == pytest.approx(expected * STEP**3)
    assert evaluation.least_jacobian == pytest.approx(0.512)


def test_the_image_terms_are_plain_sums_over_the_voxels(backend):
    cells = np.arange(np.prod(NODES), dtype=np.int32).reshape(NODES)[:-1, :-1, :-1].ravel()
    groups = (CellGroup(cells, tuple(range(STEP)), 1.0),)
    at_nodes = np.concatenate([smooth_noise(5, (3, *NODES)), 1 + smooth_noise(6, (1, *NODES), 0.1)])
    displacement, root = backend.to_device(at_nodes[:3]), backend.to_device(at_nodes[3])
    match = backend.matcher(replace(match_inputs(backend, STEP), groups=groups), displacement)(displacement, root)

    inputs, voxels = match_inputs(REFERENCE, STEP), np.indices(SHAPE)
    *dense, root = (ndimage.map_coordinates(values, voxels / STEP, order=1) for values in at_nodes)
    positions = voxels + np.array(dense) + np.reshape(inputs.shift, (3, 1, 1, 1))
    kept = (inputs.emphasis >= 0) & (
        ndimage.map_coordinates(inputs.moving_valid, positions, order=0, mode="grid-constant") > 0
    )
    moving, detail = (
        ndimage.map_coordinates(volume, positions, order=1, mode="nearest")
        for volume in (inputs.moving_root, inputs.moving_detail)
    )
    assert match.mass == pytest.approx(np.sum(kept * (root * moving - inputs.fixed_root) ** 2), rel=1e-5)
    assert match.detail == pytest.approx(np.sum(kept * inputs.emphasis * (detail - inputs.fixed_detail) ** 2), rel=1e-5)
