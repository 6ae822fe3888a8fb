import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from density_matching._files.itk import image_of, transform_of
from density_matching._values.deformation import Deformation
from density_matching._values.grid import AXIAL, Grid
from density_matching._values.volume import Volume
from support.kernel_cases import smooth_noise
from support.real_ct import jacobian_on, mapped

AXES = {
    "straight": np.array(AXIAL),
    "flipped": np.array(AXIAL) * [[-1], [1], [1]],
    "permuted": np.array(AXIAL)[[1, 0, 2]],
    "oblique": Rotation.from_rotvec([0.4, -0.3, 0.9]).as_matrix(),
}
every_orientation = pytest.mark.parametrize("axes", AXES.values(), ids=AXES)


def centred(shape, spacing, axes):
    at_zero = Grid.of(shape, spacing, (0, 0, 0), axes)
    return Grid.of(shape, spacing, [30, -20, 10] - at_zero.centre, axes)


def a_smooth_map(axes):
    grid = centred((13, 12, 14), (6, 7, 5), axes)
    return Deformation(np.moveaxis(smooth_noise(1, (3, *grid.shape), 1.2), 0, -1), grid)


@every_orientation
def test_a_grid_puts_its_voxels_where_itk_does(axes):
    grid = centred((4, 5, 6), (3, 1, 2), axes)
    image = image_of(Volume(np.zeros(grid.shape), grid))
    assert grid.to_points([3, 1, 2]) == pytest.approx(image.TransformIndexToPhysicalPoint([2, 1, 3]))


@every_orientation
def test_turning_the_array_moves_no_voxel(axes):
    volume = Volume(smooth_noise(1, (4, 5, 6)), centred((4, 5, 6), (3, 1, 2), axes))
    turned = volume.oriented_like(AXIAL)
    assert np.all(np.diag(turned.grid.axes @ np.transpose(AXIAL)) > 0.5)
    np.testing.assert_allclose(volume.sample(turned.grid.points()), turned.array, atol=1e-5)


@every_orientation
@pytest.mark.parametrize("field_axes", AXES.values(), ids=AXES)
def test_a_tenth_more_on_each_axis_gives_1_331(axes, field_axes):
    field_grid = centred((13, 12, 14), (6, 7, 5), field_axes)
    stretch = Deformation((0.1 * field_grid.points()).astype(np.float32), field_grid)
    np.testing.assert_allclose(stretch.jacobian(centred((9, 8, 7), (3, 1, 2), axes)).array, 1.331, atol=1e-4)


@every_orientation
def test_points_jacobian_and_warping_agree_with_itk(axes):
    deformation = a_smooth_map(AXES["flipped"])
    transform, grid = transform_of(deformation), centred((9, 14, 11), (3, 1, 2), axes)
    moving = Volume(smooth_noise(2, (8, 9, 10)), centred((8, 9, 10), (2, 3, 2), AXES["oblique"]))
    fixed = image_of(Volume(np.zeros(grid.shape), grid))
    np.testing.assert_allclose(deformation.map_points(grid.corners()), mapped(transform, grid.corners()), atol=1e-6)
    inner = (slice(1, -1),) * 3
    np.testing.assert_allclose(deformation.jacobian(grid).array[inner], jacobian_on(transform, fixed)[inner], atol=1e-4)
    resampled = sitk.Resample(image_of(moving), fixed, transform, sitk.sitkLinear, -7.0)
    np.testing.assert_allclose(
        deformation.warp(moving, grid, outside=-7).array, sitk.GetArrayFromImage(resampled), atol=1e-4
    )


def test_the_jacobian_has_no_seam_between_slabs():
    deformation, grid = a_smooth_map(AXIAL), centred((30, 190, 190), (2, 0.3, 0.3), AXIAL)
    expected = jacobian_on(transform_of(deformation), image_of(Volume(np.zeros(grid.shape), grid)))
    inner = (slice(1, -1),) * 3
    np.testing.assert_allclose(deformation.jacobian(grid).array[inner], expected[inner], atol=1e-4)
