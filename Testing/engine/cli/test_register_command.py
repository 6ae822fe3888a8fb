import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._cli.main import main
from density_matching._pair import register
from density_matching._values.settings import PARAMETERS
from support.chests import pair_of
from support.real_ct import Pair, read_points

QUICK = ["--iterations", "40,40,20,5", "--resolution", "5"]


@pytest.fixture
def pair(a_small_chest, tmp_path, monkeypatch):
    """Written as fixed.nrrd and moving.nii.gz, with landmarks, in the current folder."""
    pair, folder = pair_of(a_small_chest), tmp_path / "Lünge 肺 test"
    folder.mkdir()
    monkeypatch.chdir(folder)
    sitk.WriteImage(pair.fixed, "fixed.nrrd")
    sitk.WriteImage(pair.moving, "moving.nii.gz")
    for name, points in (("fixed", pair.fixed_points), ("moving", pair.moving_points)):
        np.savetxt(f"{name}.csv", points, delimiter=",", header="x_lps_mm,y_lps_mm,z_lps_mm", comments="")
    return pair


def command_after(preamble):
    return [
        sys.executable,
        "-c",
        f"import sys\n{preamble}\nfrom density_matching._cli.main import main\nsys.exit(main())",
    ]


def run_script(preamble, *arguments, **options):
    return subprocess.run([*command_after(preamble), *arguments], capture_output=True, text=True, **options)


def written_error(pair, folder):
    field = sitk.ReadImage(f"{folder}/displacement.nrrd", sitk.sitkVectorFloat64)
    return pair.errors(sitk.DisplacementFieldTransform(field)).mean()


def test_the_summary_goes_to_standard_output_and_progress_to_standard_error(pair, capfd):
    landmarks = ["--fixed-landmarks", "fixed.csv", "--moving-landmarks", "moving.csv"]
    out = str(Path.cwd() / "Ergebnis 肺")
    assert main(["register", "fixed.nrrd", "moving.nii.gz", "-o", out, *landmarks, *QUICK]) == 0
    printed = capfd.readouterr()
    assert f"Landmark error: mean {written_error(pair, out):.2f} mm" in printed.out
    assert all(part in printed.out for part in ("Jacobian in the body: 0.", "Folded voxels: 0", "Time: "))
    assert "Matching, pass 1" in printed.err
    assert "Matching" not in printed.out


def test_a_check_that_begins_beside_the_solve_finds_what_a_later_one_does(pair, monkeypatch):
    searches, begin = [], register.begin_search
    monkeypatch.setattr(register, "begin_search", lambda *given: searches.append(begin(*given)) or searches[-1])
    monkeypatch.setattr(register, "tightest_limit", lambda: None)
    for threads in "12":
        assert main(["register", "fixed.nrrd", "moving.nii.gz", "-o", threads, "--threads", threads, *QUICK]) == 0
    assert len(searches) == 1
    in_turn, beside = (dm.load(folder).record for folder in "12")
    for key in ("check", "measures", "changed_regions", "seams", "lung_volumes", "warnings"):
        assert beside[key] == in_turn[key], key


def test_every_setting_has_a_flag_that_reaches_the_record(pair):
    flags = "--preset lung-ct-fast --threshold -350 --no-density-action --penalty constant --strength auto --threads 1"
    assert main(["register", "fixed.nrrd", "moving.nii.gz", "-o", "out", *flags.split(), *QUICK]) == 0
    settings = dm.load("out").record["settings"]
    expected = {"threshold": -350, "density_action": False, "penalty": "constant", "strength": 0.2, "threads": 1}
    assert settings.items() >= expected.items()
    assert settings.keys() == PARAMETERS.keys()


def write(name, values):
    sitk.WriteImage(sitk.GetImageFromArray(values), name)


@pytest.mark.parametrize(
    ("scan", "flags", "words"),
    [
        ("absent.nrrd", "", "absent.nrrd does not exist"),
        ("fixed.csv", "", "fixed.csv is not a NRRD"),
        ("flat.nrrd", "", "flat.nrrd is 2D"),
        ("constant.nrrd", "", "constant.nrrd is constant"),
        ("nan.nrrd", "", "nan.nrrd holds only NaN"),
        ("padding.nrrd", "", "padding.nrrd holds nothing but padding"),
        ("moving.nii.gz", "--lung-penalty -1", "--lung-penalty must be from 0 to 1000, not -1"),
        ("moving.nii.gz", "--strength 0,5", "--strength: must be a number, with a point for decimals, not '0,5'"),
        ("moving.nii.gz", "--iterations 1,2", "--iterations needs 4 numbers"),
        ("moving.nii.gz", "--preset brain", "--preset: invalid choice: 'brain'"),
        ("moving.nii.gz", "--fixed-landmarks fixed.csv", "one scan only"),
        ("moving.nii.gz", "-o fixed.csv", "fixed.csv is a file"),
    ],
)
def test_bad_input_ends_with_status_2_and_one_sentence(pair, capfd, scan, flags, words):
    write("flat.nrrd", sitk.GetArrayFromImage(pair.fixed)[20])
    for name, value in (("constant", 7.0), ("nan", np.nan), ("padding", -2048.0)):
        write(f"{name}.nrrd", np.full((20, 20, 20), value))
    before = set(Path().iterdir())
    assert main(["register", "fixed.nrrd", scan, "-o", "out", *flags.split()]) == 2
    printed = capfd.readouterr()
    assert printed.out == ""
    assert printed.err.count("\n") == 1
    assert words in printed.err
    assert set(Path().iterdir()) == before


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_with_130_and_leaves_nothing(pair):
    before = set(Path().iterdir())
    arguments = ["register", "fixed.nrrd", "moving.nii.gz", "-o", "out", "--method", "flow", "--resolution", "2"]
    # A shell starts background jobs with the signal ignored, and children inherit that.
    command = command_after("import signal; signal.signal(signal.SIGINT, signal.default_int_handler)")
    with subprocess.Popen([*command, *arguments], stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "Level" in line)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert set(Path().iterdir()) == before


def test_a_terminal_gets_a_bar(pair, capfd, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["register", "fixed.nrrd", "moving.nii.gz", "-o", "out", *QUICK]) == 0
    assert "% |█" in capfd.readouterr().err


def test_without_llvmlite_it_runs_and_says_that_it_is_slower(pair):
    hide = "sys.modules['llvmlite'] = sys.modules['cupy'] = None"
    done = run_script(hide, "register", "fixed.nrrd", "moving.nii.gz", "-o", "out", *QUICK)
    assert "slower" in done.stderr
    assert "llvmlite is not installed" in done.stderr
    assert written_error(pair, "out") < 2
    refused = run_script(hide, "register", "fixed.nrrd", "moving.nii.gz", "-o", "other", "--backend", "cpu")
    assert (refused.returncode, "--backend cpu is unavailable: llvmlite is not installed" in refused.stderr) == (
        2,
        True,
    )
    assert "unavailable: llvmlite is not installed" in run_script(hide, "doctor").stdout


def test_a_locale_with_decimal_commas_changes_nothing(pair, tmp_path):
    built = shutil.which("localedef") and subprocess.run(
        ["localedef", "-i", "de_DE", "-f", "UTF-8", tmp_path / "de_DE.UTF-8"]
    )
    if not built or built.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs the sources of the de_DE locale")
    for name, image in (("fixed.nrrd", pair.fixed), ("moving.mha", pair.moving)):
        image = sitk.Image(image)
        image.SetSpacing((5.75, 6.25, 5.5))
        sitk.WriteImage(image, name)
    arguments = ["register", "fixed.nrrd", "moving.mha", *QUICK, "--strength", "0.5", "-o"]
    # As in Slicer, whose Qt applies the user's locale to the whole process.
    german = "import locale; locale.setlocale(locale.LC_ALL, 'de_DE.UTF-8'); assert locale.str(0.5) == '0,5'"
    done = run_script(german, *arguments, "german", env=os.environ | {"LOCPATH": str(tmp_path)})
    assert done.returncode == 0, done.stderr
    assert main([*arguments, "plain"]) == 0
    for name in ("displacement.nrrd", "warped.nrrd"):
        assert Path("german", name).read_bytes() == Path("plain", name).read_bytes()


def test_help_loads_no_numerical_library():
    done = run_script("sys.modules['numpy'] = sys.modules['SimpleITK'] = None", "register", "--help")
    assert done.returncode == 0
    assert all(f"--{name.replace('_', '-')}" in done.stdout for name in PARAMETERS)


def test_the_demo_is_scored_against_its_truth(tmp_path, capfd):
    assert main(["demo", "-o", str(tmp_path), "--preset", "lung-ct-fast"]) == 0
    points = (read_points(tmp_path / f"inputs/{phase}_landmarks.csv") for phase in ("inhale", "exhale"))
    assert written_error(Pair(None, None, *points), tmp_path) < 0.6
    assert "Mean error in the lungs: 0." in capfd.readouterr().out
    assert json.loads((tmp_path / "result.json").read_text())["inputs"]["fixed"]["path"] == str(
        tmp_path / "inputs/inhale.nrrd"
    )
