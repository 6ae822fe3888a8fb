import shutil
import zipfile

import numpy as np
import pytest

from density_matching._cycle.phases import find_phases
from density_matching._files import dicom, limits
from density_matching._files.volumes import read_volume
from density_matching._values.errors import InputError
from support.dicom_scans import ct_slices, enhanced, save, true_values


def offset_of(volume):
    (offset,) = np.unique(volume.array - true_values(volume.grid.points()))
    return offset


@pytest.fixture(scope="module")
def a_study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for number, description in enumerate(["Gated, 0.0%", "Gated, 50.0%", "Average"], 1):
        tags = {
            "SeriesNumber": 100 + number,
            "SeriesDescription": description,
            "SeriesInstanceUID": f"2.25.{9 - number}",
        }
        save(folder, ct_slices(offset=number, **tags))
    return folder


@pytest.mark.parametrize(
    ("role", "flag"), [("fixed image", "--fixed-series"), ("moving image", "--moving-series"), ("mask", "--series")]
)
def test_several_series_are_listed(a_study, role, flag):
    with pytest.raises(InputError, match=f'3 scans, so choose one with {flag}: 1: CT "Gated, 0.0%" .8 slices.; 2: '):
        read_volume(a_study, role)


@pytest.mark.parametrize(("choice", "offset"), [("2", 2), ("2.25.6", 3), ("average", 3), ("0.0%", 1), ("50.0%", 2)])
def test_a_series_is_chosen_by_number_uid_or_description(a_study, choice, offset):
    assert offset_of(read_volume(a_study, series=choice)) == offset


@pytest.mark.parametrize(
    ("choice", "cause"), [("4", "no scan"), ("0", "no scan"), ("", "no scan"), ("gated", "2 scans")]
)
def test_a_choice_that_is_not_one_series_is_refused(a_study, choice, cause):
    with pytest.raises(InputError, match=f"holds {cause} that match"):
        read_volume(a_study, series=choice)


def test_one_file_stands_for_its_own_series(a_study):
    assert offset_of(read_volume(dicom.list_series(a_study)[1].slices[3].instance.path)) == 2


def test_a_number_that_is_also_another_description_is_refused(tmp_path):
    save(tmp_path, ct_slices(SeriesNumber=1, SeriesDescription="2") + ct_slices(SeriesNumber=2, SeriesDescription="3"))
    with pytest.raises(InputError, match="number of one scan and the description of another"):
        read_volume(tmp_path, series="2")


def phases(keyword=None, values=(None, None, None)):
    return [
        ct_slices(offset=index, SeriesInstanceUID="2.25.1", **({keyword: value} if keyword else {}))
        for index, value in enumerate(values)
    ]


def assert_three_phases(path):
    with pytest.raises(InputError, match="holds 3 scans"):
        read_volume(path)
    for index in range(3):
        volume = read_volume(path, series=str(index + 1))
        assert (offset_of(volume), volume.grid.shape[0]) == (index, 8)
        assert offset_of(read_volume(volume.source.path, series=volume.source.series_uid)) == index


@pytest.mark.parametrize(
    ("keyword", "values"),
    [
        ("NominalPercentageOfRespiratoryPhase", [0.0, 50.0, 100.0]),
        ("TemporalPositionIdentifier", [1, 2, 10]),
        ("AcquisitionNumber", [9, 10, 11]),
        ("ImageComments", ["In 5%", "In 25%", "In 100%"]),
    ],
)
def test_phases_in_one_series_are_separate_choices(tmp_path, keyword, values):
    paths = [save(tmp_path, phase) for phase in phases(keyword, values)]
    assert_three_phases(tmp_path)
    assert offset_of(read_volume(paths[1][0])) == 1
    assert dicom.list_series(tmp_path)[1].tags[keyword] == str(values[1]).removesuffix(".0")
    headers = dicom.read_headers(read_volume(tmp_path, series="3").source)
    assert [each[keyword].value for each in headers] == [values[2]] * 8


@pytest.mark.parametrize("number", [lambda phase, level: 8 * phase + level, lambda phase, level: 3 * level + phase])
def test_phases_that_no_tag_names_follow_the_image_numbers(tmp_path, number):
    for index, phase in enumerate(phases()):
        for level, each in enumerate(phase):
            each.InstanceNumber = 1 + number(index, level)
        save(tmp_path, phase)
    assert_three_phases(tmp_path)


NUMBERINGS = {
    "phase by phase": lambda phase, level: 8 * phase + level,
    "from the head": lambda phase, level: 8 * phase + 7 - level,
    "in hundreds": lambda phase, level: 100 * phase + level,
    "position by position": lambda phase, level: 3 * level + phase,
}


def numbered_without(lost, number):
    kept = []
    for index, phase in enumerate(phases()):
        for level, each in enumerate(phase):
            each.InstanceNumber = 1 + number(index, level)
            kept += [each] * ((index, level) not in lost)
    return kept


@pytest.mark.parametrize("lost", [[(1, 3)], [(0, 0)], [(2, 7)], [(0, 2), (2, 2), (1, 5)]], ids=str)
@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_untagged_phases_survive_the_loss_of_images(tmp_path, numbering, lost):
    kept = numbered_without(lost, NUMBERINGS[numbering])
    save(tmp_path, [*kept, kept[4]])  # and a second copy of one
    volumes = [dicom.read_series(series) for series in dicom.list_series(tmp_path)]
    assert [offset_of(volume) for volume in volumes] == [0, 1, 2]
    warned = [index for index, volume in enumerate(volumes) if any("missing" in note for note in volume.source.notes)]
    assert warned == sorted({phase for phase, _ in lost})


@pytest.mark.parametrize(("numbering", "count"), [("phase by phase", 3), ("position by position", 1)])
def test_images_renumbered_after_a_loss_are_sorted_only_if_that_is_certain(tmp_path, numbering, count):
    kept = sorted(numbered_without([(1, 3)], NUMBERINGS[numbering]), key=lambda each: each.InstanceNumber)
    for number, each in enumerate(kept, 1):
        each.InstanceNumber = number
    save(tmp_path, kept)
    found = dicom.list_series(tmp_path)
    assert len(found) == count
    if count == 3:
        assert [offset_of(dicom.read_series(series)) for series in found] == [0, 1, 2]


def test_the_advice_for_phases_that_cannot_be_sorted_works(tmp_path):
    images = numbered_without([(1, 3)], lambda phase, level: level)
    save(tmp_path / "mixed", images)
    for read in (read_volume, find_phases):
        with pytest.raises(InputError, match=r"23 images at 8 positions, 2 to 3 at each.*folder of its own"):
            read(tmp_path / "mixed")
    for name, part in zip("abc", (images[:8], images[8:15], images[15:]), strict=True):
        save(tmp_path / "sorted" / name, part)
    assert [offset_of(phase.read()) for phase in find_phases(tmp_path / "sorted")[0]] == [0, 1, 2]


def test_phases_that_only_their_folders_tell_apart(tmp_path):
    for index, phase in enumerate(phases()):
        save(tmp_path / f"T{index}0", phase)
    assert_three_phases(tmp_path)


def test_phases_in_one_enhanced_file(tmp_path):
    frames = [each for level in zip(*phases("TemporalPositionIndex", [1, 2, 3]), strict=True) for each in level]
    assert_three_phases(save(tmp_path, [enhanced(frames)])[0])


def test_phases_that_nothing_tells_apart_are_refused(tmp_path):
    for phase in phases():
        save(tmp_path, phase)
    with pytest.raises(InputError, match="different images at one position"):
        read_volume(tmp_path)


def test_two_passes_with_interleaved_positions_are_not_merged(tmp_path):
    for start in (0, 1):
        save(tmp_path, ct_slices(range(start, 24, 3), SeriesInstanceUID="2.25.1", AcquisitionNumber=start + 1))
    assert [series.phase for series in dicom.list_series(tmp_path)] == ["AcquisitionNumber 1", "AcquisitionNumber 2"]


def test_couch_positions_of_one_scan_stay_together(tmp_path):
    for start in (0, 12):
        save(tmp_path, ct_slices(range(start, start + 12, 3), SeriesInstanceUID="2.25.1", AcquisitionNumber=start))
    assert read_volume(tmp_path).grid.shape[0] == 8


@pytest.fixture
def a_zip(tmp_path):
    save(tmp_path / "scan", ct_slices())
    with zipfile.ZipFile(tmp_path / "scan.zip", "w") as archive:
        for path in (tmp_path / "scan").iterdir():
            archive.write(path, path.name)
    shutil.rmtree(tmp_path / "scan")
    return tmp_path / "scan.zip"


@pytest.mark.parametrize("limit", ["MAX_FILES", "MAX_ZIP_BYTES", "MAX_ZIP_MEMBER_BYTES"])
def test_a_zip_past_a_limit_is_refused(a_zip, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 7)
    with pytest.raises(InputError, match="more than the limit"):
        read_volume(a_zip)


@pytest.mark.parametrize("spoil", [lambda data: data[:-100], lambda data: data[:800] + b"xx" + data[802:]])
def test_a_damaged_zip_is_refused(a_zip, spoil):
    a_zip.write_bytes(spoil(a_zip.read_bytes()))
    with pytest.raises(InputError, match=r"scan\.zip is cut short or damaged"):
        read_volume(a_zip)
