"""Finding the phases, their order and their neighbours. Nothing is registered."""

import numpy as np
import pytest
import SimpleITK as sitk

from density_matching import InputError, Settings
from density_matching._cycle.chain import chains_from, warm_iterations
from density_matching._cycle.numbering import missing_numbers
from density_matching._cycle.phases import find_phases, index_of
from density_matching._files.folder_names import folder_name
from support.dicom_scans import CORNER, ct_slices, save, true_values


def a_study(folder, tags, one_series=False):
    """Scan n has n added to its values."""
    shared = {"SeriesInstanceUID": "2.25.9"} if one_series else {}
    for number, each in enumerate(tags):
        each = {"SeriesDescription": each} if isinstance(each, str) else each
        save(folder / "abcdefghijkl"[number], ct_slices(range(0, 6, 3), offset=number, **each, **shared))
    return folder


def offsets_by_label(phases):
    return [(phase.label, phase.read().array[0, 0, 0] - true_values(CORNER)) for phase in phases]


def some_files(folder, names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        sitk.WriteImage(sitk.Image(4, 4, 4, sitk.sitkInt16), folder / name)
    return [folder / name for name in names]


@pytest.mark.parametrize(
    ("tags", "labels"),
    [
        (["Thorax 3.0 B30f 50%", "Thorax 3.0 B30f 0%", "Thorax 3.0 B30f 75 %"], ["T00", "T50", "T75"]),
        (["Gated, 12,5%", "Gated, 0,0%", "Gated, 62,5%"], ["T00", "T12.5", "T62.5"]),
        (["T=50%,PR=46% -> 53%", "T=0%,PR=96% -> 4%", "T=70%,PR=66% -> 74%"], ["T00", "T50", "T70"]),
        (["4D 75% Ex", "4D 100% In", "4D 25% Ex"], ["In100", "Ex75", "Ex25"]),
        (["Phase 2", "Phase 1", "Phase 10"], ["phase01", "phase02", "phase10"]),
        ([{"ImageComments": f"{at}%"} for at in (30, 0, 60)], ["T00", "T30", "T60"]),
        ([{"NominalPercentageOfRespiratoryPhase": at} for at in (30, 0, 60)], ["T00", "T30", "T60"]),
        ([{"TemporalPositionIdentifier": at} for at in (2, 1, 3)], ["phase01", "phase02", "phase03"]),
    ],
)
@pytest.mark.parametrize("one_series", [False, True])
def test_dicom_phases_are_put_in_breathing_order(tmp_path, tags, labels, one_series):
    phases, _ = find_phases(a_study(tmp_path, tags, one_series))
    assert offsets_by_label(phases) == list(zip(labels, (1, 0, 2), strict=True))


def test_scans_that_are_no_phases_are_left_out_and_named(tmp_path):
    others = ["Average 50%", "MIP", "4D 0%-90%", "Free breathing", {"SeriesDescription": "50%", "Modality": "PT"}]
    phases, notes = find_phases(a_study(tmp_path, ["0%", "50%", *others]))
    assert offsets_by_label(phases) == [("T00", 0), ("T50", 1)]
    assert all(name in notes[0] for name in others[:4])


def test_a_missing_dicom_phase_is_named(tmp_path):
    _, notes = find_phases(a_study(tmp_path, ["0%", "20%", "60%"]))
    assert notes[0].startswith("Phases T40, T80 are missing")


def test_a_duplicate_dicom_phase_is_named_and_can_be_left_out(tmp_path):
    study = a_study(tmp_path, ["0%", "50%", "50%"])
    with pytest.raises(InputError, match=r"phase T50 2 times \(scans 2 and 3\)"):
        find_phases(study)
    assert offsets_by_label(find_phases(study, [3, 1])[0]) == [("T00", 0), ("T50", 2)]
    with pytest.raises(InputError, match="each phase once"):
        find_phases(study, [0, 1])


def test_unrelated_scans_are_not_taken_for_phases(tmp_path):
    study = a_study(tmp_path, ["Chest 1 mm", "Chest 3 mm"])
    with pytest.raises(InputError, match="No breathing phases can be told apart"):
        find_phases(study)
    assert offsets_by_label(find_phases(study, [2, 1])[0]) == [("phase01", 1), ("phase02", 0)]


def test_a_shell_order_is_mended_and_any_other_kept(tmp_path):
    files = some_files(tmp_path, [f"p{number}.nii.gz" for number in (10, 11, 7, 9)])
    for given in (files, tmp_path):
        phases, notes = find_phases(given)
        assert [phase.label for phase in phases] == ["p7", "p9", "p10", "p11"]
        assert notes[-1].startswith("Phase p8 is missing")
    assert [phase.label for phase in find_phases(files[::-1])[0]] == ["p9", "p7", "p11", "p10"]


def test_files_of_one_name_are_labelled_by_their_folders(tmp_path):
    phases, _ = find_phases(some_files(tmp_path, ["T00/ct.nrrd", "T50/ct.nrrd"]))
    assert [index_of(choice, phases, "--reference") for choice in ("T00", "t50", "50%", 0)] == [0, 1, 1, 0]
    with pytest.raises(InputError, match="give --reference one of T00, T50"):
        index_of("1", phases, "--reference")


def test_bad_lists_are_refused(tmp_path):
    first, second = some_files(tmp_path, ["inhale.nrrd", "exhale.nrrd"])
    with pytest.raises(InputError, match="Phase inhale is given twice"):
        find_phases([first, second, first])
    with pytest.raises(InputError, match="fewer than two phases"):
        find_phases([first])
    with pytest.raises(InputError, match="not one numbered set"):
        find_phases(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        find_phases(tmp_path / "nothing")


@pytest.mark.parametrize(
    ("present", "missing"),
    [
        (range(0, 100, 10), []),
        (range(10, 100, 10), [0]),
        (range(0, 90, 10), [90]),
        ([0, 17, 33, 50, 67, 83], []),
        ([0, 17, 33, 67, 83], [50]),
        ([0, 12.5, 25, 50, 62.5, 75, 87.5], [37.5]),
        ([1, 2, 3, 5], [4]),
        ([0, 15, 40, 50, 85], []),
        ([20240101, 20240102, 20250101], []),
    ],
)
def test_gaps_in_the_numbers(present, missing):
    assert missing_numbers(list(present)) == missing


@pytest.mark.parametrize(
    ("reference", "air", "chains"),
    [
        (1, [8, 9, 7, 5, 6, 7], [[2], [0, 5, 4, 3]]),
        (0, [9, 8, 7, 6], [[1, 2, 3]]),  # half a breath does not close on itself
        (3, [6, 7, 8, 9], [[2, 1, 0]]),
        (0, [9, 6], [[1]]),
    ],
)
def test_each_phase_follows_a_neighbour(reference, air, chains):
    assert chains_from(reference, air) == chains


def test_a_warm_start_keeps_the_levels_that_its_step_needs():
    settings = Settings(iterations=(4, 3, 2, 1))
    kept = [warm_iterations(settings, 2.0, travel, 1.0) for travel in (1, 6, 12, np.inf)]
    assert kept == [(0, 0, 2, 1), (0, 3, 2, 1), (4, 3, 2, 1), (4, 3, 2, 1)]
    assert warm_iterations(Settings(iterations=(40, 30, 20, 0)), 2.0, 6, 0.5) == (0, 15, 20, 0)


@pytest.mark.parametrize(
    ("text", "name"), [("../../etc", "etc"), ("a/b\\c: d", "a_b_c_d"), ("..", "_"), ("CON", "_CON"), ("肺 1", "肺_1")]
)
def test_names_lead_nowhere_else(text, name):
    assert folder_name(text) == name
