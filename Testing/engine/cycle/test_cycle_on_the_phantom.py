"""A whole cycle against the generated chest's known motion."""

import csv

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._files.volumes import read_volume
from density_matching._phantom import TRAPPED_CENTRE, TRAPPED_RADIUS, TUMOUR_CENTRE, TUMOUR_RADIUS, breathing_chest
from density_matching._register.inverse import invert_points

pytestmark = pytest.mark.slow

DEPTHS = {"a": 0.3, "in": 0.0, "b": 0.5, "out": 1.0, "c": 0.7}  # their mean is that of b


@pytest.fixture(scope="module")
def chests():
    return {label: breathing_chest(3.0, depth=depth, trapped_air=True) for label, depth in DEPTHS.items()}


@pytest.fixture(scope="module")
def cycle(chests, tmp_path_factory):
    chest = chests["in"]
    return dm.cycle(
        {label: each.exhale for label, each in chests.items()},
        tmp_path_factory.mktemp("cycle"),
        points=chest.inhale_landmarks,
        segments={"tumour": chest.tumour, "trapped": chest.trapped_air},
        threads=1,
    )


def true_tumour(chest):
    origins = invert_points(chest.deformation, chest.tumour.grid.points()[30:60, 30:55, 15:45])[0]
    mask = np.zeros(chest.tumour.grid.shape, bool)
    mask[30:60, 30:55, 15:45] = np.linalg.norm(origins - TUMOUR_CENTRE, axis=-1) < TUMOUR_RADIUS
    return mask


def dice(first, second):
    return 2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))


def mask_at(path):
    return read_volume(path).array > 0


def test_full_inhale_is_the_reference_and_its_map_the_identity(cycle):
    assert cycle.labels == tuple(DEPTHS)
    assert (cycle.reference, cycle.record["ventilation"]["exhale"]) == ("in", "out")
    assert not sitk.GetArrayFromImage(cycle.result("in").displacement()).any()
    assert [text[:48] for text in cycle.warnings] == ["Points, segments and masks were taken to lie on "]


def test_lungs_lose_the_true_volume_and_keep_their_mass(cycle, chests):
    with (cycle.folder / "lungs.csv").open() as file:
        rows = {row["label"]: row for row in csv.DictReader(file)}
    for label, chest in chests.items():
        lost = (1 - chest.jacobian.array).sum() * 0.027
        assert float(rows["in"]["air_volume_ml"]) - float(rows[label]["air_volume_ml"]) == pytest.approx(lost, abs=15)
        assert float(rows[label]["lung_mass_g"]) == pytest.approx(float(rows["in"]["lung_mass_g"]), rel=0.03)
    assert float(rows["out"]["mean_lung_density_hu"]) > float(rows["in"]["mean_lung_density_hu"]) + 10


def test_tumour_path_and_amplitude(cycle, chests):
    truth = np.array([chest.deformation.map_points(TUMOUR_CENTRE) for chest in chests.values()])
    tumour = cycle.record["segments"][0]
    assert tumour["amplitude_mm"] == pytest.approx(np.linalg.norm(truth[3] - truth[1]), abs=0.5)
    assert np.linalg.norm(tumour["positions_lps_mm"] - truth, axis=1).max() < 0.5
    np.testing.assert_allclose(tumour["extent_lps_mm"], np.ptp(truth, axis=0), atol=0.5)


def test_points_follow_the_true_paths(cycle, chests):
    with (cycle.folder / "paths.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["kind"], row["phase"]) == ("point", "out")]
    found = [[float(row[f"{axis}_lps_mm"]) for axis in "xyz"] for row in rows]
    assert np.linalg.norm(found - chests["out"].exhale_landmarks.points, axis=1).mean() < 0.5


def test_segment_is_carried_and_the_itv_is_the_union(cycle, chests):
    folder = cycle.folder / "segments" / "tumour"
    carried = [mask_at(folder / "phases" / f"{label}.seg.nrrd") for label in chests]
    truth = [true_tumour(chest) for chest in chests.values()]
    assert min(map(dice, carried, truth)) > 0.93
    assert dice(carried[1], truth[3]) < 0.7  # so not moving it would fail
    np.testing.assert_array_equal(mask_at(folder / "itv.seg.nrrd"), np.any(carried, axis=0))
    assert cycle.record["segments"][0]["itv_volume_ml"] == pytest.approx(np.any(truth, axis=0).sum() * 0.027, rel=0.07)


def test_mid_position_is_the_chest_at_the_mean_depth(cycle, chests):
    clean = breathing_chest(3.0, depth=0.5, noise=0, trapped_air=True)
    found, body = read_volume(cycle.folder / "mid_position.nrrd").array, clean.body.array > 0
    blurred = np.mean([chest.exhale.array for chest in chests.values()], axis=0)
    errors = [np.sqrt(np.mean((image - clean.exhale.array)[body] ** 2)) for image in (found, blurred)]
    assert errors[0] < 0.6 * errors[1]
    liver = (slice(2, 8), slice(30, 45), slice(25, 45))
    assert found[liver].std() < 0.5 * chests["b"].exhale.array[liver].std()
    assert dice(mask_at(cycle.folder / "segments" / "tumour" / "mid_position.seg.nrrd"), true_tumour(clean)) > 0.93


def test_ventilation_correlates_with_the_truth(cycle, chests):
    found, chest = read_volume(cycle.folder / "ventilation.nrrd").array, chests["out"]
    lungs = chest.lungs.array > 0
    assert np.corrcoef(found[lungs], 1 / chest.jacobian.array[lungs] - 1)[0, 1] >= 0.9
    jacobian = contents_of(cycle.result("out")).volume("jacobian").array
    np.testing.assert_allclose(found[found != 0], 1 / jacobian[found != 0] - 1, atol=0.002)
    assert "surrogate" in sitk.ReadImage(cycle.folder / "ventilation.nrrd").GetMetaData("description")


def test_the_region_that_does_not_ventilate_is_found(cycle, chests):
    found, chest = read_volume(cycle.folder / "ventilation.nrrd"), chests["out"]
    deep = ndimage.binary_erosion(chest.lungs.array, iterations=4)
    parts, _ = ndimage.label(deep & (found.array < 0.25 * np.median(found.array[deep])))
    largest = parts == np.bincount(parts[parts > 0]).argmax()
    assert np.linalg.norm(found.grid.to_points(np.argwhere(largest)).mean(axis=0) - TRAPPED_CENTRE) < TRAPPED_RADIUS / 3
    assert dice(largest, chest.trapped_air.array > 0) > 0.6


def test_shares_of_each_lung_and_segment(cycle, chests):
    regions, chest = {row["region"]: row for row in cycle.record["ventilation"]["regions"]}, chests["out"]
    lost = 1 - chest.jacobian.array
    on_the_right = chest.jacobian.grid.points()[..., 0] < 0
    share = 100 * lost[on_the_right].sum() / lost.sum()
    assert share > 55  # so swapped sides would fail
    assert regions["right lung"]["share_of_ventilation_percent"] == pytest.approx(share, abs=2)
    assert regions["left lung"]["share_of_ventilation_percent"] == pytest.approx(100 - share, abs=2)
    lungs = read_volume(cycle.folder / "ventilation.nrrd").array != 0
    registered = (1 - contents_of(cycle.result("out")).volume("jacobian").array[lungs]).sum() * 0.027
    assert regions["lungs"]["volume_change_ml"] == pytest.approx(registered, rel=0.001)
    assert registered == pytest.approx(lost.sum() * 0.027, rel=0.1)
    assert abs(regions["trapped"]["ventilation_surrogate"]) < 0.25 * regions["lungs"]["ventilation_surrogate"]
