"""The bound on carried contours and the band of carried dose, against known answers."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.special import erf

import density_matching as dm
from density_matching._cli.main import main
from density_matching._files.itk import image_of, volume_of
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from release import study
from support.planning import deformation_of, known_result, rectangle, rt_dose, rt_structures, saved, sloping_dose

GRID = Grid.of(33, 2.5, -40)
POINTS = GRID.points()
MIDDLE = POINTS[12:21, 12:21, 12:21]
RISING = Volume(50 + 0.4 * POINTS[..., 2], GRID)
BOX = Volume((np.abs(POINTS).max(axis=-1) < 11).astype(np.uint8), GRID)  # nine voxels wide
WATER = Volume(np.where(np.abs(POINTS).max(axis=-1) < 31, 0, -1000), GRID)
LEAN_BOUND = Volume(4 + 0.05 * POINTS[..., 2], GRID)


def result_of(move, number=1):
    return known_result(deformation_of(move, GRID), WATER, WATER.with_array(WATER.array + number))


def values(image, points=MIDDLE):
    return volume_of(image).sample(points)


def rows_of(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def squeezed():
    """The moving patient is 0.8 times as tall, and lies 5 mm higher."""
    return result_of(lambda points: points * [1, 1, 0.8] + [0, 0, 5])


@pytest.mark.parametrize(
    "options", [{}, {"dose_method": "energy-mass"}, {"grid": image_of(BOX.cropped([slice(11, 22)] * 3))}]
)
@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_the_bound_belongs_to_fixed_points_and_measures_the_moving_scan(squeezed, to, options):
    """On the moving scan, a dose from the fixed one is 1 / 0.8 times as steep.

    There a ball also takes the widest bound within it.
    """
    carried = dm.apply(squeezed, RISING, to=to, kind="dose", error_bound=LEAN_BOUND, **options)
    height, slope = (MIDDLE[..., 2], 0.4) if to == "fixed" else ((MIDDLE[..., 2] - 5) / 0.8, 0.5)
    middle = 50 + 0.4 * (0.8 * height + 5 if to == "fixed" else height)
    lower, upper = map(values, carried.dose_band())
    assert (upper - lower) / 2 == pytest.approx(
        slope * (4 + 0.05 * height) * (1 if to == "fixed" else 1 + 0.05 / 0.8), abs=0.002
    )
    assert (upper + lower) / 2 == pytest.approx(middle, abs=0.002)
    assert values(carried.uncertainty()) == pytest.approx(
        (upper - lower) / 2, abs=0.2 if "dose_method" in options else 0.002
    )


@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_the_band_covers_the_true_dose_under_a_wrong_map(to):
    """The truth is that nothing moves. The map is up to 9 mm off, and its bound says by how much, to the tenth."""

    def error(points):
        return 9 * np.exp(-np.sum((points - [12, 0, 0]) ** 2, axis=-1, keepdims=True) / 1250) * [0.8, 0, 0.6]

    wrong = result_of(lambda points: points + error(points))
    dose = Volume(30 * (1 - erf((np.linalg.norm(POINTS, axis=-1) - 16) / 5.5)), GRID)
    bound = Volume(1.1 * np.linalg.norm(error(POINTS), axis=-1), GRID)
    carried = dm.apply(wrong, dose, to=to, error_bound=bound, grid=dose, structures={"Box": BOX})
    missed = np.abs(sitk.GetArrayFromImage(carried.image()) - dose.array)
    lower, upper = map(sitk.GetArrayFromImage, carried.dose_band())
    assert missed.max() > 35
    assert np.maximum(lower - dose.array, dose.array - upper).max() < 1
    assert sitk.GetArrayFromImage(carried.uncertainty()).max() < 1.25 * missed.max()
    curves = carried.histograms()["Box"]
    truth = 100 * (dose.array[BOX.array > 0][:, None] >= curves["dose"]).mean(axis=0)
    assert np.abs(curves["volume_percent"] - truth).max() > 10
    assert np.all((curves["volume_percent_lower"] <= truth) & (truth <= curves["volume_percent_upper"]))


@pytest.mark.parametrize(("to", "lowest"), [("fixed", -20), ("moving", -2.5)])
def test_a_contour_gets_the_bound_of_its_fixed_points(squeezed, to, lowest, tmp_path):
    carried = dm.apply(squeezed, BOX, to=to, error_bound=LEAN_BOUND, output=tmp_path / "box.seg.nrrd")
    inside, bound = sitk.GetArrayFromImage(carried.image()) > 0, sitk.GetArrayFromImage(carried.uncertainty())
    box = tuple(slice(each.min(), each.max() + 1) for each in np.nonzero(inside))
    shell = inside.copy()
    shell[box][1:-1, 1:-1, 1:-1] = False
    height = POINTS[..., 2] if to == "fixed" else (POINTS[..., 2] - 5) / 0.8
    assert POINTS[inside][:, 2].min() == lowest
    assert bound == pytest.approx(shell * (4 + 0.05 * height), abs=1e-3)
    (row,) = rows_of(tmp_path / "box.seg.nrrd.uncertainty/surfaces.csv")
    assert float(row["max_mm"]) == pytest.approx(4 + 0.05 * height[inside].max(), abs=1e-3)
    assert float(row["max_at_s_mm"]) == POINTS[inside][:, 2].max()
    assert f"Label 1: median {np.median(bound[shell]):.1f} mm" in "".join(carried.summary())


def test_beyond_a_given_bound_and_where_it_is_undefined_the_widest_holds(squeezed):
    small = LEAN_BOUND.cropped([slice(None), slice(None), slice(16)])
    holed = small.with_array(np.where(small.grid.points()[..., 1] > 0, np.nan, small.array))
    bound = dm.apply(squeezed, BOX, to="fixed", error_bound=holed).uncertainty()
    assert values(bound, [[-10, -5, 0], [-10, 5, 0], [10, -5, 0]]) == pytest.approx([4, 6, 6])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"error_bound": 3}, 0.4 * (3 + 3) / 3),
        ({"error_bound": {1: 2, "2": 5}, "weights": {"reference": 5, "1": 3, "2": 2}}, 0.4 * (0.3 * 2 + 0.2 * 5)),
        ({"error_bound": {"2": "5"}, "partial": True}, 0.4 * 5),
    ],
)
def test_the_phases_bands_add_up_and_the_reference_has_none(options, expected):
    results = [result_of(lambda points, z=z: points + np.array([0, 0, z]), z) for z in (2, 5)]
    summed = dm.sum_dose(results, dict.fromkeys(("reference", "1", "2"), RISING), **options)
    assert values(summed.uncertainty()) == pytest.approx(expected, abs=0.002)


def test_histograms_of_a_linear_dose(squeezed, tmp_path):
    """Through the box the dose runs evenly from 52 - 3.6 to 52 + 3.6, and it is uncertain by 0.4 x 2.5."""
    pytest.importorskip("matplotlib")
    fine = Grid.of((90, 9, 9), (0.25, 2.5, 2.5), (-10, -10, -11.125))
    masks = {"=GTV $1": Volume(np.ones(fine.shape, dtype=np.uint8), fine)}
    carried = dm.apply(squeezed, RISING, to="fixed", error_bound=2.5, structures=masks, output=tmp_path / "dose.nrrd")
    folder = tmp_path / "dose.nrrd.uncertainty"
    assert carried.uncertainty_folder == folder
    curves, (metrics,) = rows_of(folder / "dvh.csv"), rows_of(folder / "dvh_metrics.csv")
    doses = np.array([float(row["dose"]) for row in curves])
    for side, shift in (("", 0), ("_lower", -1), ("_upper", 1)):
        shares = [float(row[f"volume_percent{side}"]) for row in curves]
        assert shares == pytest.approx(100 * np.clip((55.6 + shift - doses) / 7.2, 0, 1), abs=0.6)
        assert float(metrics[f"mean{side}"]) == pytest.approx(52 + shift, abs=0.002)
        assert float(metrics[f"d95{side}"]) == pytest.approx(48.4 + 0.36 + shift, abs=0.05)
    assert (metrics["structure"], float(metrics["volume_ml"])) == ("'=GTV $1", pytest.approx(2.25**3, abs=0.001))
    assert 20 in doses
    assert (folder / "dvh.png").read_bytes().startswith(b"\x89PNG")
    assert values(sitk.ReadImage(folder / "dose_uncertainty.nrrd")) == pytest.approx(1, abs=0.002)


def test_dicom_structures_must_lie_on_the_target_scan(pair, tmp_path):
    dose = saved(tmp_path, rt_dose(sloping_dose, pair.frames["moving"]))
    boxes = {"Near": (-5, 5), "Wide": (-45, 5)}
    contours = {name: [rectangle(x, (-5, 5), z) for z in (-1.25, 1.25)] for name, x in boxes.items()} | {"None": []}
    right, wrong = (saved(tmp_path, rt_structures(contours, frame)) for frame in pair.frames.values())
    carried = dm.apply(pair.result, dose, to="fixed", structures=right, error_bound=1)
    near = carried.measures["uncertainty"]["structures"][0]
    assert near["mean"] == pytest.approx(sloping_dose(pair.to["moving"]([0, 0, 0])), abs=0.25)
    assert near["mean_upper"] - near["mean"] == pytest.approx(np.linalg.norm([0.1, 0.2, 0.3]), abs=0.002)
    assert carried.measures["uncertainty"]["unit"] == "Gy"
    assert list(carried.histograms()) == ["Near", "Wide"]
    assert [text in " ".join(carried.warnings) for text in ('of "Wide" lies beyond', '"None" is empty')] == [True] * 2
    with pytest.raises(dm.InputError, match="belongs to the moving scan"):
        dm.apply(pair.result, dose, to="fixed", structures=wrong)
    with pytest.raises(dm.InputError, match="has the grid of the moving scan"):
        dm.apply(pair.result, dose, to="fixed", error_bound=Volume(np.ones((34, 54, 50)), pair.grids["moving"]))


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (WATER, {"error_bound": 2}, "carried as image, so --error-bound has no effect"),
        (BOX, {"error_bound": -1}, "from 0 to 500 mm"),
        (BOX, {"error_bound": "nan"}, "from 0 to 500 mm"),
        (BOX, {"error_bound": Volume(POINTS[..., 0], GRID)}, "is no error bound"),
        (BOX, {"error_bound": 2, "uncertainty": False}, "leave out one"),
        (BOX, {"kind": "labels", "structures": BOX}, "--structures has no effect"),
        (RISING, {"structures": LEAN_BOUND}, "no mask or label map"),
    ],
)
def test_what_cannot_be_meant_is_refused(squeezed, given, options, message):
    with pytest.raises(dm.InputError, match=message):
        dm.apply(squeezed, given, to="fixed", **options)


def test_the_folder_is_never_replaced_unasked_and_never_outlives_its_output(squeezed, tmp_path):
    output, folder = tmp_path / "box.nrrd", tmp_path / "box.nrrd.uncertainty"
    dm.apply(squeezed, BOX, to="fixed", output=output, uncertainty=False)
    assert list(tmp_path.iterdir()) == [output]
    dm.apply(squeezed, BOX, to="fixed", output=output, overwrite=True, error_bound=3)
    first = (folder / "uncertainty.json").read_text()
    (folder / "notes.txt").write_text("mine")
    output.unlink()  # as a script does that knows of no folder
    with pytest.raises(dm.InputError, match="already holds"):
        dm.apply(squeezed, BOX, to="moving", output=output, error_bound=2)
    again = dm.apply(squeezed, BOX, to="moving", output=output)
    assert (output.is_file(), (folder / "uncertainty.json").read_text()) == (True, first)
    assert "is not of this output" in again.warnings[0]
    dm.apply(squeezed, BOX, to="moving", output=output, overwrite=True, uncertainty=False)
    assert sorted(each.name for each in folder.iterdir()) == ["notes.txt", "uncertainty.json"]
    assert "missing" in json.loads((folder / "uncertainty.json").read_text())


def test_an_old_result_is_checked_now_or_says_why_not(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(root := study.unpack(tmp_path.resolve()))
    tumour, dose = "inputs/tumour.nrrd", "inputs/dose.nrrd"
    carried = dm.apply("result", tumour, to="fixed")
    bound, own = sitk.GetArrayFromImage(carried.uncertainty()), sitk.GetArrayFromImage(dm.load("result").error_bound())
    assert bound.max() > 1
    assert bound[bound > 0] == pytest.approx(own[bound > 0], abs=1e-3)

    shutil.move(root / "inputs/p2.nrrd", root / "moved.nrrd")
    assert main(["apply", "result", tumour, "--to", "moving", "-o", "out/tumour.nrrd"]) == 0
    assert "No uncertainty is given. The result holds no error bound" in capsys.readouterr().out
    assert [each.name for each in (root / "out").iterdir()] == ["tumour.nrrd"]
    assert dm.apply("result", tumour, to="moving", moving="moved.nrrd").measures["uncertainty"]["surfaces"]
    summing = ["sum-dose", "result", "--static-dose", dose, "--structures", tumour, "--overwrite", "-o", "sum.nrrd"]
    assert main(summing) == 0
    assert "histograms have no bands" in capsys.readouterr().err
    assert list(rows_of(root / "sum.nrrd.uncertainty/dvh.csv")[0]) == ["structure", "dose", "volume_percent"]
    assert main([*summing, "--phase-bound", "1", "3"]) == 0
    assert "by a given bound of 3 mm" in capsys.readouterr().out
    assert rows_of(root / "sum.nrrd.uncertainty/dvh_metrics.csv")[0]["structure"] == "tumour"


def test_the_full_check_is_preferred_if_it_is_of_this_map(squeezed, tmp_path):
    root = study.unpack(tmp_path.resolve())
    folder, tumour = root / "result", root / "inputs/tumour.nrrd"
    check = dm.qa(folder)
    full = check.error_bound()
    quick = full + 1
    sitk.WriteImage(quick, folder / "error_bound.nrrd")

    def is_bound(expected, **options):
        carried = dm.apply(folder, tumour, to="fixed", **options)
        found = sitk.GetArrayFromImage(carried.uncertainty())
        return found.any() and np.allclose(found[found > 0], sitk.GetArrayFromImage(expected)[found > 0], atol=1e-3)

    def store(record):
        (folder / "qa").mkdir(exist_ok=True)
        (folder / "qa/qa.json").write_text(json.dumps(record))
        sitk.WriteImage(full, folder / "qa/error_bound.nrrd")

    assert is_bound(quick)
    assert is_bound(full, error_bound=check)
    record = check.record
    record["verdict"]["outside_tolerance"] = True
    store(record)
    assert is_bound(full)
    assert "outside tolerance" in dm.apply(folder, tumour, to="moving").warnings[-1]
    with pytest.raises(dm.InputError, match="is of another map"):
        dm.apply(squeezed, BOX, to="fixed", error_bound=folder / "qa")
    record["inputs"]["field"]["sha256"] = "0"
    store(record)
    assert is_bound(quick)


@pytest.mark.parametrize(("highest", "expected"), [(60, "0.00 (0.00 to 0.00)"), (6000, "0 (0 to 0)")])
def test_doses_in_the_summary_are_plain_numbers(highest, expected):
    """The box lies in the far tail of the dose."""
    dose = Volume(np.where(POINTS[..., 2] > 30, highest, 7.4e-8), GRID)
    carried = dm.apply(result_of(lambda points: points), dose, to="fixed", structures=[BOX], error_bound=2)
    summary = "\n".join(carried.summary())
    assert f"D95 {expected}" in summary
    assert not re.search(r"\de[-+]\d", summary)
