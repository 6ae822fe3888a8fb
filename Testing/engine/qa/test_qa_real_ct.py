"""Faults planted in a good field on real CT."""

import math

import pytest

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._qa.check import check_deformation
from support.planted_faults import with_fold, with_local_error, with_ras_vectors, with_swelling

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_search_a_pair")]

RIGHT_LUNG, LEFT_LUNG, VERTEBRA = (-208, -146, -770), (-64, -156, -666), (-150, -114, -702)


@pytest.fixture(scope="module")
def a_result(data_set):
    folder = data_set("creatis-p5-2mm")
    landmarks = {"fixed_landmarks": folder / "T00_landmarks.csv", "moving_landmarks": folder / "T50_landmarks.csv"}
    return dm.register(folder / "T00.nii.gz", folder / "T50.nii.gz", **landmarks)


def checked(result, fault):
    contents = contents_of(result)
    fixed = contents.scan("fixed")  # the result's own grid may be too coarse to hold a small fault
    return check_deformation(fixed, contents.scan("moving"), fault(contents.deformation.resampled(fixed.grid)))


def test_the_good_field_has_no_finding_outside_tolerance(a_result):
    check = dm.qa(a_result, inverse_consistency=True)
    others = {each["measure"]: each["status"] for each in check.findings if each["status"] != "within tolerance"}
    assert others == dict.fromkeys(("dice", "mean_distance_mm", "inverse_consistency_mm"), "not measured")


def test_three_faults_at_once_are_among_the_first_four_places(a_result):
    check = checked(
        a_result, lambda good: with_swelling(with_fold(with_local_error(good, RIGHT_LUNG), LEFT_LUNG), VERTEBRA)
    )
    first = {}  # the fourth is the field's own miss at the left base, which is as large as the planted one
    for kind, region, centre in (
        ("residual", "lung", RIGHT_LUNG),
        ("fold", "lung", LEFT_LUNG),
        ("volume_change", "bone", VERTEBRA),
    ):
        (first[kind],) = [each for each in check.places[:4] if math.dist(each.position_lps_mm, centre) < 15]
        assert (first[kind].kind, first[kind].region) == (kind, region)
    assert "swells" in first["volume_change"].reason


def test_ras_for_lps_is_outside_tolerance_without_landmarks(a_result):
    finding = next(each for each in checked(a_result, with_ras_vectors).findings if each.measure == "reading_ratio")
    assert finding.status == "outside tolerance"
    assert "RAS" in finding.detail
