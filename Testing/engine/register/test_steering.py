"""Guiding points and contours, and correcting an earlier result."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import main
from density_matching._files.itk import image_of, transform_of
from density_matching._files.landmarks import write_landmarks
from density_matching._files.rt.structures import write_structures
from density_matching._files.rt.writing import DicomScan
from density_matching._files.segmentations import write_segmentation
from density_matching._files.volumes import read_volume
from density_matching._values.landmarks import Landmarks
from density_matching._values.segmentation import Segment, Segmentation
from support import clinic, real_ct
from support.chests import pair_of
from support.planning import save_ct
from support.real_ct import mapped

array = sitk.GetArrayFromImage
LIVER, DRIFT = np.array([-58.0, -10.0, -108.0]), np.array([9.0, 0.0, 0.0])  # nothing there shows how it moves


@pytest.fixture(scope="module")
def pair(a_chest):
    return pair_of(a_chest)


@pytest.fixture(scope="module")
def first(pair):
    return dm.register(pair.fixed, pair.moving)


def ball(chest, centre, radius=14):
    return chest.inhale.with_array(np.linalg.norm(chest.inhale.grid.points() - centre, axis=-1) < radius)


def test_a_point_moves_its_surroundings_and_leaves_the_rest(a_chest, pair, first):
    wanted = mapped(first.transform, [LIVER]) + DRIFT
    result = dm.register(
        pair.fixed, pair.moving, start_from=first, fixed_guide_points=[LIVER], moving_guide_points=wanted
    )
    assert np.linalg.norm(mapped(result.transform, [LIVER]) - wanted) < 1
    assert result.record["guides"]["points"][0]["disagrees"] is False
    assert result.measures["folded_cells"] == 0
    far = pair.fixed_points[pair.fixed_points[:, 0] > 50]
    np.testing.assert_allclose(mapped(result.transform, far), mapped(first.transform, far), atol=0.15)
    assert pair.errors(result.transform).mean() < 0.5


def test_a_wrong_point_is_named_and_right_ones_are_not(pair, first):
    fixed, moving = (
        pair.fixed_points[[5, 25, 45]],
        pair.moving_points[[5, 25, 45]] + [[0, 0, 0], [12, 0, 16], [0, 0, 0]],
    )
    guides = {
        "fixed_guide_points": Landmarks(fixed, ("a", "b", "c")),
        "moving_guide_points": Landmarks(moving, ("a", "b", "c")),
    }
    result = dm.register(pair.fixed, pair.moving, start_from=first, **guides)
    (warning,) = [each for each in result.warnings if "guiding" in each]
    assert 'The guiding point "b" disagrees with the images' in warning
    assert np.linalg.norm(result.record["guides"]["points"][1]["better_match_lps_mm"] - pair.moving_points[25]) < 4
    assert result.measures["folded_cells"] == 0


def test_a_score_on_guides_says_so_in_later_runs_and_checks_too(a_small_chest, tmp_path):
    chest, flags = a_small_chest, []
    for role, scan, marks in (
        ("fixed", chest.inhale, chest.inhale_landmarks),
        ("moving", chest.exhale, chest.exhale_landmarks),
    ):
        sitk.WriteImage(image_of(scan), tmp_path / f"{role}.nrrd")
        write_landmarks(marks, tmp_path / f"{role}.csv")
        write_landmarks(Landmarks(marks.points[[0, 30]], ("1", "2")), tmp_path / f"{role}_guides.csv")
        flags += [f"--{role}-guide-points", str(tmp_path / f"{role}_guides.csv")]
    command = ["register", str(tmp_path / "fixed.nrrd"), str(tmp_path / "moving.nrrd"), "-q", "--resolution", "6"]
    scoring = {f"{role}_landmarks": tmp_path / f"{role}.csv" for role in ("fixed", "moving")}
    assert main([*command, "-o", str(tmp_path / "guided"), *flags]) == 0
    assert "landmark_count" not in dm.load(tmp_path / "guided").measures
    flags = [word for name, path in scoring.items() for word in (f"--{name.replace('_', '-')}", str(path))]
    assert main([*command, "-o", str(tmp_path / "later"), "--start-from", str(tmp_path / "guided"), *flags]) == 0
    for warnings in (
        dm.qa(tmp_path / "guided", **scoring).warnings,
        dm.load(tmp_path / "later").warnings,
        dm.qa(tmp_path / "later").warnings,
    ):
        assert any("of the 60 landmarks also guided the map" in warning for warning in warnings)


@pytest.mark.parametrize("form", ["mask", "seg.nrrd", "RTSTRUCT"])
def test_contours_bring_a_featureless_region_together(a_chest, pair, tmp_path, form):
    there = mapped(transform_of(a_chest.deformation), [LIVER])[0] + DRIFT
    scans, given, names = [a_chest.inhale, a_chest.exhale], [ball(a_chest, LIVER), ball(a_chest, there)], None
    if form != "mask":
        names = ["cyst=Cyst 2"]
        for side, name in enumerate(("Cyst", "Cyst 2")):
            masks = given[side].with_array(
                given[side].array + 2 * ball(a_chest, (0, 58, 30 * side)).array.astype(np.uint8)
            )
            drawn = Segmentation((masks,), (Segment(name), Segment("Unwanted", label=2)))
            given[side] = tmp_path / f"{side}.{form}"
            if form == "RTSTRUCT":
                save_ct(tmp_path / str(side), scans[side], f"2.25.{side + 1}")
                scans[side] = read_volume(tmp_path / str(side))
                write_structures(drawn, DicomScan.read(scans[side].source), given[side])
            else:
                write_segmentation(drawn, given[side])
    result = dm.register(*scans, fixed_guide_contours=given[0], moving_guide_contours=given[1], guide_names=names)
    assert np.linalg.norm(mapped(result.transform, [LIVER]) - there) < 2
    assert [each["dice"] > 0.85 for each in result.record["guides"]["contours"]] == [True]
    assert pair.errors(result.transform).mean() < 0.5
    assert result.measures["folded_cells"] == 0
    if form == "RTSTRUCT":
        with pytest.raises(dm.InputError, match="belongs to the moving scan, not to the fixed scan"):
            dm.register(*scans, fixed_guide_contours=given[1], moving_guide_contours=given[0], guide_names=names)


def test_guides_that_cannot_be_used_are_named(a_chest, first):
    scans, mask, point = (a_chest.inhale, a_chest.exhale), ball(a_chest, LIVER), [LIVER]
    contours = {"fixed_guide_contours": mask, "moving_guide_contours": mask}
    for given, message in (
        ({"fixed_guide_points": point}, "Guide points were given for one scan only"),
        ({"moving_guide_contours": mask}, "Guide contours were given for one scan only"),
        ({"guide_names": "GTV"}, "without contours"),
        (contours | {"guide_names": "GTV"}, 'no guiding contour named "GTV"; it has "Label 1"'),
        (contours | {"moving_guide_contours": scans[1]}, "is no mask or label map"),
        (contours | {"moving_guide_contours": a_chest.trapped_air}, "no names in common"),
        (
            contours | {"moving_guide_contours": replace(mask, grid=replace(mask.grid, origin=(0, 0, 900)))},
            "marks nothing",
        ),
        (contours | {"method": "flow"}, "flow cannot be steered"),
        ({"start_from": first, "initial_transform": sitk.Transform()}, "can start from only one"),
    ):
        with pytest.raises(dm.InputError, match=message):
            dm.register(*scans, **given)


def test_a_result_for_other_scans_is_no_start(pair, first):
    with pytest.raises(dm.InputError, match="the other way round"):
        dm.register(pair.moving, pair.fixed, start_from=first)
    with pytest.raises(dm.InputError, match="another moving scan"):
        dm.register(pair.fixed, pair.moving[2:], start_from=first)


@pytest.mark.slow
def test_three_points_bring_a_wrong_region_of_real_ct_home(data_set):
    pair, _ = clinic.changed(real_ct.read_pair(data_set("creatis-p5-2mm")), "drowned_base")
    wrong = dm.register(pair.fixed, pair.moving)
    errors = pair.errors(wrong.transform)
    worst, region = np.argsort(-errors)[:3], errors > 4
    guides = {"fixed_guide_points": pair.fixed_points[worst], "moving_guide_points": pair.moving_points[worst]}
    result = dm.register(pair.fixed, pair.moving, start_from=wrong, **guides)
    region[worst] = False
    assert pair.errors(result.transform)[region].mean() < errors[region].mean() / 2
    assert result.measures["folded_cells"] == 0
    assert not any(point["disagrees"] for point in result.record["guides"]["points"])
