"""The range of a dose within a ball, against formulas."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import erf

from density_matching._apply.ranges import DoseRanges
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume

TURNED = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix()
NORMAL = np.array([2.0, -1, 3]) / np.sqrt(14)


def centred(shape, spacing, axes=TURNED):
    grid = Grid.of(shape, spacing, 0, axes)
    return Grid.of(shape, spacing, -grid.centre, axes)


def balls(reach, widest, count=3000):
    random = np.random.default_rng(1)
    return random.uniform(-reach, reach, (count, 3)), random.uniform(0, widest, count).astype(np.float32)


@pytest.mark.parametrize("spacing", [(2, 2, 2), (1.5, 1.5, 4), (3, 2.5, 2)])
def test_a_linear_dose_gives_its_slope_times_the_radius(spacing):
    grid, (points, radii) = centred(np.round(100 / np.array(spacing)), spacing), balls(8, 18)
    least, greatest = DoseRanges(Volume(60 + 0.5 * grid.points() @ NORMAL, grid)).within(points, radii)
    assert greatest == pytest.approx(60 + 0.5 * (points @ NORMAL + radii), abs=0.002)
    assert least == pytest.approx(60 + 0.5 * (points @ NORMAL - radii), abs=0.002)


def test_a_step_is_felt_from_a_plateau_and_never_overshot():
    grid, (points, radii) = centred((60, 60, 60), 2), balls(12, 20)
    least, greatest = DoseRanges(Volume(np.where(grid.points() @ NORMAL > 0, 60.0, 10), grid)).within(points, radii)
    height, blur = points @ NORMAL, np.where(radii <= 8, 4, 7)
    assert (least.min(), greatest.max()) == pytest.approx((10, 60))
    assert greatest[(height < -4) & (height + radii > blur)] == pytest.approx(60, abs=0.5)
    assert greatest[height + radii < -blur] == pytest.approx(10, abs=0.5)
    assert least[(height > 4) & (height - radii < -blur)] == pytest.approx(10, abs=0.5)
    assert least[height - radii > blur] == pytest.approx(60, abs=0.5)


def test_a_round_field_with_a_penumbra():
    """Wide balls hold the whole field, which no sample on their surface would find."""

    def dose(distance):
        return 30 * (1 - erf((distance - 14) / (4 * np.sqrt(2))))

    grid, (points, radii) = centred((40, 48, 48), (3, 2.5, 2.5)), balls(22, 25)
    ranges = DoseRanges(Volume(dose(np.linalg.norm(grid.points(), axis=-1)), grid))
    distance = np.linalg.norm(points, axis=1)
    misses = np.abs(
        np.subtract(ranges.within(points, radii), [dose(distance + radii), dose((distance - radii).clip(0))])
    )
    assert misses[:, radii < 5].max() < 2.5  # interpolating this dose between its voxels is up to 1.8 off
    assert np.percentile(misses, 95) < 2
    assert misses.max() < 9


def test_no_radius_gives_no_range_and_beyond_the_grid_there_is_no_dose():
    grid = centred((6, 7, 8), 2, np.eye(3))
    ranges = DoseRanges(Volume(np.full(grid.shape, 2, dtype=np.uint8), grid))
    points, radii = np.array([[0, 0, 0], [0, 0, 0], [0, 0, 0], [40, 0, 0], [40, 0, 0.0]]), [0, 3, 500, 10, 60]
    assert np.array(ranges.within(points, np.float32(radii))).tolist() == [[2, 2, 0, 0, 0], [2, 2, 2, 0, 2]]
