"""Automatic landmarks, findings by region and the bound, against the generated chest's true map."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import density_matching as dm
from density_matching._backends import select_backend
from density_matching._phantom import breathing_chest
from density_matching._qa.assessment import assess
from density_matching._qa.automatic import find_matches
from density_matching._qa.check import check_deformation
from density_matching._qa.field import WrittenField
from density_matching._qa.places import Place
from density_matching._qa.regions import Layout
from density_matching._qa.segments import Segment
from density_matching._qa.tolerances import Tolerances
from density_matching._report.qa_pictures import Pictures
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planted_faults import with_push, with_swirl

LEFT_BASE, RIGHT_APEX, SPINE = (75, 25, -30), (-68, 0, 55), (0, 58, 13)


@pytest.fixture(scope="module")
def chest():
    return breathing_chest(4.0)


@pytest.fixture(scope="module")
def good(chest):
    return check_deformation(chest.inhale, chest.exhale, chest.deformation)


def checked(chest, good, field, **options):
    return check_deformation(chest.inhale, chest.exhale, field, matches=good.assessment.matches, **options)


def assessed(good, field, matches):
    scans = good.comparison.fixed, good.comparison.moving
    return assess(scans, good.comparison.anatomy, WrittenField.of(field), matches, good.tolerances)


def failed_in(assessment):
    return [row["region"] for row in assessment.measures["regions"] if row["status"] == "outside tolerance"]


def statuses(check):
    return {row["region"]: row["status"] for row in check.measures["automatic"]["regions"]}


def failed(check):
    return {name for name, status in statuses(check).items() if status == "outside tolerance"}


def test_the_true_map_passes_at_hundreds_of_landmarks(good):
    found = good.assessment.listing
    assert min(found.regions.count(name) for name in ("Right lung", "Left lung")) > 100
    assert np.percentile(found.errors_mm[np.char.endswith(found.regions, "lung")], 95) < 2.5  # mm, on voxels of 4
    assert found.fixed[np.array(found.regions) == "Left lung", 0].min() > 0
    assert {statuses(good)[name] for name in ("Right lung", "Left lung", "Bone")} == {"within tolerance"}
    assert (good.verdict["outside_tolerance"], good.verdict["level"] <= 2) == (False, True)
    assert good.verdict["sentence"].startswith("The map can be relied on")


def test_landmarks_survive_a_turn_another_origin_and_other_axes(chest):
    rotation, shift = Rotation.from_rotvec(np.radians(20) * np.array([0.6, 0, 0.8])).as_matrix(), (300, -150, 700)
    grid = chest.exhale.grid
    turned = replace(
        chest.exhale, grid=Grid.of(grid.shape, grid.spacing, rotation @ grid.origin + shift, grid.axes @ rotation.T)
    )
    found = dm.automatic_landmarks(chest.inhale.transposed((2, 0, 1)), turned)
    in_lung = np.char.endswith(found.regions, "lung")
    misses = np.linalg.norm(chest.deformation.map_points(found.fixed) @ rotation.T + shift - found.moving, axis=1)
    assert in_lung.sum() > 200
    assert np.percentile(misses[in_lung], 95) < 2.5  # mm, on voxels of 4


def test_a_grossly_wrong_field_changes_no_landmark_and_is_not_acceptable(chest, good):
    wrong = replace(chest.deformation, displacement=chest.deformation.displacement + np.float32((18, 0, 24)))
    check = check_deformation(chest.inhale, chest.exhale, wrong)
    np.testing.assert_array_equal(check.assessment.listing.moving, good.assessment.listing.moving)
    assert check.measures["automatic"]["estimate_mm"] == pytest.approx(30, abs=0.5)
    assert check.verdict["level"] == 4


@pytest.mark.parametrize(
    ("fault", "centre", "region"),
    [(with_swirl, LEFT_BASE, "Left lung"), (with_push, RIGHT_APEX, "Right lung"), (with_swirl, SPINE, "Bone")],
)
def test_a_local_error_fails_its_region_and_is_the_first_place(chest, good, fault, centre, region):
    wrong = fault(chest.deformation, centre, (6, 0, 7), 22)
    check = checked(chest, good, wrong)
    assert region in failed(check)
    assert not {"Left lung", "Right lung"} <= failed(check)
    assert check.places[0].status == "outside tolerance"
    assert np.linalg.norm(np.subtract(check.places[0].position_lps_mm, centre)) < 20
    assert (check.verdict["level"], region.lower() in check.verdict["sentence"].partition(";")[0]) == (3, True)

    points = chest.lungs.grid.to_points(np.argwhere(chest.lungs.array)[::5])
    errors = np.linalg.norm(wrong.map_points(points) - chest.deformation.map_points(points), axis=1)
    bound = check.assessment.bound
    assert np.mean(errors <= bound.volume.sample(points)) > 0.97
    assert bound.volume.sample([centre])[0] > 6
    assert Volume(bound.reasons, bound.grid).sample([centre], nearest=True)[0] == 1


@pytest.mark.parametrize(("centre", "region"), [(LEFT_BASE, "Left lung"), (SPINE, "Bone")])
def test_an_error_is_found_where_there_is_no_landmark(chest, good, centre, region):
    matches = good.assessment.matches
    far = np.linalg.norm(matches.fixed - centre, axis=1) > 60
    parts = ("fixed", "moving", "correlation", "drops", "is_clear", "in_lung", "on_bone")
    sparse = replace(matches, **{name: getattr(matches, name)[far] for name in parts})
    assert not failed_in(assessed(good, chest.deformation, sparse))
    found = assessed(good, with_swirl(chest.deformation, centre, (6, 0, 7), 22), sparse)
    assert region in failed_in(found)
    assert np.linalg.norm(np.subtract(found.places[0].position_lps_mm, centre)) < 20
    assert 5 < found.places[0].error_mm < 9.3
    assert found.bound.volume.sample([centre])[0] > 6


def test_landmarks_that_were_misled_together_are_a_hint_and_fail_no_right_map(chest, good):
    matches = good.assessment.matches
    misled = np.linalg.norm(matches.fixed - RIGHT_APEX, axis=1, keepdims=True) < 25
    found = assessed(good, chest.deformation, replace(matches, moving=matches.moving + misled * (0, 0, 8)))
    assert not failed_in(found)
    assert found.places[0].status == "hint"
    assert np.linalg.norm(np.subtract(found.places[0].position_lps_mm, RIGHT_APEX)) < 20


def test_the_compiled_back_end_finds_the_same_landmarks(good):
    pytest.importorskip("llvmlite")
    comparison, expected = good.comparison, good.assessment.matches
    scans, anatomies = (comparison.fixed, comparison.moving), (comparison.anatomy, comparison.moving_anatomy)
    found = find_matches(scans, anatomies, backend=select_backend("cpu", 1).backend)
    gaps = KDTree(np.hstack([found.fixed, found.moving])).query(np.hstack([expected.fixed, expected.moving]))[0]
    assert np.mean(gaps < 0.05) > 0.98  # rounding can tip a tie


def test_a_close_up_shows_things_on_their_side_of_the_patient(good):
    """A ball that only the fixed scan has lies to the left of the place, behind it and above it."""
    pictures, fixed = Pictures(good), good.comparison.fixed.hu
    ball = np.linalg.norm(fixed.grid.points() - RIGHT_APEX - 12, axis=-1) < 22
    pictures._fixed = fixed.with_array(np.where(ball, 400, fixed.array))
    figure = pictures.place(Place("residual", RIGHT_APEX, 1.0, "lung", "", 1.0))
    figure.canvas.draw()
    page = np.asarray(figure.canvas.buffer_rgba())[::-1].astype(int)
    for image, up_and_right in zip(figure.images, ([-1, 1], [1, 1], [1, 1]), strict=True):
        height, width = image.get_size()
        panel = page[image.oy : image.oy + height, image.ox : image.ox + width]
        offset = np.argwhere(panel[..., 0] - panel[..., 1] > 130).mean(axis=0) / (height, width) - 0.5
        assert offset * 49 * 4 == pytest.approx(12 * np.array(up_and_right), abs=4)  # 49 voxels of 4 mm


def test_a_segment_is_judged_by_the_landmarks_around_it_and_by_the_users_limit(chest, good):
    wrong, segments = with_push(chest.deformation, (-72, 14, -22), (0, 9, 0), 20), [Segment("GTV", chest.tumour)]
    check = checked(chest, good, wrong, segments=segments)
    assert "GTV" in failed(check)
    assert "the segment GTV" in check.verdict["sentence"]
    assert not failed(checked(chest, good, wrong, segments=segments, tolerances=Tolerances(local_error_mm=10)))


def test_the_bound_is_narrow_in_the_lungs_and_wide_in_the_liver(chest, good):
    bound, liver = good.assessment.bound, [(-50, -14, -115)]
    assert np.median(bound.volume.sample(chest.inhale_landmarks.points)) < 3
    assert bound.volume.sample(liver)[0] > 6
    assert Volume(bound.reasons, bound.grid).sample(liver, nearest=True)[0] == 2


@pytest.fixture(scope="module")
def changed(chest):
    """The true map, onto a short scan with a consolidation."""
    landed = chest.deformation.map_points(np.array(LEFT_BASE, dtype=float))
    filled = np.linalg.norm(chest.exhale.grid.points() - landed, axis=-1) < 28
    moving = chest.exhale.with_array(np.where(filled, 30, chest.exhale.array)).cropped(
        [slice(0, 48), slice(None), slice(None)]
    )
    return check_deformation(chest.inhale, moving, chest.deformation)


def test_the_mean_error_counts_lung_in_which_nothing_could_be_matched(chest, changed):
    matches = changed.assessment.matches
    wrong = with_push(chest.deformation, LEFT_BASE, (0, 0, 25), 12)
    true = np.linalg.norm(wrong.map_points(matches.fixed) - chest.deformation.map_points(matches.fixed), axis=1)
    assert true.mean() < 0.05  # the landmarks all but miss it
    starts, ends = matches.vessels
    inside = np.linalg.norm(starts - LEFT_BASE, axis=1) < 24
    assert inside.sum() > 5
    assert np.linalg.norm(chest.deformation.map_points(starts) - ends, axis=1)[inside].mean() < 4
    assert (
        assessed(changed, wrong, matches).measures["estimate_mm"] > changed.measures["automatic"]["estimate_mm"] + 0.2
    )


def test_contrast_under_the_diaphragm_is_not_bone(chest, good):
    liver, kidney, rib = (-50, -14, -115), (70, 30, -118), (-137, 0, -91)
    points = np.array([liver, kidney, rib, (0, 58, -108)], dtype=float)
    bright = SimpleNamespace(fixed=points, in_lung=np.zeros(4, bool), on_bone=np.ones(4, bool))
    regions = {
        each.name: each.sites for each in Layout(good.comparison.anatomy, good.assessment.matches).regions(bright)
    }
    assert regions["Bone"].tolist() == [False, False, True, True]
    assert regions["Other soft tissue"].tolist() == [True, True, False, False]


def test_a_change_and_a_short_scan_widen_the_bound_but_fail_no_map(changed):
    check, bound = changed, changed.assessment.bound
    assert Volume(bound.reasons, bound.grid).sample([LEFT_BASE, (-68, 0, 85)], nearest=True).tolist() == [3, 4]
    assert [each.title for each in check.findings if each.status == "outside tolerance"] == []
    assert check.measures["coverage"]["body_percent"] < 80
    assert re.search(r"the left lung \(\d+ % of it checked\)", check.verdict["sentence"])


def test_a_field_cannot_lower_its_own_limit_on_coverage(chest, good):
    upper = chest.inhale.grid.cropped([slice(16, None), slice(None), slice(None)])
    check = checked(chest, good, chest.deformation.resampled(upper))
    assert check.tolerances.coverage_percent == good.tolerances.coverage_percent > 85
    assert "Coverage" in [each.title for each in check.findings if each.status == "outside tolerance"]


def test_lungs_that_are_not_the_patients_pass_nothing(chest):
    check = check_deformation(chest.inhale, breathing_chest(4.0, seed=1).exhale, chest.deformation)
    lungs = [row for row in check.measures["automatic"]["regions"] if row["kind"] == "lung"]
    assert all(row["status"] != "within tolerance" or row["checked_percent"] < 80 for row in lungs)


def test_scans_without_features_get_no_level():
    grid = Grid.of(30, 4.0, 0)
    water = np.linalg.norm(grid.points() - grid.centre, axis=-1) < 45
    scans = [
        Volume(1000.0 * water - 1000 + np.random.default_rng(seed).normal(0, 30, grid.shape), grid) for seed in (0, 1)
    ]
    check = check_deformation(*scans, Deformation(np.zeros((*grid.shape, 3), np.float32), grid))
    assert check.verdict["level"] is None
    assert check.verdict["sentence"].startswith("The map could not be checked")
    assert check.assessment.bound.millimetres.min() > 10
