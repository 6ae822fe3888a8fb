"""`density-matching compare`, judged from the files that it writes."""

import base64
import json
import os
import re

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._cli.main import main
from density_matching._files.itk import image_of
from density_matching._files.landmarks import write_landmarks
from density_matching._paper.comparison import run_comparison
from density_matching._paper.pictures import figures_of
from density_matching._paper.views import scan_on
from density_matching._register.intensity import calibrate
from density_matching._report.slices import Cut

METHODS = ("weighted", "constant", "lddmm")
FIXED = "in<b>&$x$.nrrd" if os.name == "posix" else "in&$x$.nrrd"


@pytest.fixture(scope="module")
def inputs(a_small_chest, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    sitk.WriteImage(image_of(a_small_chest.inhale), folder / FIXED)
    sitk.WriteImage(image_of(a_small_chest.exhale), folder / "exhale.nrrd")
    write_landmarks(a_small_chest.inhale_landmarks, folder / "inhale.csv")
    write_landmarks(a_small_chest.exhale_landmarks, folder / "exhale.csv")
    return folder


def compare(inputs, output, *options, moving="exhale.nrrd"):
    return main(["compare", str(inputs / FIXED), str(inputs / moving), "-o", str(output), "-q", *map(str, options)])


@pytest.fixture(scope="module")
def output(inputs):
    landmarks = ("--fixed-landmarks", inputs / "inhale.csv", "--moving-landmarks", inputs / "exhale.csv")
    assert compare(inputs, inputs / "out", *landmarks, "--iterations", "8,12,12", "--strength", 0.05) == 0
    return inputs / "out"


@pytest.fixture(scope="module")
def record(output):
    return json.loads((output / "compare.json").read_text())


@pytest.mark.slow
def test_each_method_leaves_an_ordinary_result(output):
    weighted, constant, lddmm = (dm.load(output / name).settings for name in METHODS)
    assert (weighted.method, weighted.penalty, weighted.strength) == ("flow", "logistic", 0.05)
    assert (constant.method, constant.penalty, constant.strength) == ("flow", "constant", 0.05)
    assert (lddmm.method, lddmm.strength) == ("lddmm", dm.Settings(method="lddmm").sigma)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow
def test_the_measures_agree_with_the_results_files_and_the_true_masks(a_small_chest, output, record, name):
    chest, measures, result = a_small_chest, record["methods"][name], dm.load(output / name)
    found = np.array([result.transform.TransformPoint(point) for point in chest.inhale_landmarks.points.tolist()])
    error = np.linalg.norm(found - chest.exhale_landmarks.points, axis=1).mean()
    assert measures["landmark_error_mean_mm"] == pytest.approx(error, abs=1e-3)
    assert error < 0.6 * record["landmark_error_before_mm"]

    lungs, jacobian = chest.lungs.array > 0, sitk.GetArrayFromImage(result.jacobian())
    deformed = result.warped() if name == "lddmm" else result.warped_density()
    difference = sitk.GetArrayFromImage(deformed) - chest.inhale.array
    assert measures["lung_difference_hu"] == pytest.approx(np.abs(difference[lungs]).mean(), abs=2)
    assert measures["lung_bias_hu"] == pytest.approx(difference[lungs].mean(), abs=2)
    tissue = ndimage.minimum_filter(chest.inhale.array, 3) > -200
    assert measures["tissue_volume_change"] == pytest.approx(np.abs(jacobian[tissue] - 1).mean(), rel=0.15)
    finest = result.record["levels"][-1]
    assert measures["iterations_per_minute"] == pytest.approx(measures["iterations"][-1] / (finest["seconds"] / 60))


@pytest.mark.slow
def test_the_lungs_are_measured_in_each_scan(a_small_chest, record):
    lungs, millilitres = a_small_chest.lungs.array > 0, 0.6**3
    fixed, moving = record["scans"]["fixed"], record["scans"]["moving"]
    assert fixed["lung_volume_ml"] == pytest.approx(lungs.sum() * millilitres, rel=0.05)
    assert moving["lung_volume_ml"] == pytest.approx(a_small_chest.jacobian.array[lungs].sum() * millilitres, rel=0.05)
    assert fixed["lung_mass_g"] == pytest.approx((a_small_chest.inhale.array[lungs] / 1e3 + 1).sum() * 0.6**3, rel=0.1)


@pytest.mark.slow
def test_the_papers_findings_hold_on_a_chest_that_was_built_on_them(record):
    held = {claim["name"] for claim in record["claims"] if claim["held"]}
    assert held >= {"tissue_density", "lung_difference", "weighted_penalty", "lddmm_volume", "no_folds"}


@pytest.mark.slow
def test_the_page_holds_every_figure_and_names_stay_text(output):
    page = (output / "compare.html").read_text(encoding="utf-8")
    pictures = dict(re.findall(r'<img id="(\w+)" src="data:image/png;base64,([^"]+)"', page))
    assert list(pictures) == ["histograms", "images", "differences", "jacobians", "energy", "speed"]
    assert all(base64.b64decode(picture).startswith(b"\x89PNG") for picture in pictures.values())
    assert not re.search(r'(src|href)="(?!data:)', page)
    assert "&amp;$x$.nrrd" in page
    assert "<b>" not in page


@pytest.mark.slow
def test_the_pictures_show_the_right_method_the_right_way_up(a_small_chest, tmp_path):
    upside_down = a_small_chest.inhale.cropped([slice(None, None, -1)] * 3)
    comparison = run_comparison(upside_down, a_small_chest.exhale, tmp_path, "lung-ct", {"iterations": (8, 12, 12)})
    figures = figures_of(comparison)
    panels = {axes.get_title(): axes.images[0].get_array() for axes in figures["jacobians"].axes[:3]}
    points = comparison.cut.grid.points()[0]
    lungs = a_small_chest.lungs.sample(points, nearest=True) > 0
    under_lungs = (points[..., 2] < -90) & (np.abs(points[..., 0]) < 100) & ~lungs
    blueness = {title: colours[..., 2] - colours[..., 0] for title, colours in panels.items()}
    assert blueness["Weighted penalty"][lungs].mean() > 0.03
    assert blueness["LDDMM"][under_lungs].mean() < blueness["Weighted penalty"][under_lungs].mean() - 0.03
    before, weighted, _ = (axes.images[0].get_array()[..., :3].mean() for axes in figures["differences"].axes[:3])
    assert weighted < 0.7 * before


def test_padding_is_left_out_of_the_pictures_and_not_shown_as_air(a_small_chest):
    values = a_small_chest.inhale.array.copy()
    values[:5] = -3000
    cut = Cut.through(a_small_chest.inhale.grid, "coronal")
    plane = scan_on(cut, calibrate(a_small_chest.inhale.with_array(values), dm.Settings()))
    measured = a_small_chest.inhale.grid.to_indices(cut.grid.points()[0])[..., 0] > 4.99
    assert np.array_equal(np.isfinite(plane), measured)


def test_a_scan_against_itself_proves_nothing(inputs, tmp_path, capsys):
    assert compare(inputs, tmp_path, "--iterations", "0,0,0", moving=FIXED) == 0
    record = json.loads((tmp_path / "compare.json").read_text())
    untested = {claim["name"] for claim in record["claims"] if claim["held"] is None}
    assert untested >= {"lung_mass", "weighted_penalty", "lddmm_volume", "speed"}
    assert "landmark" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "refined"], "--method does not apply"),
        (["--iterations", "1,1,1,1"], "--iterations needs 3 numbers"),
        (["--fixed-landmarks", "points.csv"], "for one scan only"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(inputs, tmp_path, capsys, options, message):
    assert compare(inputs, tmp_path / "out", *options) == 2
    assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_an_earlier_comparison_is_kept(inputs, output, record, capsys):
    assert compare(inputs, output) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert json.loads((output / "compare.json").read_text()) == record
