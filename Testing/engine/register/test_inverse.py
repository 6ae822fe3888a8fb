import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from density_matching._register.inverse import invert, invert_points
from density_matching._values.deformation import Deformation
from density_matching._values.errors import Cancelled
from density_matching._values.grid import Grid

TILTED = Rotation.from_euler("xyz", [20, -35, 50], degrees=True).as_matrix()
GRID = Grid.of((40, 50, 45), (3.0, 2.0, 2.5), np.array([-58.5, -49, -55]) @ TILTED, TILTED)


def field(move, grid=GRID):
    points = grid.points()
    return Deformation((move(points) - points).astype(np.float32), grid)


def twist(points):
    angle = 3.0 * np.exp(-(points**2).sum(axis=-1) / 25**2)
    x, y, z = np.moveaxis(points, -1, 0)
    return np.stack([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z], axis=-1)


MAPS = {
    "stretch by five": lambda points: points + 40 * np.tanh(points / 10) * [0, 0, 1],
    "squeeze to a tenth": lambda points: points - 18 * np.tanh(points / 20),
    "slide": lambda points: points + 20 * np.tanh(points[..., :1] / 3) * [0, 0, 1],
    "twist by half a turn": twist,
    "far shift": lambda points: points + np.array([900, -300, 40]),
}


@pytest.mark.parametrize("name", MAPS)
def test_points_return_to_where_they_started(name):
    deformation = field(MAPS[name])
    fixed = np.random.default_rng(0).uniform(-28, 28, (50, 60, 3))
    found, residual = invert_points(deformation, deformation.map_points(fixed))
    assert np.linalg.norm(found - fixed, axis=-1).max() < 0.02
    assert residual.shape == (50, 60)
    assert residual.max() < 0.002


@pytest.mark.parametrize("name", MAPS)
def test_the_reported_residual_is_the_round_trips(name):
    deformation, grid = field(MAPS[name]), Grid.of((30, 32, 34), 5, (-80, -80, -75))
    inverse = invert(deformation, grid)
    misses = np.linalg.norm(
        deformation.map_points(inverse.deformation.map_points(grid.points())) - grid.points(), axis=-1
    )
    assert inverse.max_residual == pytest.approx(misses.max(), abs=3e-4)
    assert inverse.mean_residual == pytest.approx(misses.mean(), abs=1e-4)
    assert misses.max() < 0.05


def test_a_map_that_is_flat_in_places_and_a_single_slice_give_finite_answers():
    flat = field(lambda points: points - np.clip(points, -20, 20), Grid.of((1, 21, 21), 5, (-50, -50, 0)))
    found, residual = invert_points(flat, [[0.0, 0, 0], [3, -4, 7]])
    assert np.allclose(flat.map_points(found), [[0, 0, 0], [3, -4, 7]], atol=0.002)
    assert residual.max() < 0.002


def test_no_points_give_no_points():
    found, residual = invert_points(field(twist), np.empty((0, 3)))
    assert (found.shape, residual.shape) == ((0, 3), (0,))


def test_inverting_can_be_cancelled():
    def cancel(progress):
        raise Cancelled

    with pytest.raises(Cancelled):
        invert(field(twist), GRID, progress=cancel)
