"""Fields as written: their folds and their edge."""

import itertools

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from density_matching._files.itk import transform_of
from density_matching._qa.field import WrittenField
from density_matching._qa.inputs import field_as_written
from density_matching._register.folds import Folds, folded_cells
from density_matching._values.deformation import Deformation
from density_matching._values.grid import AXIAL, Grid
from support.real_ct import mapped

TILTED = Rotation.from_euler("xyz", (20, 30, 40), degrees=True).as_matrix()
SCAN = Grid.of(21, 2.0, (0, 0, 0))


def random_field(axes, size):
    grid = Grid.of((7, 8, 9), (3, 2, 2.5), (4, 5, 6), axes)
    return Deformation(np.random.default_rng(0).normal(0, size, (*grid.shape, 3)).astype(np.float32), grid)


def with_one_point_pushed(spacing):
    """A point passes its neighbour, which folds the four cells between them to 1 − 1.5."""
    grid = Grid.of(round(40 / spacing) + 1, spacing, (0, 0, 0))
    displacement = np.zeros((*grid.shape, 3), dtype=np.float32)
    displacement[(*[grid.shape[0] // 2] * 3, 0)] = 1.5 * spacing
    return Deformation(displacement, grid)


@pytest.mark.parametrize("axes", [AXIAL, np.eye(3), TILTED])
def test_folded_cells_are_those_that_itk_turns_inside_out(axes):
    field = random_field(axes, 0.5)
    grid = field.grid
    moved = mapped(transform_of(field), grid.points().reshape(-1, 3)).reshape(*grid.shape, 3)
    expected = np.ones(np.array(grid.shape) - 1)
    for cell, corner in itertools.product(np.ndindex(expected.shape), np.ndindex(2, 2, 2)):
        at = np.add(cell, corner)
        steps = np.diag(1 - 2 * np.array(corner))
        edges = [(moved[tuple(at + step)] - moved[tuple(at)]) * step.sum() for step in steps]
        expected[cell] = min(expected[cell], np.linalg.det(edges) / np.linalg.det(grid.steps))
    assert 5 < np.count_nonzero(expected <= 0) < expected.size / 2
    np.testing.assert_allclose(folded_cells(field).array, np.where(expected <= 0, expected, 1), atol=1e-4)


@pytest.mark.parametrize("spacing", [0.5, 2.0, 10.0])
def test_a_fold_counts_on_a_field_finer_or_coarser_than_the_scan(spacing):
    field = with_one_point_pushed(spacing)
    folds = Folds.of(field, SCAN)
    assert folds.total == folds.count_in(np.ones(SCAN.shape, bool)) == 4
    assert folds.determinants == pytest.approx(-0.5)
    assert folds.count_in(SCAN.points()[..., 0] < 18) == 0
    if spacing <= 2:
        assert field.jacobian(SCAN).array.min() > 0  # which is why the scan's grid will not do


def test_a_small_region_inside_a_large_folded_cell_has_the_fold():
    speck = np.zeros(SCAN.shape, bool)
    speck[11, 11, 11] = True
    assert Folds.of(with_one_point_pushed(10.0), SCAN).count_in(speck) == 1


def test_a_half_turn_does_not_fold_and_a_mirror_does():
    for signs, count in (((-1, -1, 1), 0), ((-1, 1, 1), 20**3)):
        field = Deformation((SCAN.points() * signs - SCAN.points()).astype(np.float32), SCAN)
        assert Folds.of(field, SCAN).total == count


@pytest.mark.parametrize("axes", [AXIAL, TILTED])
def test_beyond_its_grid_a_field_moves_nothing_as_in_itk(axes):
    field = random_field(axes, 3)
    grid = Grid.of(12, 3.1, field.grid.centre - 17)
    points = grid.points().reshape(-1, 3)
    expected = mapped(transform_of(field), points)
    assert 0.1 < np.mean(np.all(expected == points, axis=1)) < 0.95
    written = WrittenField.of(field)
    np.testing.assert_allclose(written.map_points(points), expected, atol=1e-4)
    np.testing.assert_allclose(written.components_on(grid).reshape(3, -1).T, expected - points, atol=1e-4)


def test_a_field_between_matrices_keeps_its_thin_fold():
    turn = sitk.Euler3DTransform((0, 0, 0), 0.1, 0.2, 0.3, (5, 6, 7))
    for parts in ([transform_of(with_one_point_pushed(0.5))], [turn, transform_of(with_one_point_pushed(0.5))]):
        transform = sitk.CompositeTransform(parts)
        field = field_as_written(transform, SCAN)
        assert (field.grid.shape, Folds.of(field, SCAN).total) == ((81, 81, 81), 4)
        points = [(20.2, 20.1, 19.9), (3, 4, 5), (70, 4, 5)]
        np.testing.assert_allclose(field.map_points(points), mapped(transform, points), atol=1e-3)
        beyond = WrittenField.of(field).components_on(Grid.of(1, 1, points[2])).ravel()
        np.testing.assert_allclose(beyond + points[2], transform.TransformPoint(points[2]), atol=1e-3)


def test_a_b_spline_is_sampled_over_the_scan():
    spline = sitk.BSplineTransformInitializer(sitk.Image([42] * 3, sitk.sitkUInt8), [2, 2, 2])
    spline.SetParameters(np.random.default_rng(0).normal(0, 4, spline.GetNumberOfParameters()).tolist())
    points = np.random.default_rng(1).uniform(0, 40, (50, 3))
    np.testing.assert_allclose(field_as_written(spline, SCAN).map_points(points), mapped(spline, points), atol=0.05)
