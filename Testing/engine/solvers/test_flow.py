import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching import Settings
from density_matching._backends import select_backend
from density_matching._backends.protocol import FlowInputs
from density_matching._solvers import flow
from density_matching._solvers.flow import FlowEnergy, composed
from density_matching._solvers.penalty import penalty_of
from density_matching._solvers.problem import Images
from density_matching._solvers.pyramid import Stage
from support import real_ct
from support.kernel_cases import smooth_noise

SHAPE = (44, 47, 50)
POINTS = (np.indices(SHAPE) + 0.5) / np.reshape(SHAPE, (3, 1, 1, 1))


def blob(centre, width=0.16):
    return np.exp(-np.sum((POINTS - np.reshape(centre, (3, 1, 1, 1))) ** 2, axis=0) / (2 * width**2)).astype(np.float32)


def test_the_poisson_solve_recovers_a_known_potential(backend):
    """The potential is flat at the faces and differs from top to bottom, which a periodic solve would not allow."""
    z, y, x = np.pi * POINTS
    modes = {(1, 0, 0): np.cos(z), (0, 1, 2): np.cos(y) * np.cos(2 * x)}
    source = sum(np.sum((np.pi * np.array(waves) / SHAPE) ** 2) * mode for waves, mode in modes.items())
    sources = np.array([source + 5, -source, 0 * source], dtype=np.float32)
    solved = backend.to_host(backend.poisson_solver(SHAPE)(backend.to_device(sources)))
    np.testing.assert_allclose(solved, np.multiply.outer([1, -1, 0], sum(modes.values())), atol=3e-3)


def steps_on(backend):
    ones = backend.to_device(np.ones((2, *SHAPE), np.float32))
    return backend.flow(FlowInputs(ones, (0.0, 0.0, 0.0), None, ones[0], ones[0], True))


def test_two_grids_recover_a_known_potential(backend):
    """One length of the box is odd. The potential has a part that varies within a few voxels."""
    z, y, x = np.pi * POINTS
    potential = np.cos(z) + np.cos(y) * np.cos(2 * x) + 0.01 * np.cos(22 * z) * np.cos(12 * y)
    sources = np.multiply.outer([1, -2, 0], 1 - ndimage.laplace(potential)).astype(np.float32)
    solved, longest = steps_on(backend).two_grids()(backend.to_device(sources))
    np.testing.assert_allclose(backend.to_host(solved), np.multiply.outer([1, -2, 0], potential), atol=0.02)
    assert longest == pytest.approx(2 * np.abs(potential).max(), rel=0.005)


def test_two_grids_solve_for_a_sheet_of_force_on_a_face(backend):
    """The flow magnifies an error there. A plainly halved grid leaves a residual of 0.36."""
    sources = np.zeros((3, *SHAPE), dtype=np.float32)
    for axis in range(3):
        np.moveaxis(sources[axis], axis, 0)[[0, 1, -1]] = np.reshape([1, -2, 1], (3, 1, 1))
    solved = backend.to_host(steps_on(backend).two_grids()(backend.to_device(sources.copy()))[0])
    np.testing.assert_allclose([-ndimage.laplace(each) for each in solved], sources, atol=0.1)


@pytest.mark.parametrize("width", [4, 8, 9, 16, 17, 32, 33, 48])
def test_a_step_is_the_references_at_any_width(width):
    pytest.importorskip("llvmlite")
    shape, results = (17, 18, width), []
    images, field = 1 + smooth_noise(1, (3, *shape), 0.2), smooth_noise(2, (3, *shape), 0.2)
    for name in ("numpy", "cpu"):
        steps = select_backend(name).backend.flow(
            FlowInputs(images[:2], (0.5, 0, -1), None, images[2], images[0], True)
        )
        velocity, longest = steps.two_grids()(steps.force(steps.terms(field)))
        results.append([velocity, *steps.terms(steps.nudged(field, velocity, 0.3 / longest))])
    for expected, found in zip(*results, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_a_nudge_is_a_short_step_of_scipys_interpolation(backend):
    field = np.array([4 * blob((0.5, 0.5, 0.5)), -3 * blob((0.5, 0.1, 0.5)), 2 * blob((0.9, 0.5, 1.0))])
    velocity = np.array([blob((0.1, 0.5, 0.5), 1), -blob((0.5, 0.2, 0.5), 1), blob((0.5, 0.5, 0.9), 1)])
    nudged = steps_on(backend).nudged(backend.to_device(field), backend.to_device(velocity), 1 / 3)
    places = np.indices(SHAPE) + velocity / 3
    expected = [ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in field] + velocity / 3
    np.testing.assert_allclose(backend.to_host(nudged), expected, atol=0.008)
    assert np.abs(field + velocity / 3 - expected).max() > 0.1


@pytest.mark.slow
def test_a_large_levels_map_stays_near_the_exact_one(data_set, monkeypatch):
    """On coarser voxels than such a level has, to save time. The benchmark of speed does it at the paper's size."""
    pair = real_ct.read_pair(data_set("creatis-p5-2mm"))
    fields = []
    for most_exact in (10**9, 200_000):
        monkeypatch.setattr(flow, "MOST_EXACT", most_exact)
        result = dm.register(pair.fixed, pair.moving, "paper", resolution=3)
        fields.append(sitk.GetArrayFromImage(real_ct.field_on(result.transform, pair.fixed[::2, ::2, 10:149:2])))
    gaps = np.linalg.norm(fields[0] - fields[1], axis=-1)
    assert 0 < gaps.mean() < 0.01


@pytest.mark.parametrize(
    ("settings", "own_map"),
    [
        (Settings(method="flow", strength=0), False),
        (Settings(method="flow", strength=0, density_action=False), False),
        (Settings(method="flow", strength=100, width=150), False),
        (Settings(method="flow"), True),
    ],
    ids=["mass", "mass without the density action", "travelling penalty", "penalty on the fixed scan"],
)
def test_the_force_is_the_energys_slope_along_a_flow(settings, own_map, backend):
    on = backend.to_device
    valid, penalty = on(np.ones(SHAPE, bool)), on(300 * blob((0.3, 0.5, 0.5), 0.25)) if own_map else None
    images = Images(
        on(0.1 + blob((0.5, 0.5, 0.5))), on(0.1 + blob((0.44, 0.55, 0.5))), valid, valid, (0.0, 0.0, 0.0), penalty
    )
    start = on(np.array([4 * blob((0.5, 0.5, 0.5)), -3 * blob((0.5, 0.4, 0.5)), 2 * blob((0.5, 0.5, 0.6))]))
    energy = FlowEnergy(Stage(images, images.fixed, 1, 0), start, settings, backend)
    velocity = on(np.array([blob((0.4, 0.5, 0.5), 0.1), -blob((0.5, 0.6, 0.5), 0.1), blob((0.5, 0.5, 0.55), 0.1)]))
    before, after = (energy(composed(start, velocity, step, backend)).energy for step in (-0.05, 0.05))
    assert -backend.dot(energy.force(energy(start)), velocity) == pytest.approx((after - before) / 0.1, rel=0.03)


def test_the_logistic_follows_all_five_parameters():
    settings = Settings(threshold=-400, width=80, lung_penalty=0.5, tissue_penalty=6, strength=2)
    hu = np.linspace(-1000, 3000, 81)
    np.testing.assert_allclose(penalty_of(1 + hu / 1000, settings), 2 * (0.5 + 5.5 / (1 + np.exp(-(hu + 400) / 80))))


def test_the_constant_penalty_is_the_strength():
    assert penalty_of(np.array([0.0, 1.0]), Settings(penalty="constant", strength=0.7)).tolist() == [0.7, 0.7]
