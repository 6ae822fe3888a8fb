"""What the versions up to 0.4.0 came to store besides opens whole, and is used."""

import csv
import sys

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from release import later, study
from release.cluster import a_scheduler
from release.comparing import assert_is_whole, assert_same_image, read_json

array = sitk.GetArrayFromImage


@pytest.fixture
def root(tmp_path):
    return study.unpack(tmp_path.resolve(), study.ADDED_STUDY)


def test_the_result_opens_with_its_further_outputs_and_is_saved_again(root, any_version):
    folder, answers = root / "result", read_json(root / "answers.json")
    record = read_json(folder / "result.json")
    dm.load(folder).save(root / "copy")
    for result in map(dm.load, (folder, root / "copy")):
        assert_is_whole(result, folder)
        assert set(answers["result_summary"]) <= set(result.summary())
        for name in ("inverse_displacement", "mass_change", "cone_beam_corrected", "planning_on_cone_beam"):
            assert_same_image(getattr(result, name)(), folder / f"{name}.nrrd")
        assert_same_image(result.changed_region_labels(), folder / "changed_regions.seg.nrrd")
        assert result.inverse.TransformPoint(study.SHIFT) == pytest.approx((0, 0, 0), abs=1)
        np.testing.assert_allclose(array(result.error_bound())[::9, ::9, ::9], answers["quick_bound_samples"], 1e-4)
        for name in ("changed_regions", "seams", "lung_volumes"):
            assert getattr(result, name) == record[name]
        assert (result.verdict, result.regions) == (record["check"]["verdict"], record["check"]["automatic"]["regions"])


def test_the_check_opens_with_its_bound_and_landmarks(root, any_version):
    check, record = dm.load_check(root / "result"), read_json(root / "result/qa/qa.json")
    assert record.items() <= check.record.items()
    assert (check.verdict, check.regions) == (record["verdict"], record["measures"]["automatic"]["regions"])
    assert set(read_json(root / "answers.json")["check_summary"]) <= set(check.summary())
    assert_same_image(check.error_bound(), root / "result/qa/error_bound.nrrd", atol=1e-4)
    with (root / "result/qa/automatic_landmarks.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    pairs = check.automatic_landmarks
    assert list(zip(pairs.regions, pairs.errors_mm, strict=True)) == [(r["region"], float(r["error_mm"])) for r in rows]
    assert np.median(pairs.moving - pairs.fixed, axis=0) == pytest.approx(study.SHIFT, abs=1)


def test_carrying_again_takes_the_stored_checks_bound_and_replaces_the_stored_uncertainty(root, any_version):
    path = root / "tumour.seg.nrrd.uncertainty/uncertainty.json"
    stored = read_json(path)
    tumour = root / "inputs/clear_tumour.nrrd"
    dm.apply(root / "result", tumour, to="moving", output=root / "tumour.seg.nrrd", overwrite=True)
    again = read_json(path)
    assert (again["bound"], again["program_version"]) == (stored["bound"], dm.__version__)
    assert "full check" in stored["bound"]
    assert stored.keys() <= again.keys()


@pytest.mark.usefixtures("_coarse_mid_position")
def test_the_interrupted_cycle_is_known_by_the_defaults_that_it_keeps(root, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    later.install(monkeypatch)
    before = study.contents(root / "interrupted/phases")
    last = study.run_cycle(root, "interrupted", **study.STILL).result("p2")
    assert before.items() < study.contents(root / "interrupted/phases").items()
    assert (last.settings.width, last.record["program_version"]) == (50, later.VERSION)


def test_the_cohorts_cases_are_known_by_the_defaults_that_they_keep(root, monkeypatch):
    pytest.importorskip("distributed")
    later.install(monkeypatch)
    with a_scheduler() as scheduler:
        rows = study.run_cohort(root, scheduler, **study.STILL)
    versions = [dm.load(root / "cohort/cases" / row["case"]).record["program_version"] for row in rows]
    assert versions == ["0.4.0", "0.4.0", later.VERSION]
