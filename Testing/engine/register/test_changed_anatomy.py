"""Mass that comes or goes: the map must not be dragged by it, and the result must say what it was."""

import json

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._cli.main import main
from density_matching._files.itk import image_of
from density_matching._phantom import TUMOUR_CENTRE, TUMOUR_RADIUS
from support import clinic, real_ct
from support.chests import pair_of, stored_as
from support.real_ct import dice, with_array

array = sitk.GetArrayFromImage
BALL, RADIUS = np.array([72.0, 12.0, 15.0]), 24.0


@pytest.fixture(scope="module")
def filled(a_chest):
    """The inhale scan with a ball of lung filled with water, the ball, and the grams that were added."""
    ball = np.linalg.norm(a_chest.inhale.grid.points() - BALL, axis=-1) < RADIUS
    values = np.where(ball, np.maximum(a_chest.inhale.array, 0), a_chest.inhale.array)
    return image_of(a_chest.inhale.with_array(values)), ball, np.sum(values - a_chest.inhale.array) * 3.0**3 / 1e6


@pytest.fixture(scope="module")
def folder(a_chest, filled, tmp_path_factory):
    """Through the command, with the fixed scan stored askew."""
    folder = tmp_path_factory.mktemp("changed")
    sitk.WriteImage(stored_as(filled[0], (2, 0, 1), (True, False, True)), folder / "fixed.nrrd")
    sitk.WriteImage(image_of(a_chest.exhale), folder / "moving.nrrd")
    assert (
        main(["register", str(folder / "fixed.nrrd"), str(folder / "moving.nrrd"), "-o", str(folder / "out"), "-q"])
        == 0
    )
    return folder / "out"


def test_the_region_has_its_true_place_volume_and_mass(a_chest, filled, folder):
    (region,) = json.loads((folder / "result.json").read_text())["changed_regions"]
    assert region["kind"] == "lost"
    assert np.linalg.norm(region["position_lps_mm"] - BALL) < 6
    assert region["volume_ml"] == pytest.approx(4 / 3 * np.pi * RADIUS**3 / 1000, rel=0.3)
    assert region["mass_g"] == pytest.approx(-filled[2], rel=0.1)
    assert pair_of(a_chest).errors(dm.load(folder).transform).max() < 3


def test_the_files_hold_the_region_on_the_fixed_grid(filled, folder):
    def upright(name):
        return array(sitk.Resample(sitk.ReadImage(folder / name), filled[0], interpolator=sitk.sitkNearestNeighbor))

    change = upright("mass_change.nrrd")
    assert change.sum() * 3.0**3 / 1000 == pytest.approx(-filled[2], rel=0.15)
    assert dice(upright("changed_regions.seg.nrrd"), filled[1]) > 0.85
    np.testing.assert_array_equal(change != 0, upright("changed_regions.seg.nrrd") > 0)
    assert "g lost" in sitk.ReadImage(folder / "changed_regions.seg.nrrd").GetMetaData("Segment0_Name")
    np.testing.assert_array_equal(
        array(dm.load(folder).changed_region_labels()) > 0, array(dm.load(folder).mass_change()) != 0
    )


def test_the_check_names_it_first_for_our_result_and_for_any_field(a_chest, filled, folder, tmp_path):
    field = sitk.ReadImage(folder / "displacement.nrrd")
    for check in (dm.qa(folder), dm.qa(fixed=filled[0], moving=image_of(a_chest.exhale), field=field)):
        assert check.places[0]["kind"] == "change"
        assert np.linalg.norm(check.places[0]["position_lps_mm"] - BALL) < 6
        assert any("anatomy differs" in warning for warning in check.warnings)
        assert any(line.startswith("Change 1: ") for line in check.summary())
    check.save(tmp_path)
    assert '<table id="changes">' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_new_run_without_a_change_leaves_no_stale_regions(a_small_chest, folder, tmp_path):
    dm.load(folder).save(tmp_path)
    assert (tmp_path / "changed_regions.seg.nrrd").exists()
    dm.register(a_small_chest.inhale, a_small_chest.exhale, resolution=6).save(tmp_path, overwrite=True)
    assert not (tmp_path / "changed_regions.seg.nrrd").exists()
    assert dm.load(tmp_path).changed_regions == []
    assert not array(dm.load(tmp_path).changed_region_labels()).any()


@pytest.mark.slow
def test_a_tumour_that_grew_by_a_thin_shell_is_weighed(a_chest):
    distance = np.linalg.norm(a_chest.inhale.grid.points() - TUMOUR_CENTRE, axis=-1)
    before, after = (
        a_chest.inhale.array + np.clip(0.5 + (TUMOUR_RADIUS + more - distance) / 3, 0, 1) * (40 - a_chest.inhale.array)
        for more in (6, 8)
    )
    (region,) = dm.register(*map(a_chest.inhale.with_array, (before, after))).changed_regions
    assert np.linalg.norm(region["position_lps_mm"] - TUMOUR_CENTRE) < 8
    assert region["mass_g"] == pytest.approx(np.sum(after - before) * 3.0**3 / 1e6, rel=0.25)


@pytest.fixture(scope="module")
def creatis(data_set):
    return real_ct.read_pair(data_set("creatis-p5-2mm"))


@pytest.fixture(scope="module", params=["pneumonia", "effusion", "drowned_base", "new_tumour", "air_pocket"])
def changed(creatis, request):
    """The kind, the true region, the result, and the mean error with and without a mask of that region."""
    pair, region = clinic.changed(creatis, request.param)
    mask = with_array((~ndimage.binary_dilation(region)).astype(np.uint8), pair.moving)
    told, untold = (dm.register(pair.moving, pair.fixed, **given) for given in ({"fixed_mask": mask}, {}))
    return request.param, region, untold, *(pair.swapped().errors(each.transform).mean() for each in (told, untold))


@pytest.mark.slow
def test_real_ct_is_matched_as_if_the_change_had_been_masked(changed):
    kind, _, _, told, untold = changed
    assert untold < told + (1.0 if kind == "drowned_base" else 0.3)


@pytest.mark.slow
def test_a_change_in_real_ct_is_found_and_tears_nothing(changed):
    _, region, result, _, error = changed
    assert dice(array(result.changed_region_labels()), region) > 0.7
    assert result.measures["folded_cells"] == 0
    assert error < 4  # two voxels


@pytest.mark.slow
def test_the_vessels_in_ground_glass_are_still_matched(creatis):
    pair, _ = clinic.changed(creatis, "ground_glass")
    hazy, clear = (dm.register(pair.fixed, moving) for moving in (pair.moving, creatis.moving))
    assert pair.errors(hazy.transform).mean() < pair.errors(clear.transform).mean() + 0.15
    assert hazy.changed_regions[0]["kind"] == "gained"


@pytest.fixture(scope="module")
def follow_up(data_set):
    """The scans, the result, the fixed body that both show, and J in its unchanged tissue."""
    scans = [sitk.ReadImage(data_set("rider-follow-up") / f"{name}.nii.gz") for name in ("baseline", "followup")]
    result = dm.register(*scans)
    body = np.array(
        [ndimage.binary_fill_holes(ndimage.binary_opening(plane > -400, iterations=6)) for plane in array(scans[0])]
    )
    body &= array(result.warped()) > -1000
    tissue = body & (array(scans[0]) > -200) & (array(result.changed_region_labels()) == 0)
    return scans, result, body, array(result.jacobian())[tissue]


@pytest.mark.slow
def test_a_real_follow_up(follow_up):
    scans, result, body, jacobian = follow_up
    back = dm.register(*scans[::-1])
    tumour = np.array([-84, 9, -120])  # read off the baseline scan

    def is_the_tumour(entry):
        return np.linalg.norm(entry["position_lps_mm"] - tumour) < 15

    assert [region["kind"] for region in result.changed_regions if is_the_tumour(region)] == ["gained"]
    assert any(place["kind"] == "change" and is_the_tumour(place) for place in dm.qa(result).places)
    assert result.seams == []
    assert 0.7 < jacobian.min() < jacobian.max() < 1.4
    points = real_ct.points_of(scans[0], body, 3000)
    there_and_back = real_ct.mapped(back.transform, real_ct.mapped(result.transform, points))
    assert np.linalg.norm(there_and_back - points, axis=1).mean() < 1.5
