"""Real CT through the command, with the written files scored by SimpleITK."""

import functools
import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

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
        (CREATIS, True, (), 1.112),
        (CREATIS, False, ("--preset", "lung-ct-fast"), 1.2),
        (CREATIS, False, ("--method", "flow"), 2.2),
        (ELASTIX, False, (), 1.342),
        (ELASTIX, True, (), 1.314),
        (POPI, False, (), 1.614),
        (POPI, True, (), 1.662),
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
    if not flags:
        assert np.abs(real_ct.jacobian_on(transform, pair.fixed)[real_ct.tissue_of(pair.fixed)] - 1).mean() <= 0.012
        assert all(region["volume_ml"] < 10 for region in record["changed_regions"])
    if name != ELASTIX:  # those scans are months apart and cropped differently
        assert record["warnings"] == []


def test_tissue_keeps_its_volume_and_the_lung_its_mass(run):
    pair, out, transform = run(CREATIS, False)
    jacobian = real_ct.jacobian_on(transform, pair.fixed)
    # ITK takes differences of the written field, and we the derivatives of the spline that it was sampled from.
    gaps = np.abs(array(sitk.ReadImage(out / "jacobian.nrrd")) - jacobian)[INNER]
    assert gaps.mean() < 2e-3  # the rounding of both files makes 1.5e-3
    assert np.percentile(gaps, 99) < 0.01
    assert np.abs(jacobian[real_ct.tissue_of(pair.fixed)] - 1).mean() <= 0.012
    lungs = real_ct.lungs_of(pair.fixed)
    plain, conserved = (
        array(sitk.ReadImage(out / f"{name}.nrrd")) - array(pair.fixed) for name in ("warped", "warped_density")
    )
    assert abs(conserved[lungs].mean()) <= 10
    assert plain[lungs].mean() > 25


def test_the_result_folder_takes_at_most_40_mb(run):
    assert sum(path.stat().st_size for path in run(CREATIS, False)[1].iterdir()) <= 40e6


@pytest.mark.parametrize("name", [CREATIS, ELASTIX])
def test_resampling_with_the_field_gives_the_warped_scan(run, name):
    pair, out, transform = run(name, False)
    moving = sitk.Threshold(pair.moving, -1500, 30000, -1000)
    expected = array(sitk.Resample(moving, pair.fixed, transform, sitk.sitkLinear, -1000, sitk.sitkFloat32))
    differing = np.abs(array(sitk.ReadImage(out / "warped.nrrd")) - expected) > 0.55  # it is in whole HU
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


def test_the_liver_does_not_drag_the_lowest_ribs(run):
    pair, _, transform = run(CREATIS, False)
    fixed, moving = map(sitk.GetArrayFromImage, (pair.fixed, pair.moving))
    ribs = ndimage.binary_opening(fixed > 130, np.ones((1, 2, 2)))
    ribs[:15] = ribs[75:] = ribs[:, :85, 55:112] = ribs[..., 68:98] = False  # without the heart's calcium and the spine
    assert np.mean(moving[ribs] > 100) > 0.8  # so they stand nearly still, while the diaphragm moves by 20 mm
    motion = np.linalg.norm(sitk.GetArrayFromImage(real_ct.field_on(transform, pair.fixed))[ribs], axis=-1)
    assert np.mean(motion > 6) < 0.1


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
        assert not any("anatomy differs" in warning for warning in result.warnings)
        assert all(region["volume_ml"] < 8 for region in result.changed_regions)  # as of a gap under the lung's rim


def test_thick_slices_are_not_overfitted_as_the_finest_level_converges(run):
    pair, _, usual = run(ELASTIX, False)
    longer = dm.register(pair.fixed, pair.moving, iterations=(100, 150, 60, 60)).transform
    assert pair.errors(longer).mean() < pair.errors(usual).mean() + 0.01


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


def test_the_two_directions_give_one_jacobian(run):
    (pair, out, transform), (_, back_out, back) = run(CREATIS, False), run(CREATIS, True)
    lungs = real_ct.lungs_of(pair.fixed)
    forward = np.log(array(sitk.ReadImage(out / "jacobian.nrrd"))[lungs])
    backward = -np.log(array(sitk.Resample(sitk.ReadImage(back_out / "jacobian.nrrd"), pair.fixed, transform))[lungs])
    assert np.corrcoef(forward, backward)[0, 1] > 0.97
    assert np.sqrt(np.mean((forward - backward) ** 2)) < 0.03
    body = real_ct.points_of(pair.fixed, lungs | (array(pair.fixed) > -500), 3000)
    stored = sitk.DisplacementFieldTransform(sitk.ReadImage(out / "inverse_displacement.nrrd", sitk.sitkVectorFloat64))
    there = real_ct.mapped(transform, body)
    assert np.linalg.norm(real_ct.mapped(stored, there) - body, axis=1).mean() < 0.02
    assert np.linalg.norm(real_ct.mapped(back, there) - body, axis=1).mean() < 0.1


def test_hardly_any_lung_reads_as_expanding_on_breathing_out(run):
    pair, out, _ = run(CREATIS, False)
    jacobian = array(sitk.ReadImage(out / "jacobian_without_seams.nrrd"))
    assert np.mean(jacobian[real_ct.lungs_of(pair.fixed)] > 1) < 0.02


def test_both_directions_name_the_same_seams(run):
    forward, backward = (dm.load(run(CREATIS, swapped)[1]).seams for swapped in (False, True))
    assert len(forward) >= 2
    np.testing.assert_allclose(
        [each["fixed_slice"] for each in forward], [each["moving_slice"] for each in backward], atol=2
    )
