"""Real CT through the command, with the written files scored by SimpleITK."""

import functools
import json

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import main
from support import real_ct

pytestmark = pytest.mark.slow
array = sitk.GetArrayFromImage
CREATIS, ELASTIX, POPI = real_ct.PAIRS
INNER = (slice(1, -1),) * 3


@pytest.fixture(scope="module")
def run(data_set, tmp_path_factory):
    """Gives the pair, the result folder and the transform in it."""

    @functools.cache
    def command(name, swapped=False, *flags):
        folder, out = data_set(name), tmp_path_factory.mktemp("result")
        names = real_ct.PAIRS[name][:: -1 if swapped else 1]
        fixed, moving = (str(folder / f"{each.partition('.')[0]}_landmarks.csv") for each in names)
        scans = [str(folder / each) for each in names]
        assert (
            main(["register", *scans, "-o", str(out), "--fixed-landmarks", fixed, "--moving-landmarks", moving, *flags])
            == 0
        )
        transform = sitk.DisplacementFieldTransform(sitk.ReadImage(out / "displacement.nrrd", sitk.sitkVectorFloat64))
        return real_ct.read_pair(folder, names), out, transform

    return command


@pytest.mark.parametrize(
    ("name", "swapped", "flags", "bound"),
    [
        (CREATIS, False, (), 1.04),
        (CREATIS, True, (), 1.15),
        (CREATIS, False, ("--preset", "lung-ct-fast"), 1.2),
        (CREATIS, False, ("--method", "flow"), 2.2),
        (ELASTIX, False, (), 1.4),
        (ELASTIX, True, (), 1.34),
        (POPI, False, (), 1.7),
        (POPI, True, (), 1.7),
    ],
)
def test_landmark_error_folds_and_energy(run, name, swapped, flags, bound):
    pair, out, transform = run(name, swapped, *flags)
    record, error = json.loads((out / "result.json").read_text()), pair.errors(transform).mean()
    assert error <= bound
    assert record["measures"]["landmark_error_mean_mm"] == pytest.approx(error, abs=1e-3)
    assert real_ct.jacobian_on(transform, pair.fixed).min() > 0
    assert record["measures"]["folded_voxels"] == 0
    assert all(np.all(np.diff(level["energy"]) <= 0) for level in record["levels"])
    if name != ELASTIX:  # those scans are months apart and cropped differently
        assert record["warnings"] == []


def test_tissue_keeps_its_volume_and_the_lung_its_mass(run):
    pair, out, transform = run(CREATIS, False)
    jacobian = real_ct.jacobian_on(transform, pair.fixed)
    np.testing.assert_allclose(array(sitk.ReadImage(out / "jacobian.nrrd"))[INNER], jacobian[INNER], atol=1e-3)
    assert np.abs(jacobian[real_ct.tissue_of(pair.fixed)] - 1).mean() <= 0.012
    lungs = real_ct.lungs_of(pair.fixed)
    plain, conserved = (
        array(sitk.ReadImage(out / f"{name}.nrrd")) - array(pair.fixed) for name in ("warped", "warped_density")
    )
    assert abs(conserved[lungs].mean()) <= 10
    assert plain[lungs].mean() > 25


@pytest.mark.parametrize("name", [CREATIS, ELASTIX])
def test_resampling_with_the_field_gives_the_warped_scan(run, name):
    pair, out, transform = run(name, False)
    moving = sitk.Threshold(pair.moving, -1500, 30000, -1000)
    expected = array(sitk.Resample(moving, pair.fixed, transform, sitk.sitkLinear, -1000, sitk.sitkFloat32))
    differing = np.abs(array(sitk.ReadImage(out / "warped.nrrd")) - expected) > 0.5
    assert differing.sum() < 10  # a voxel that lands on the very edge may round to either side


@pytest.mark.parametrize("name", real_ct.PAIRS)
def test_cubic_interpolation_of_the_field_gives_the_same_map(run, name):
    vtk = pytest.importorskip("vtkmodules.vtkImagingCore")
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonDataModel import vtkImageData

    pair, out, transform = run(name, False)
    field, grid, cubic = sitk.ReadImage(out / "displacement.nrrd"), vtkImageData(), vtk.vtkImageInterpolator()
    grid.SetDimensions(field.GetSize())
    grid.GetPointData().SetScalars(numpy_to_vtk(array(field).reshape(-1, 3), deep=True))
    cubic.SetInterpolationModeToCubic()
    cubic.Initialize(grid)
    indices = np.random.default_rng(0).random((30_000, 3)) * (np.array(pair.fixed.GetSize()) - 1)
    points = pair.fixed.GetOrigin() + indices * pair.fixed.GetSpacing()
    in_field = [field.TransformPhysicalPointToContinuousIndex(point) for point in points.tolist()]
    by_cubic = points + [[cubic.Interpolate(*index, axis) for axis in range(3)] for index in in_field]
    gaps = np.linalg.norm(by_cubic - real_ct.mapped(transform, points), axis=1)
    assert 0 < gaps.mean() <= 0.05
    assert gaps.max() <= 0.3


@pytest.mark.parametrize(("factor", "motion", "bound"), [(1.5, 17, 1.4), (1.9, 22, 1.6)])
def test_a_deep_breath(run, factor, motion, bound):
    pair, _, transform = run(CREATIS, False)
    measured = real_ct.Pair(pair.fixed[:, :, 10:149], pair.moving, pair.fixed_points, pair.moving_points)
    deep = real_ct.deep_breath(measured, transform, factor)
    assert deep.errors(sitk.Transform(3, sitk.sitkIdentity)).mean() > motion
    for each in (deep, deep.swapped()):
        result = dm.register(each.fixed, each.moving)
        assert each.errors(result.transform).mean() < bound
        assert real_ct.jacobian_on(result.transform, each.fixed).min() > 0


def test_the_skin_does_not_slide_along_itself(data_set):
    """Two of POPI's landmarks lie on the chest wall's front. A strong detail term would drag them by 12 mm."""
    pair = real_ct.read_pair(data_set(POPI))
    result = dm.register(pair.fixed, pair.moving, detail_weight=0.6)
    assert pair.errors(result.transform)[[5, 35]].max() < 5  # a voxel


def test_landmark_21_of_the_elastix_pair_is_misplaced_along_its_vessel(run):
    pair, _, transform = run(ELASTIX, False)
    given = pair.moving_points - pair.fixed_points
    neighbours = np.argsort(np.linalg.norm(pair.fixed_points - pair.fixed_points[20], axis=1))[1:6]
    assert np.all(given[20, 2] - given[neighbours, 2] >= 15)

    def patch(image, centre):
        corner = (np.array(centre) - 12).tolist()
        return array(sitk.Resample(image, [25] * 3, sitk.Transform(), sitk.sitkLinear, corner, [1] * 3)).ravel()

    here = patch(pair.fixed, pair.fixed_points[20])
    ours, theirs = (
        np.corrcoef(here, patch(pair.moving, point))[0, 1]
        for point in (real_ct.mapped(transform, pair.fixed_points)[20], pair.moving_points[20])
    )
    assert ours > theirs + 0.1


def test_an_effusion_that_the_map_absorbs_is_still_warned_of(data_set):
    pair = real_ct.read_pair(data_set(CREATIS))
    _, rows, columns = np.indices(pair.moving.GetSize()[::-1])
    fluid = real_ct.lungs_of(pair.moving) & (columns < 80) & (rows > 82)  # about 250 ml behind the right lung
    result = dm.register(pair.fixed, real_ct.with_array(np.where(fluid, 10, array(pair.moving)), pair.moving))
    assert result.measures["own_lung_mass_change_percent"] < -15
    assert "Mass is not conserved: in the moving scan the lungs weigh" in result.warnings[0]
