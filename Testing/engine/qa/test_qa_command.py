"""`density-matching qa`, its files and its report."""

import csv
import html
import json
import re
import shlex
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import build_parser, main
from density_matching._cli.options import changed_settings
from density_matching._files.itk import image_of
from density_matching._files.landmarks import write_landmarks
from density_matching._qa.inputs import read_limits
from density_matching._values.landmarks import Landmarks
from support.browser import visit
from support.planning import known_result, save_ct
from support.real_ct import mapped

pytestmark = pytest.mark.usefixtures("one_search_a_pair")

HOSTILE = '=1+1<img src="missing.png"><script>alert(1)</script>'


def run(*words):
    return main(["qa", *map(str, words), "-q"])


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def patient(tmp_path_factory, a_small_chest):
    """A folder, named after the patient as are the landmarks, with the inputs and a result in out/."""
    folder, chest = tmp_path_factory.mktemp("Jane_Roe"), a_small_chest
    for name, volume in (("fixed", chest.inhale), ("moving", chest.exhale), ("lungs", chest.lungs)):
        sitk.WriteImage(image_of(volume), folder / f"{name}.nrrd")
    labels = (HOSTILE, *(f"Jane_Roe-{number}" for number in range(2, 61)))
    write_landmarks(Landmarks(chest.inhale_landmarks.points, labels), folder / "fixed.csv")
    write_landmarks(Landmarks(chest.exhale_landmarks.points, labels), folder / "moving.csv")
    landmarks = {"fixed_landmarks": folder / "fixed.csv", "moving_landmarks": folder / "moving.csv"}
    dm.register(folder / "fixed.nrrd", folder / "moving.nrrd", width=60, **landmarks).save(folder / "out")
    return folder


@pytest.fixture(scope="module")
def report(patient):
    lungs = patient / "lungs.nrrd"
    assert (
        run(patient / "out", "--segment", HOSTILE, lungs, lungs, "--inverse-consistency", "--tolerance", "dice=0.99")
        == 0
    )
    return patient / "out" / "qa"


def test_a_result_brings_its_scans_and_landmarks(report, patient):
    record = json.loads((report / "qa.json").read_text())
    expected = dm.load(patient / "out").measures["landmark_error_mean_mm"]
    assert record["format_version"] == 1
    own_change = dm.load(patient / "out").measures["own_lung_mass_change_percent"]
    assert record["measures"]["lung_mass"]["own_change_percent"] == pytest.approx(own_change, abs=0.1)
    assert record["measures"]["landmarks"]["mean_mm"] == pytest.approx(expected)
    findings = {row["measure"]: row for row in rows_of(report / "findings.csv")}
    assert float(findings["landmark_error_mm"]["value"]) == pytest.approx(expected, abs=1e-6)
    assert (findings["dice"]["limit"], findings["dice"]["status"]) == ("0.99", "outside tolerance")
    assert findings["inverse_consistency_mm"]["status"] == "not measured"  # a symmetric map agrees with itself
    assert len(rows_of(report / "landmark_errors.csv")) == 60


def test_nothing_names_the_patient_or_approves(report):
    for path in report.iterdir():
        assert not re.search(b"Jane_Roe|approved", path.read_bytes()), path.name


def test_typed_names_stay_text_in_tables(report):
    assert rows_of(report / "segment_overlap.csv")[0]["name"] == "'" + HOSTILE
    assert rows_of(report / "landmark_errors.csv")[0]["label"] == "'" + HOSTILE
    assert rows_of(report / "jacobian_regions.csv")[-1]["region"] == "'" + HOSTILE


def test_the_report_gives_a_command_with_the_settings_of_the_run(report, patient):
    command = re.search('<pre id="command">(.*)</pre>', (report / "report.html").read_text("utf-8"))[1]
    arguments = build_parser().parse_args(shlex.split(html.unescape(command))[1:])
    assert dm.Settings(**changed_settings(arguments)) == dm.load(patient / "out").settings


@pytest.mark.slow
def test_the_report_in_a_browser(report):
    seen = visit(
        report / "report.html",
        """({widths: [...document.images].map(image => image.naturalWidth), scripts: document.scripts.length,
            first: document.querySelector('h2').innerText, worst: document.querySelector('#findings td').innerText})""",
    )
    assert (seen.requests, seen.errors) == ([], [])
    assert len(seen.value["widths"]) >= 6
    assert min(seen.value["widths"]) > 500
    assert (seen.value["scripts"], seen.value["first"], seen.value["worst"]) == (0, "Findings", f"Dice: {HOSTILE}")


@pytest.mark.slow
def test_the_browser_would_notice_a_request(tmp_path):
    (tmp_path / "page.html").write_text('<img src="missing.png">')
    seen = visit(tmp_path / "page.html", "1")
    assert seen.requests == [(tmp_path / "missing.png").as_uri()]
    assert seen.errors


def test_a_field_of_simpleitk_demons(patient, a_small_chest, tmp_path, capsys):
    fixed, moving = (sitk.ReadImage(patient / name, sitk.sitkFloat32) for name in ("fixed.nrrd", "moving.nrrd"))
    demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
    demons.SetNumberOfIterations(20)
    field = demons.Execute(fixed, moving)
    sitk.WriteImage(field, tmp_path / "demons.nii.gz")
    inputs = [f"--{role}={patient / role}.nrrd" for role in ("fixed", "moving")]
    inputs += [f"--{role}-landmarks={patient / role}.csv" for role in ("fixed", "moving")]
    assert (
        run(*inputs, "--field", tmp_path / "demons.nii.gz", "-o", tmp_path / "qa", "--patient", "A <b>", "--show-paths")
        == 0
    )

    moved = mapped(sitk.DisplacementFieldTransform(field), a_small_chest.inhale_landmarks.points)
    expected = np.linalg.norm(moved - a_small_chest.exhale_landmarks.points, axis=1).mean()
    printed = capsys.readouterr().out
    assert f"Mean landmark error: {expected:.2f} mm" in printed
    assert re.search("Axes, signs and units: .* within tolerance", printed)
    page = (tmp_path / "qa" / "report.html").read_text("utf-8")
    assert "Registration check: A &lt;b&gt;" in page
    assert str((patient / "fixed.nrrd").resolve()) in page
    assert "Jane_Roe-2<" in page


def test_a_dicom_registration_is_held_to_its_scans(a_small_chest, tmp_path):
    chest, folder = a_small_chest, tmp_path / "Jane_Roe"
    scans = save_ct(folder / "fixed", chest.inhale, "2.25.1"), save_ct(folder / "moving", chest.exhale, "2.25.1")
    dm.export_dicom(known_result(chest.deformation, *scans), folder / "reg.dcm")
    inputs = {"fixed": folder / "fixed", "moving": folder / "moving", "field": folder / "reg.dcm"}
    landmarks = {"fixed_landmarks": chest.inhale_landmarks, "moving_landmarks": chest.exhale_landmarks}
    assert dm.qa(**inputs, **landmarks).measures["landmarks"]["max_mm"] < 0.1
    with pytest.raises(dm.InputError, match="other way round"):
        dm.qa(**inputs, reverse_field=folder / "reg.dcm")

    sitk.WriteImage(image_of(chest.inhale), folder / "fixed.nrrd")
    sitk.WriteImage(image_of(chest.exhale), folder / "moving.nrrd")
    check = dm.qa(fixed=folder / "fixed.nrrd", moving=folder / "moving.nrrd", field=folder / "reg.dcm")
    assert "which scan is which in the field" in check.warnings[0]
    assert "Jane_Roe" not in json.dumps(check.record)


def test_inputs_that_have_moved(patient, tmp_path):
    out = shutil.copytree(patient / "out", tmp_path / "out")
    record = json.loads((out / "result.json").read_text())
    for role in ("fixed", "fixed_landmarks"):
        record["inputs"][role] |= {"path": str(tmp_path / "gone"), "name": "inputs/fixed.nrrd"}
    (out / "result.json").write_text(json.dumps(record))
    with pytest.raises(dm.InputError, match=r"no longer at .*--fixed"):
        dm.qa(out)
    with pytest.raises(dm.InputError, match="is not the fixed scan of this result"):
        dm.qa(out, fixed=patient / "moving.nrrd")
    check = dm.qa(out, fixed=shutil.copy(patient / "fixed.nrrd", tmp_path / "here.nrrd"))
    assert check.findings[0]["status"] == "not measured"
    assert "--fixed-landmarks" in check.warnings[0]

    (out / "inputs").mkdir()
    shutil.copy(patient / "fixed.nrrd", out / "inputs")
    assert dm.qa(out).measures == check.measures


def test_a_report_of_a_field_that_misses_the_scans(a_small_chest, tmp_path):
    chest = a_small_chest
    check = dm.qa(fixed=chest.inhale, moving=chest.exhale, field=sitk.TranslationTransform(3, (900, 0, 0)))
    check.save(tmp_path)
    assert "TG-132 level 4" in (tmp_path / "report.html").read_text("utf-8")
    assert next(each for each in check.findings if each["measure"] == "coverage_percent")["value"] == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give a result folder"),
        ("--fixed fixed.nrrd -o new", "all three of"),
        ("out", "--overwrite"),
        ("nowhere", "does not exist"),
        ("fixed.nrrd", "is a file"),
        ("out -o new --field out/displacement.nrrd", "has its own field"),
        ("--fixed fixed.nrrd --moving moving.nrrd --field lungs.nrrd -o new", "not a displacement field"),
        ("out -o new --fixed-landmarks fixed.csv", "one scan only"),
        ("out -o new --segment lungs.nrrd", "has 0 masks"),
        ("out -o new --segment a lungs.nrrd --segment a lungs.nrrd", "Two segments"),
        ("out -o new --segment a fixed.nrrd", "no mask"),
        ("out -o new --threads 0", "--threads must be from 1"),
        ("out -o new --tolerance dice=80", "from 0 to 1"),
        ("out -o new --tolerance residual_hu=nan", "of 0 or more"),
        ("out -o new --tolerance dise=0.8", "not a tolerance"),
        ("out -o new --tolerance dice", "a name and a number"),
        ("out -o new --tolerances fixed.csv", "measure and limit"),
    ],
)
def test_bad_input_gets_one_sentence_and_writes_nothing(words, message, patient, report, monkeypatch, capsys):
    monkeypatch.chdir(patient)
    before = sorted(patient.rglob("*"))
    assert run(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert sorted(patient.rglob("*")) == before


def test_the_registration_in_the_other_direction_keeps_to_its_threads(patient, tmp_path, monkeypatch):
    def stop(fixed, moving, settings, *_):
        raise dm.Cancelled(settings.threads)

    monkeypatch.setattr("density_matching._qa.consistency.register_volumes", stop)
    scans = [f"--{role}={patient / role}.nrrd" for role in ("fixed", "moving")]
    for given in ([patient / "out"], [*scans, "--field", patient / "out/displacement.nrrd"]):
        with pytest.raises(dm.Cancelled, match=r"^3$"):
            run(*given, "-o", tmp_path, "--inverse-consistency", "--threads", 3)


def test_a_transform_in_place_of_a_result_is_refused():
    with pytest.raises(dm.InputError, match="give a Result or its folder"):
        dm.qa(sitk.TranslationTransform(3))


def test_a_label_map_of_several_organs_is_not_taken_for_one_segment(patient, a_small_chest):
    labels = a_small_chest.lungs.with_array(a_small_chest.lungs.array + 2 * a_small_chest.tumour.array)
    with pytest.raises(dm.InputError, match="values from 1 to 2"):
        dm.qa(patient / "out", segments={"Organs": labels})


def test_a_clinics_tolerances_as_a_spreadsheet_saves_them(tmp_path):
    path = tmp_path / "limits.csv"
    path.write_text("Our limits\nMeasure;Limit\nDice;0,85\nLandmark error (mm);2\n", encoding="utf-16")
    assert read_limits(path) == {"dice": 0.85, "landmark_error_mm": 2}
    path.write_text("measure,limit\ndice,0.8\ndice,0.9\n")
    with pytest.raises(dm.InputError, match="second time on line 3"):
        read_limits(path)


def test_a_fresh_result_is_judged_as_it_is_written_and_its_guides_are_accounted_for(patient, tmp_path):
    lungs = patient / "lungs.nrrd"
    result = dm.register(patient / "fixed.nrrd", patient / "moving.nrrd", fixed_mask=lungs, free_mask=lungs)
    result.save(tmp_path)
    stored = dm.qa(tmp_path, inverse_consistency=True)
    assert dm.qa(result).record["inputs"]["field"]["sha256"] == stored.record["inputs"]["field"]["sha256"]
    assert stored.warnings[0] == "The registration in the other direction ran without the free mask of this result."
