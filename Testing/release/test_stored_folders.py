"""The result, the check and the whole cycle that 0.1.0 stored open whole. Nothing here runs a solver."""

from importlib.util import find_spec

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import main
from release import study
from release.comparing import assert_is_whole, assert_same_image, read_json

pytestmark = pytest.mark.usefixtures("any_version")


def test_the_result_opens_and_is_saved_again(root):
    result, answers = dm.load(root / "result"), read_json(root / "answers.json")
    assert_is_whole(result, root / "result")
    assert set(answers["result_summary"]) <= set(result.summary())
    moved = [result.transform.TransformPoint(point) for point in answers["fixed_points"]]
    np.testing.assert_allclose(moved, answers["moving_points"], atol=1e-4)
    result.save(root / "copy")
    assert_is_whole(dm.load(root / "copy"), root / "result")


def test_the_result_carries_points_images_and_labels(root):
    result, answers = root / "result", read_json(root / "answers.json")
    fixed, moving = (np.array(answers[f"{side}_points"]) for side in ("fixed", "moving"))
    np.testing.assert_allclose(dm.apply(result, fixed, to="moving").points(), moving, atol=1e-3)
    np.testing.assert_allclose(dm.apply(result, moving, to="fixed").points(), fixed, atol=0.01)
    carried = sitk.GetArrayFromImage(dm.apply(result, root / "inputs/p2.nrrd", to="fixed").image())
    warped = sitk.GetArrayFromImage(sitk.ReadImage(result / "warped.nrrd"))
    assert np.abs(carried - warped)[2:-2, 2:-2, 2:-2].max() < 1  # HU; the scan holds whole numbers
    (tumour,) = dm.apply(result, root / "inputs/tumour.nrrd", to="moving").segments().values()
    assert sitk.GetArrayFromImage(tumour).any()


def test_checking_the_result_again_agrees_with_its_stored_check(root):
    stored, check = read_json(root / "result/qa/qa.json"), dm.qa(root / "result")
    now = {finding["measure"]: finding["value"] for finding in check.findings}
    then = {finding["measure"]: finding["value"] for finding in stored["findings"] if finding["value"] is not None}
    assert len(then) > 3
    assert {measure: now[measure] for measure in then} == pytest.approx(then, rel=1e-3, abs=1e-4)
    assert stored.keys() <= check.record.keys()
    assert stored["measures"].keys() <= check.measures.keys()
    assert check.measures["landmarks"]["count"] == 60
    assert check.record["registration"]["program_version"] == "0.1.0"


@pytest.mark.skipif(not (find_spec("matplotlib") and find_spec("jinja2")), reason="the report needs them")
def test_the_stored_check_is_replaced_only_when_asked(root):
    before = study.contents(root / "result/qa")
    assert main(["qa", str(root / "result"), "--quiet"]) == 2
    assert study.contents(root / "result/qa") == before
    assert main(["qa", str(root / "result"), "--quiet", "--overwrite"]) == 0
    assert study.contents(root / "result/qa").keys() >= before.keys()
    assert read_json(root / "result/qa/qa.json")["program_version"] == dm.__version__


def test_the_cycle_opens_and_sums_dose(root):
    cycle, record = dm.load_cycle(root / "cycle"), read_json(root / "cycle/cycle.json")
    assert (cycle.folder, cycle.labels, cycle.reference) == (root / "cycle", study.PHASES, "p0")
    assert record.items() <= cycle.record.items()
    assert cycle.warnings == tuple(record["warnings"])
    assert set(read_json(root / "answers.json")["cycle_summary"]) <= set(cycle.summary())
    for label in cycle.labels:
        assert_is_whole(cycle.result(label), root / "cycle/phases" / label)
    summed = dm.sum_dose(root / "cycle", root / "inputs/dose.nrrd", grid=root / "inputs/p0.nrrd")
    assert_same_image(summed.image(), root / "summed.nrrd", atol=0.01)


@pytest.mark.parametrize("case", ["plain", "tuned"])
def test_a_case_of_the_cohort_opens(root, case):
    assert_is_whole(dm.load(root / "cohort/cases" / case), root / "cohort/cases" / case)
