"""The Jacobian against exact truth, with sorting seams, and beside its other witnesses."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching import _phantom
from density_matching._files.itk import image_of
from support import known_fields, real_ct
from support.chests import moved, pair_of, stored_as, with_seams

array = sitk.GetArrayFromImage
SEAMS = [40, 52, 64, 76]


@pytest.fixture(scope="module")
def chest():
    return _phantom.breathing_chest()


@pytest.fixture(scope="module")
def clean(chest):
    return dm.register(chest.inhale, chest.exhale)


def fit_to_truth(chest, jacobian):
    """Correlation and slope of log J, over all of the lungs."""
    true, found = (np.log(each[chest.lungs.array > 0]) for each in (chest.jacobian.array, array(jacobian)))
    return np.corrcoef(true, found)[0, 1], np.polyfit(true, found, 1)[0]


@pytest.mark.slow
def test_the_generated_chest_needs_no_smoothing(chest, clean):
    correlation, slope = fit_to_truth(chest, clean.jacobian())
    assert correlation > 0.95
    assert 0.9 < slope < 1.1
    assert clean.seams == []


@pytest.mark.slow
def test_the_rim_of_the_generated_lungs_does_not_read_as_expanding(chest, clean):
    rim = ndimage.binary_dilation(chest.lungs.array, iterations=2) & ~ndimage.binary_erosion(
        chest.lungs.array, iterations=2
    )
    assert np.mean(array(clean.jacobian())[rim] > 1.1) < 0.001  # the truth is 1 or less


@pytest.mark.slow
def test_each_lung_and_third_changes_as_it_truly_does(chest, clean):
    points, lungs = chest.inhale.grid.points(), chest.lungs.array > 0
    rows = {row["region"]: row for row in clean.lung_volumes}
    for name, side in (("right lung", lungs & (points[..., 0] < 0)), ("left lung", lungs & (points[..., 0] > 0))):
        limits = np.linspace(*np.percentile(points[side][:, 2], [0.5, 99.5]), 4)
        thirds = np.digitize(points[..., 2], limits[1:3])
        parts = {
            f"{name}, {third} third": side & (thirds == number)
            for number, third in enumerate(("lower", "middle", "upper"))
        }
        for title, part in ({name: side} | parts).items():
            true = 100 * (chest.jacobian.array[part].mean() - 1)
            assert rows[title]["by_map_percent"] == pytest.approx(true, abs=1)
            within = 100 * (chest.jacobian.array[part & ndimage.binary_erosion(lungs, iterations=3)].mean() - 1)
            assert rows[title]["by_density_percent"] == pytest.approx(within, abs=2)
            assert rows[title]["by_outline_percent"] == pytest.approx(true, abs=3)


@pytest.mark.slow
def test_a_cold_spot_keeps_its_contrast(monkeypatch):
    monkeypatch.setattr(_phantom, "TRAPPED_RADIUS", 5.0)  # with its ramp of 20 mm, 30 mm across at half height
    chest = _phantom.breathing_chest(trapped_air=True)
    distance = np.linalg.norm(chest.inhale.grid.points() - _phantom.TRAPPED_CENTRE, axis=-1)
    spot, around = distance < 8, (distance > 24) & (distance < 28) & (chest.lungs.array > 0)
    found = array(dm.register(chest.inhale, chest.exhale).jacobian())
    true, kept = (each[spot].mean() - each[around].mean() for each in (chest.jacobian.array, found))
    assert kept > 0.8 * true > 0.05


@pytest.mark.slow
def test_seams_are_found_followed_and_kept_out_of_ventilation(chest, tmp_path):
    pair = pair_of(chest)
    # Stored from the head down, so that slices count the other way.
    seamed = stored_as(with_seams(pair.moving, SEAMS), (0, 1, 2), (False, False, True))
    dm.register(pair.fixed, seamed).save(tmp_path)
    result = dm.load(tmp_path)
    np.testing.assert_allclose([seam["moving_slice"] for seam in result.seams], 107.5 - np.array(SEAMS), atol=2)
    assert any(line.startswith("Sorting seams at slices") for line in result.summary())
    assert (
        fit_to_truth(chest, result.jacobian())[0] < 0.8 < 0.9 < fit_to_truth(chest, result.jacobian_without_seams())[0]
    )

    # Clear of the seams, a point lies 4 mm lower in every second slab.
    slices = (pair.moving_points[:, 2] - pair.moving.GetOrigin()[2]) / 2.5
    clear = np.abs(slices[:, None] - SEAMS).min(axis=1) > 3
    shown = pair.moving_points - np.outer(np.searchsorted(SEAMS, slices) % 2, (0, 0, 4))
    assert np.linalg.norm(real_ct.mapped(result.transform, pair.fixed_points) - shown, axis=1)[clear].mean() < 0.6


@pytest.mark.slow
@pytest.mark.parametrize(("slice_mm", "least"), [(None, 0.93), (4, 0.90)])
def test_real_lungs_under_a_known_patchy_field(data_set, slice_mm, least):
    known = known_fields.patchy(sitk.ReadImage(data_set("creatis-p5-2mm") / "T00.nii.gz")[:, :, 10:149], 1, slice_mm)
    result = dm.register(known.fixed, known.moving)
    correlation, slope = known.log_jacobian_fit(array(result.jacobian()))
    assert correlation > least
    assert slope > 0.85
    assert result.seams == []
    assert share_read_as_swelling(known, result) > 0.9


def share_read_as_swelling(known, result):
    """Of the lung that truly swells, while that around it shrinks."""
    swells = ndimage.binary_erosion(known.lungs, iterations=2) & (real_ct.jacobian_on(known.truth, known.fixed) > 1.05)
    return np.mean(array(result.jacobian())[swells] > 1)


@pytest.mark.slow
def test_misleading_densities_do_not_hide_lung_that_swells(data_set):
    scan = sitk.ReadImage(data_set("creatis-p5-2mm") / "T50.nii.gz")[:, :, 10:149]
    known = known_fields.right_half(known_fields.patchy(scan))
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=known.lungs.shape), 2.5)
    gain = 1 + known.lungs * 0.08 * noise / noise.std()
    fixed = real_ct.with_array((gain * (array(known.fixed) + 1000) - 1000).astype(np.float32), known.fixed)
    assert share_read_as_swelling(known, dm.register(fixed, known.moving)) > 0.8


@pytest.mark.parametrize("method", ["refined", "flow"])
def test_the_inverse_leads_back_from_a_scan_that_lies_anywhere(a_small_chest, method):
    pair, turn, shift = pair_of(a_small_chest), (0.3, 0.9, -0.5), (40, -25, 60)
    moving, points = moved(stored_as(pair.moving, (1, 2, 0), (True, False, False)), pair.moving_points, turn, shift)
    start = sitk.VersorRigid3DTransform()
    start.SetRotation(turn, np.linalg.norm(turn))
    start.SetTranslation(shift)
    result = dm.register(pair.fixed, moving, initial_transform=start, method=method, resolution=6)
    there = real_ct.mapped(result.transform, pair.fixed_points)
    assert np.linalg.norm(there - points, axis=1).mean() < 6  # a voxel
    assert np.linalg.norm(real_ct.mapped(result.inverse, there) - pair.fixed_points, axis=1).mean() < 0.1


def test_register_and_qa_count_the_same_folds(a_small_chest):
    grid = a_small_chest.inhale.grid
    field = np.zeros((*grid.shape, 3))
    field[..., 0] = 30 * np.exp(-np.sum((grid.points() - (60, 0, 0)) ** 2, axis=-1) / 2 / 12**2)
    start = sitk.DisplacementFieldTransform(real_ct.with_array(field, image_of(a_small_chest.inhale)))
    result = dm.register(
        a_small_chest.inhale, a_small_chest.exhale, initial_transform=start, method="flow", iterations=(0, 0, 0)
    )
    assert result.measures["folded_cells"] == dm.qa(result).measures["folded_cells_in_field"] > 0
    assert result.measures["folded_voxels"] == np.sum(array(result.jacobian()) <= 0) > 0


def test_agreeing_with_its_own_reverse_is_no_pass(a_small_chest):
    result = dm.register(a_small_chest.inhale, a_small_chest.exhale, resolution=6)
    for given in ({"inverse_consistency": True}, {"reverse_field": result.inverse}):
        check = dm.qa(result, **given)
        (finding,) = [each for each in check.findings if each["measure"] == "inverse_consistency_mm"]
        assert (finding["status"], finding["value"] < 1) == ("not measured", True)
        assert "no evidence of accuracy" in finding["detail"]
        assert any("no evidence" in line for line in check.summary())
    strict = dm.qa(result, reverse_field=sitk.TranslationTransform(3, (9, 0, 0)))
    assert "Mean inverse consistency" in [
        each["title"] for each in strict.findings if each["status"] == "outside tolerance"
    ]
