"""Each measure against an analytic answer or SimpleITK."""

import json
import statistics
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

from density_matching import Cancelled, InputError
from density_matching._files.itk import image_of, transform_of
from density_matching._qa.check import check_deformation
from density_matching._qa.consistency import RegisterBack
from density_matching._qa.landmarks import measure_landmarks
from density_matching._qa.segments import Segment, measure_overlap
from density_matching._qa.tolerances import Tolerances
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.landmarks import Landmarks
from density_matching._values.volume import Source, Volume
from support.planted_faults import with_fold, with_local_error
from support.real_ct import jacobian_on

pytestmark = pytest.mark.usefixtures("one_search_a_pair")

GRID = Grid.of((30, 40, 50), (3.0, 2.0, 2.0), (-49, -39, -43.5))


def shift(vector, grid=GRID):
    return Deformation(np.broadcast_to(np.float32(vector), (*grid.shape, 3)), grid)


def box(half, centre=(0, 0, 0)):
    return np.all(np.abs(GRID.points() - centre) < half, axis=-1)


def blocks(lung_hu=-800, centre=(0, 0, 0)):
    """Water of 80 × 64 × 72 mm, with a lung of 40 × 32 × 36 mm and a bone in it."""
    hu = np.select(
        [box((20, 16, 18), centre), box(6, np.add(centre, (30, 0, 0))), box((40, 32, 36), centre)],
        [lung_hu, 700, 0],
        -1000,
    )
    return Volume(hu + np.random.default_rng(0).normal(0, 0.01, GRID.shape), GRID)


def by_measure(check):
    return {finding.measure: finding for finding in check.findings}


def outside(check):
    return {finding.measure for finding in check.findings if finding.status == "outside tolerance"}


def test_landmark_error_by_hand():
    misses = np.array([(0.6, 0, 0), (0, 0, 1.2), (0, 1.2, 1.6), (0, 3, 4)])
    moving = GRID.to_points([(5, 5, 5), (9, 8, 7), (12, 20, 30), (20, 9, 11)])
    pairs = Landmarks(moving + misses - (1, 2, 3), tuple("abcd")), Landmarks(moving, tuple("abcd"))
    found = measure_landmarks(shift((1, 2, 3)), *pairs, GRID)
    errors = [0.6, 1.2, 2, 5]
    assert [point["error_mm"] for point in found["points"]] == pytest.approx(errors)
    assert found["points"][3]["error_lps_mm"] == pytest.approx([0, 3, 4])
    assert (found["mean_mm"], found["sd_mm"], found["max_mm"]) == pytest.approx((2.2, statistics.stdev(errors), 5))
    assert found["p95_mm"] == pytest.approx(2 + 0.85 * 3)
    assert found["snapped_mean_mm"] == pytest.approx((0 + 0 + 13**0.5 + 5) / 4)


def test_overlap_agrees_with_simpleitk():
    other = Grid.of((44, 40, 36), 1.5, (30, -25, -30), ((0, 0, 1), (0, 1, 0), (-1, 0, 0)))
    fixed = Volume(np.linalg.norm(GRID.points(), axis=-1) < 18, GRID)
    moving = Volume(np.linalg.norm((other.points() - (6, 3, 2)) / (20, 14, 17), axis=-1) < 1, other)
    field = with_local_error(shift((3.3, 1.1, 0.4)), (10, 0, 0))
    found = measure_overlap("ball", fixed, moving, field)

    ours = image_of(fixed)
    theirs = sitk.Resample(image_of(moving), ours, transform_of(field), sitk.sitkLinear, 0, sitk.sitkFloat32) >= 0.5
    overlap = sitk.LabelOverlapMeasuresImageFilter()
    overlap.Execute(ours, theirs)
    rims = [sitk.BinaryContour(mask, fullyConnected=False) for mask in (ours, theirs)]
    distances = [
        sitk.GetArrayFromImage(sitk.SignedMaurerDistanceMap(to, squaredDistance=False, useImageSpacing=True))[
            sitk.GetArrayFromImage(start) > 0
        ]
        for start, to in (rims, rims[::-1])
    ]
    assert found["dice"] == pytest.approx(overlap.GetDiceCoefficient())
    assert found["mean_distance_mm"] == pytest.approx(np.concatenate(distances).mean(), rel=1e-5)
    assert found["hausdorff95_mm"] == pytest.approx(max(np.percentile(each, 95) for each in distances), rel=1e-5)


def test_segments_are_judged_and_one_that_is_carried_away_fails():
    cube, moved = Volume(box(12), GRID), Volume(box(12, (6, 0, 0)), GRID)
    far = replace(cube, grid=replace(GRID, origin=(900, 0, 0)))
    check = check_deformation(
        blocks(), blocks(), shift(0), segments=[Segment("a", cube, moved), Segment("b", cube, far)]
    )
    assert [(each.segment, each.status) for each in check.findings if each.segment] == [
        ("a", "outside tolerance"),
        ("a", "within tolerance"),
        ("b", "outside tolerance"),
        ("b", "not measured"),
    ]
    assert [(row["dice"], row["hausdorff95_mm"]) for row in check.measures["segments"]] == [(0.75, 6), (0, None)]
    for mask, cause in ((far, "marks no voxel"), (cube.with_array(box(0)), "is empty")):
        with pytest.raises(InputError, match=cause):
            check_deformation(blocks(), blocks(), shift(0), segments=[Segment("c", mask)])


def test_mass_residual_and_regions_of_blocks():
    measures = check_deformation(blocks(), blocks(-750, (4, 0, 3)), shift((4, 0, 3))).measures
    lung_ml, body_ml = 40 * 32 * 36 / 1000, 80 * 64 * 72 / 1000
    volumes = {row["region"]: row["volume_ml"] for row in measures["jacobian"]}
    assert (volumes["Body"], volumes["Lungs"]) == pytest.approx((body_ml, lung_ml))
    assert volumes["Bone"] == pytest.approx(12**3 / 1000, rel=0.05)
    mass = {"fixed_g": 0.2 * lung_ml, "moving_g": 0.25 * lung_ml, "change_percent": 25, "own_change_percent": 25}
    assert measures["lung_mass"] == pytest.approx(mass, rel=1e-3)
    assert measures["residual"]["after_hu"] == pytest.approx(50 * lung_ml / body_ml, rel=0.01)
    assert measures["residual"]["lung_bias_hu"] == pytest.approx(50, rel=1e-3)
    before = np.abs(blocks().array - blocks(-750, (4, 0, 3)).array)[box((40, 32, 36))].mean()
    assert measures["residual"]["before_hu"] == pytest.approx(before, rel=1e-3)


def test_a_uniform_squeeze_gives_its_jacobian_and_its_mass():
    field = Deformation(np.float32(GRID.points() * (-0.2, 0, 0)), GRID)
    check = check_deformation(blocks(), blocks(), field)
    for row in check.measures["jacobian"]:
        assert (row["min"], row["mean"], row["max"], row["sd"]) == pytest.approx((0.8, 0.8, 0.8, 0), abs=1e-5)
    assert check.measures["lung_mass"]["change_percent"] == pytest.approx(-20, abs=0.01)
    assert check.measures["residual"]["lung_bias_mass_conserved_hu"] == pytest.approx(-40, abs=0.01)
    assert {"lung_mass_percent", "residual_hu"} <= outside(check)


def test_an_effusion_that_the_field_hides_is_warned_of():
    """Fluid takes a quarter of the lung, and the field makes up its mass with a sliver of that fluid."""
    left = GRID.points()[..., 0]
    flooded = blocks().with_array(np.where(box((20, 16, 18)) & (left > 10), 0, blocks().array))
    squeezed = -0.2 * left - 4  # the lung lands on 30 mm of lung at 0.2 and 2 mm of water, so it keeps its mass
    check = check_deformation(blocks(), flooded, Deformation(np.float32(squeezed[..., None] * (1, 0, 0)), GRID))
    assert abs(check.measures["lung_mass"]["change_percent"]) < 5
    assert check.measures["lung_mass"]["own_change_percent"] == pytest.approx(-25, abs=0.1)
    assert all(words in check.warnings[0] for words in ("The anatomy differs", "dragged to hide the change"))


def test_a_right_map_may_take_drowned_lung_onto_fluid():
    flooded = blocks().with_array(np.where(box((20, 16, 18)) & (GRID.points()[..., 0] > 10), 0, blocks().array))
    check = check_deformation(blocks(), flooded, shift(0))
    assert abs(check.measures["lung_mass"]["change_percent"]) < 1  # with the fluid, the mass would double
    assert "The anatomy differs" in check.warnings[0]


def test_lung_that_one_scan_does_not_show_is_no_change_of_mass():
    half = (slice(15, None), slice(None), slice(None))
    for scans in ((blocks(), blocks().cropped(half)), (blocks().cropped(half), blocks())):
        check = check_deformation(*scans, shift(0))
        assert check.measures["lung_mass"]["own_change_percent"] == pytest.approx(0, abs=0.2)
        assert (check.tolerances.lung_mass_percent, check.warnings) == (10, ())


def test_a_wrong_field_does_not_widen_its_own_limit_on_mass():
    check = check_deformation(blocks(), blocks(centre=(8, 0, 0)), shift((-45, 0, 0)))
    assert abs(check.measures["lung_mass"]["own_change_percent"]) > 20
    assert check.tolerances.lung_mass_percent == 10


def test_the_margin_on_lung_mass_is_a_share_of_the_mass_that_the_moving_scan_shows():
    """The scatter of a cone-beam scan can add half to the lungs."""
    assert check_deformation(blocks(), blocks(-700), shift(0)).tolerances.lung_mass_percent == pytest.approx(57.5, 1e-3)


def test_jacobian_of_a_segment_agrees_with_simpleitk(a_small_chest):
    chest = a_small_chest
    check = check_deformation(chest.inhale, chest.exhale, chest.deformation, segments=[Segment("Mine", chest.lungs)])
    values = jacobian_on(transform_of(chest.deformation), image_of(chest.inhale))[chest.lungs.array > 0]
    row = check.measures["jacobian"][-1]
    expected = values.min(), *np.percentile(values, (5, 95)), values.max(), values.mean(), values.std(ddof=1)
    assert [row[key] for key in ("min", "p5", "p95", "max", "mean", "sd")] == pytest.approx(expected, abs=1e-5)
    assert outside(check) == set()
    assert json.loads(json.dumps(check.as_dict(), allow_nan=False)) == check.as_dict()


def test_coverage_counts_the_edge_of_the_scan_and_of_the_field():
    half = (slice(15, None), slice(None), slice(None))
    short_scan = check_deformation(blocks(), blocks().cropped(half), shift(0))
    short_field = check_deformation(blocks(), blocks(centre=(0, 0, 3)), shift((0, 0, 3), GRID.cropped(half)))
    for check, beyond in ((short_scan, 0), (short_field, 50)):
        expected = {"body_percent": 50, "lungs_percent": 50, "body_beyond_field_percent": beyond}
        assert check.measures["coverage"] == pytest.approx(expected)
        assert "coverage_percent" in outside(check)
    assert "50 % of the body lies beyond the field's grid" in short_field.warnings[0]
    assert short_field.measures["residual"]["after_hu"] > 10  # with its edge continued, the field would be perfect


def test_a_field_that_misses_the_scans_is_outside_tolerance():
    for field in (shift((500, 0, 0)), shift(1, replace(GRID, origin=(900, 0, 0)))):
        check = check_deformation(blocks(), blocks(), field, reverse=shift(0))
        assert by_measure(check)["coverage_percent"].value == 0
        assert by_measure(check)["inverse_consistency_mm"].status == "not measured"


def test_inverse_consistency_of_known_fields():
    # Stretching by 1.1 and shrinking by 0.9 leaves a hundredth of x, and x is spread evenly over ±40 mm.
    there, back = (Deformation(np.float32(GRID.points() * (rate, 0, 0)), GRID) for rate in (0.1, -0.1))
    found = check_deformation(blocks(), blocks(), there, reverse=back).measures["inverse_consistency"]
    assert (found["mean_mm"], found["max_mm"], found["lung_mean_mm"]) == pytest.approx((0.2, 0.39, 0.1), abs=1e-4)

    check = check_deformation(blocks(), blocks(), shift(0), reverse=with_local_error(shift(0), (-25, 11, 7.5)))
    assert (check.places[0].kind, check.places[0].position_lps_mm) == ("inconsistency", (-25, 11, 7.5))
    assert "5.0 mm" in check.places[0].reason


@pytest.mark.parametrize("start_rigidly", [False, True])
def test_registering_back_exposes_a_wrong_field_that_has_a_perfect_inverse(a_small_chest, start_rigidly):
    chest = a_small_chest
    wrong = replace(chest.deformation, displacement=chest.deformation.displacement + np.float32((8, 0, 0)))
    check = check_deformation(chest.inhale, chest.exhale, wrong, reverse=RegisterBack(start_rigidly=start_rigidly))
    assert by_measure(check)["inverse_consistency_mm"].value == pytest.approx(8, abs=1)
    assert "inverse_consistency_mm" in outside(check)


def test_only_a_fold_in_the_body_is_outside_tolerance():
    in_air = check_deformation(blocks(), blocks(), with_fold(shift(0), (-47, -37, 0)))
    assert in_air.measures["folded_cells_in_field"] > 0
    assert "folded_cells" not in outside(in_air)
    in_lung = check_deformation(blocks(), blocks(), with_fold(shift(0), (1, 1, 1.5)))
    assert "folded_cells" in outside(in_lung)
    assert [row["folded_cells"] > 0 for row in in_lung.measures["jacobian"]] == [True, True, False, False]
    assert in_lung.jacobian.array.min() == pytest.approx(in_lung.measures["jacobian"][0]["min"])


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda u: u * (-1, -1, 1), "vectors read as RAS"),
        (lambda u: -u, "direction reversed"),
        (lambda u: u[..., ::-1], "z, y, x"),
        (lambda u: u / 6, "voxels"),
        (lambda u: u[:, ::-1, ::-1] * (-1, -1, 1), "grid and its vectors"),
    ],
)
def test_a_mistaken_convention_is_named_without_landmarks(a_small_chest, mistake, words):
    chest = a_small_chest
    field = replace(chest.deformation, displacement=np.float32(mistake(chest.deformation.displacement)))
    finding = by_measure(check_deformation(chest.inhale, chest.exhale, field))["reading_ratio"]
    assert finding.status == "outside tolerance"
    assert words in finding.detail


def test_default_and_own_tolerances():
    points = Landmarks(np.zeros((1, 3)), ("a",)), Landmarks(np.array([[0, 0, 2.9]]), ("a",))
    check = check_deformation(blocks(), blocks(), shift(0), landmarks=points)
    assert (check.tolerances.landmark_error_mm, check.tolerances.inverse_consistency_mm) == (3, 3)
    assert (outside(check), check.places) == (set(), ())
    strict = Tolerances(landmark_error_mm=2.899)
    finding = check_deformation(blocks(), blocks(), shift(0), landmarks=points, tolerances=strict).findings[0]
    assert (finding.status, finding.value_text, finding.limit_text) == (
        "outside tolerance",
        "2.900 mm",
        "at most 2.899 mm",
    )


def test_warnings_name_no_file():
    notes = ("Jane/ct: left out 1 unreadable file, such as: Jane/ct/x is damaged.", "Jane/other is odd.")
    scan = replace(blocks(), source=Source("Jane/ct", notes=notes))
    assert check_deformation(scan, blocks(), shift(0)).warnings == (
        "The fixed scan: left out 1 unreadable file.",
        "The fixed scan needed a correction on reading.",
    )


def test_progress_rises_to_the_end_and_can_cancel():
    reports = []
    check_deformation(blocks(-810), blocks(), shift(0), reverse=shift(0), progress=reports.append)  # a new search
    assert "Finding automatic landmarks" in {report.stage for report in reports}
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1

    def cancel(report):
        if report.fraction > 0.5:
            raise Cancelled

    with pytest.raises(Cancelled):
        check_deformation(blocks(), blocks(), shift(0), progress=cancel)


def test_the_check_needs_only_what_slicer_ships(pytestconfig):
    script = """
import sys
sys.modules.update(dict.fromkeys(["matplotlib", "jinja2", "llvmlite", "tqdm"]))
import density_matching as dm
from density_matching._files.itk import field_of
from density_matching._phantom import breathing_chest
chest = breathing_chest(10.0)
check = dm.qa(fixed=chest.inhale, moving=chest.exhale, field=field_of(chest.deformation))
print(check.summary()[-1])
try:
    check.save("never-written")
except dm.InputError as error:
    print(error)
"""
    folder = pytestconfig.rootpath / "DensityMatching"
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True
    ).stdout
    assert "0 findings outside tolerance" in printed
    assert "pip install matplotlib jinja2" in printed


def test_a_nodule_in_one_scan_alone_is_a_place_to_look():
    with_nodule = blocks().with_array(np.where(box(8, (5, 3, 1.5)), 0, blocks().array))
    place = check_deformation(blocks(), with_nodule, shift(0)).places[0]
    assert (place.kind, place.region) == ("change", "lung")
    assert place.position_lps_mm == pytest.approx((5, 3, 1.5), abs=2)
    assert "g gained" in place.reason
