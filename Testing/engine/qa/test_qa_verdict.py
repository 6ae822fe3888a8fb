"""The verdict and the bound as users meet them: in results, saved checks, exit statuses and commissioning."""

import json
import shutil

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._cli.main import main
from density_matching._commission.cases import own_cases
from density_matching._files.itk import field_of, image_of, volume_of
from density_matching._files.landmarks import read_landmarks
from density_matching._qa.verdict import verdict_of
from density_matching._register.anatomy import Anatomy
from density_matching._register.intensity import calibrate
from support.chests import QUICK, stored_as
from support.planted_faults import with_push
from support.real_ct import mapped

CENTRE = (75.0, 15.0, -10.0)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, a_small_chest):
    """The fixed scan is stored with unusual axes."""
    folder, chest = tmp_path_factory.mktemp("verdict"), a_small_chest
    sitk.WriteImage(stored_as(image_of(chest.inhale), (2, 0, 1), (True, False, True)), folder / "fixed.nrrd")
    sitk.WriteImage(image_of(chest.exhale), folder / "moving.nrrd")
    sitk.WriteImage(field_of(with_push(chest.deformation, CENTRE, (0, 9, 12), 24)), folder / "wrong.nrrd")
    return folder


def run(folder, *words):
    return main([str(folder / word) if word.endswith(".nrrd") else word for word in map(str, words)] + ["-q"])


def value_at(image, point):
    return image[image.TransformPhysicalPointToIndex(point)]


def test_a_saved_check_holds_the_bound_the_landmarks_and_the_verdict(folder, tmp_path, capsys):
    inputs = ("--fixed", "fixed.nrrd", "--moving", "moving.nrrd", "--field", "wrong.nrrd")
    assert run(folder, "qa", *inputs, "-o", tmp_path, "--strict") == 3
    check, fixed = dm.load_check(tmp_path), sitk.ReadImage(folder / "fixed.nrrd")
    assert capsys.readouterr().out.splitlines()[:-1] == check.summary()
    assert check.summary()[0].startswith("The map cannot be relied on in the left lung")
    assert check.summary()[0] in (tmp_path / "report.html").read_text("utf-8").partition("<h2>")[0]
    for bound in (check.error_bound(), sitk.ReadImage(tmp_path / "error_bound.nrrd")):
        assert bound.IsSameImageGeometryAs(fixed)
        assert value_at(bound, CENTRE) > 10 > 4 > value_at(bound, (-75.0, 15.0, -10.0))
    reasons = sitk.ReadImage(tmp_path / "error_bound_reasons.seg.nrrd")
    assert "automatic landmarks" in reasons.GetMetaData(f"Segment{value_at(reasons, CENTRE) - 1}_Name")

    grid = volume_of(fixed).grid
    starts, ends = (read_landmarks(tmp_path / f"automatic_{role}.mrk.json", grid) for role in ("fixed", "moving"))
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(folder / "wrong.nrrd", sitk.sitkVectorFloat64))
    errors = np.linalg.norm(mapped(field, starts.points) - ends.points, axis=1)
    np.testing.assert_allclose(check.automatic_landmarks.errors_mm, errors, atol=0.01)
    assert starts.labels[0] == "automatic-1"

    (tmp_path / "qa.json").write_text("[]")
    with pytest.raises(dm.InputError, match="damaged"):
        dm.load_check(tmp_path)


def test_register_ends_with_a_check_that_a_script_can_stop_at(folder, tmp_path, capsys):
    scans = ("register", "fixed.nrrd", "moving.nrrd", "--strict")
    assert run(folder, *scans, "-o", tmp_path / "good") == 0
    assert "Quick check: The map can be relied on" in capsys.readouterr().out
    assert run(folder, *scans, "-o", tmp_path / "bad", "--iterations", "0,0,0,0", "--alignment", "none") == 3
    good, bad = dm.load(tmp_path / "good"), dm.load(tmp_path / "bad")
    assert bad.verdict["level"] >= 3 > good.verdict["level"]
    base = (-70.0, 20.0, -50.0)
    assert value_at(bad.error_bound(), base) > 8 > 4 > value_at(good.error_bound(), base)

    earlier = shutil.copytree(tmp_path / "good", tmp_path / "earlier")
    (earlier / "error_bound.nrrd").unlink()
    (earlier / "result.json").write_text(json.dumps({key: v for key, v in good.record.items() if key != "check"}))
    assert dm.load(earlier).verdict is None
    assert value_at(dm.load(earlier).error_bound(), base) == pytest.approx(value_at(good.error_bound(), base), abs=0.01)


def test_the_check_and_the_inverse_are_computed_late_and_once(a_small_chest, tmp_path):
    result = dm.register(a_small_chest.inhale, a_small_chest.exhale, **QUICK)
    contents, _ = contents_of(result), result.transform
    assert "quick_check" not in vars(contents)
    result.save(tmp_path)
    assert "inverse" not in vars(contents)
    assert contents.inverse is contents.inverse


def test_what_qualifies_one_region_cannot_be_read_into_the_next():
    row = {"status": "within tolerance", "level": 2, "checked_bound_mm": 3.0, "limit_mm": 4.5, "apparent_error_mm": 2}
    rows = [
        row | {"region": "Bone", "kind": "bone", "checked_percent": 70, "apparent_error_mm": 8},
        row | {"region": "Other soft tissue", "kind": "soft tissue", "checked_percent": 57},
        row | {"region": "Tumour", "kind": "segment", "checked_percent": 100},
    ]
    assert verdict_of({"regions": rows, "wide_percent": {}}, [])["sentence"].startswith(
        "The map can be relied on to about 3 mm in bone (70 % of it checked, one place may be 8 mm off), "
        "other soft tissue (57 % of it checked) and the segment Tumour: TG-132 level 2"
    )


def test_the_known_maps_of_a_users_scan_are_true(a_small_chest):
    scan = calibrate(a_small_chest.inhale, dm.Settings())
    for case in own_cases(scan, Anatomy(scan)):
        known = case.make()
        fixed, transform = (
            image_of(known.fixed),
            sitk.DisplacementFieldTransform(sitk.Cast(field_of(known.truth), sitk.sitkVectorFloat64)),
        )
        warped, unwarped = (
            sitk.GetArrayFromImage(sitk.Resample(image_of(known.moving), fixed, each, sitk.sitkBSpline, -1000))
            for each in (transform, sitk.Transform())
        )
        solid = known.fixed.array > -200
        assert np.abs(warped - known.fixed.array)[solid].mean() < 14  # the noise alone gives 12
        assert np.abs(unwarped - known.fixed.array)[solid].mean() > 30


@pytest.mark.slow
def test_commissioning_passes_what_works_and_fails_settings_that_do_nothing(folder, tmp_path):
    status = run(folder, "commission", "fixed.nrrd", "-o", tmp_path, "--chest-voxel", 6, "--strict")
    record = json.loads((tmp_path / "commissioning.json").read_text())
    assert [case["subject"] for case in record["cases"]] == ["Generated chest"] * 5 + ["Your scan"] * 3
    deep = record["cases"].pop(4)  # more than voxels of 6 mm can be expected to follow
    assert status == (3 if deep["faults"] else 0)
    assert all(case["status"] == "within tolerance" and case["planted_error_found"] for case in record["cases"])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert record["headline"] in page
    assert folder.name not in page + json.dumps(record)
    idle = dm.commission(chest_voxel=8, iterations=(0, 0, 0, 0), alignment="none")
    assert idle.outside_tolerance
    assert idle.cases[0]["mean_mm"] == pytest.approx(np.linalg.norm((10, 5, 15)), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"chest_voxel": 0}, "from 1 to 8"), ({"series": "2"}, "without a scan"), ({"preset": "cbct"}, "Hounsfield")],
)
def test_commissioning_refuses_what_it_cannot_test(options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.commission(**options)
