"""LDDMM, on a twist whose every displacement is known."""

from dataclasses import replace

import numpy as np
import pytest

from density_matching._backends import select_backend
from density_matching._register.run import register_volumes
from density_matching._solvers import lddmm, solve
from density_matching._solvers.lbfgs import minimise
from density_matching._solvers.problem import Images, Problem
from density_matching._solvers.pyramid import Stage, node_shape
from density_matching._values.deformation import determinant_of
from density_matching._values.errors import SettingError
from density_matching._values.progress import ignore_progress
from density_matching._values.settings import Settings

SHAPE = (21, 32, 29)
VOXELS = np.indices(SHAPE, dtype=float)
CENTRE = (np.array(SHAPE) - 1).reshape(3, 1, 1, 1) / 2
INNER = (slice(None), *[slice(4, -4)] * 3)
SETTINGS = Settings(method="lddmm", iterations=(0, 15, 15), kernel_width=4)  # the twist is only eight voxels wide


def texture(points):
    random = np.random.default_rng(0)
    waves = np.tensordot(random.normal(0, 0.3, (30, 3)), points, 1) + random.uniform(0, 7, (30, 1, 1, 1))
    return 1 + 0.06 * np.sin(waves).sum(axis=0)


def twist(points):
    """Turns the middle by 35 degrees and stretches it along the first axis."""
    z, y, x = points - CENTRE
    fade = np.exp(-(y**2 + x**2) / 128)
    cosine, sine = np.cos(0.6 * fade), np.sin(0.6 * fade)
    return CENTRE + np.stack([z + 1.5 * fade * np.sin(z * np.pi / 10), cosine * y - sine * x, sine * y + cosine * x])


def images_of(fixed, moving, shift=(0.0, 0.0, 0.0)):
    valid = (np.ones(each.shape, bool) for each in (fixed, moving))
    return Images(fixed.astype(np.float32), moving.astype(np.float32), *valid, shift)


TRUTH = twist(VOXELS) - VOXELS
TWISTED = images_of(texture(twist(VOXELS)), texture(VOXELS))


@pytest.fixture(scope="module")
def backend():
    return select_backend("auto", 1).backend


@pytest.fixture(scope="module")
def untwisted(backend):
    return solved(TWISTED, backend)


def on_device(images, backend):
    names = ("fixed", "moving", "fixed_valid", "moving_valid")
    return replace(images, **{name: backend.to_device(getattr(images, name)) for name in names})


def solved(images, backend, start=None, **changes):
    return solve(Problem(on_device(images, backend), start), SETTINGS.changed(changes), backend, ignore_progress)


def path_energy(images, backend, valid=1, **changes):
    images, nodes = on_device(images, backend), node_shape(SHAPE, lddmm.NODE_STEP)
    stage, valid = Stage(images, images.fixed, 1, 0), backend.to_device(valid * np.ones(SHAPE, np.float32))
    energy = lddmm.PathEnergy(stage, 1, nodes, None, valid, SETTINGS.changed(changes), backend)
    return energy, backend.xp.zeros((10, 3, *nodes), np.float32)


def mean_length(vectors):
    return np.linalg.norm(vectors[INNER], axis=0).mean()


def test_a_known_deformation_is_recovered(untwisted):
    assert mean_length(TRUTH) > 2
    assert mean_length(untwisted.displacement - TRUTH) < 0.2


def test_the_jacobian_is_the_known_one_and_never_folds(untwisted):
    found, truth = determinant_of(untwisted.displacement), determinant_of(TRUTH)
    assert found.min() > 0.3
    assert np.corrcoef(found[INNER[1:]].ravel(), truth[INNER[1:]].ravel())[0, 1] > 0.9


def test_the_energy_never_rises(untwisted):
    for level in untwisted.levels:
        assert len(level.energies) > 3
        assert np.all(np.diff(level.energies) <= 0)


def test_a_map_on_the_brink_of_folding_is_not_pushed_over(backend):
    def flattened(shape, stride):
        return (np.reshape([-0.94, 0, 0], (3, 1, 1, 1)) * (VOXELS - CENTRE)).astype(np.float32)

    solution = solved(TWISTED, backend, flattened, iterations=(0, 0, 6))
    assert 0.05 <= determinant_of(solution.displacement).min() < 0.059


def test_equal_scans_stay_exactly_in_place(backend):
    assert not solved(images_of(TWISTED.moving, TWISTED.moving), backend).displacement.any()


def test_the_start_and_the_shift_are_part_of_the_map_on_every_level(backend):
    shift = np.array([2.0, 4.0, 6.0]).reshape(3, 1, 1, 1)
    wider = texture(np.indices(np.add(SHAPE, 10)) - shift)

    def start(shape, stride):
        return np.ascontiguousarray(TRUTH[:, ::stride, ::stride, ::stride], np.float32)

    solution = solved(
        images_of(TWISTED.fixed, wider, tuple(shift.ravel().tolist())), backend, start, iterations=(0, 1, 1)
    )
    assert mean_length(solution.displacement - TRUTH) < 0.1


def test_a_steady_velocity_costs_its_square_and_moves_the_image_with_it(backend):
    energy, path = path_energy(images_of(np.ones(SHAPE), np.ones(SHAPE)), backend, strength=0.5)
    path[:, 1] = 2
    assert energy(path).energy == pytest.approx(0.5 * 2**2 * path[0, 0].size * lddmm.NODE_STEP**3, rel=1e-4)
    assert backend.to_host(energy.displacement)[:, 9, 9, 9] == pytest.approx([0, -2, 0], abs=1e-4)


@pytest.mark.parametrize("time", [0, 5, 9])
def test_the_gradient_is_the_energys_slope_at_each_time_of_a_large_flow(backend, time):
    # Beg's gradient knows nothing of what flows in from outside the image.
    from_inside = np.all(np.abs(VOXELS - CENTRE) < 0.5 * CENTRE, axis=0)
    energy, path = path_energy(TWISTED, backend, from_inside)
    nodes = np.indices(path.shape[2:]) / (np.array(path.shape[2:]) - 1).reshape(3, 1, 1, 1)
    # It squeezes everything, so a gradient without either flow, or without |Dφ|, is far off.
    path += backend.to_device((-12 * (nodes - 0.5)).astype(np.float32))
    gradient = energy(path).gradient
    nudge = backend.xp.zeros_like(path)
    nudge[time] = gradient[time] * (0.2 / float(abs(gradient[time]).max()))
    slope = (energy(path + nudge).energy - energy(path - nudge).energy) / 2
    assert backend.dot(gradient, nudge) == pytest.approx(slope, rel=0.1)


def test_the_velocity_travels_with_what_it_moves(backend):
    def ball(offset):
        return np.exp(-np.sum((VOXELS - CENTRE - np.reshape([0, offset, 0], (3, 1, 1, 1))) ** 2, axis=0) / 32)

    energy, path = path_energy(images_of(ball(4), ball(-4)), backend, strength=1e-3)
    *_, (_, path) = minimise(energy, path, 12, backend)
    first, last = (backend.to_host(path)[time, 1].sum(axis=(0, 2)).argmax() for time in (0, -1))
    assert last > first


def test_a_penalty_map_is_refused_and_not_ignored(backend):
    with pytest.raises(SettingError, match="lddmm has no volume penalty"):
        solved(replace(TWISTED, penalty=TWISTED.fixed), backend)


@pytest.mark.slow
def test_the_generated_chest_is_registered_to_a_third_of_a_voxel(a_small_chest):
    chest = a_small_chest
    found = register_volumes(chest.inhale, chest.exhale, Settings(method="lddmm", threads=1)).deformation
    errors = np.linalg.norm(found.map_points(chest.inhale_landmarks.points) - chest.exhale_landmarks.points, axis=1)
    assert errors.mean() < 2.0
    assert found.jacobian(chest.inhale.grid).array.min() > 0
