"""Contours that share a slice, and slices that are uneven."""

import shutil

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._files.itk import volume_of
from density_matching._files.volumes import read_volume
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.dicom_scans import CORNER, ct_slices, save
from support.planning import PATIENT, dicom_seg, rectangle, rt_structures, save_ct, saved, still_result

SQUARES = Grid.of((2, 40, 40), (3, 1, 1), (-19.5, -19.5, 0))


def box(left, right, top=None, bottom=None):
    return rectangle((left, right), (left if top is None else top, right if bottom is None else bottom), 0)


@pytest.mark.parametrize(
    ("contours", "closed", "area", "warning"),
    [
        ([box(-10, 5), box(-5, 10)], "CLOSED_PLANAR", 350, "union"),
        ([box(-10, 5), box(-5, 10)[::-1]], "CLOSED_PLANAR", 350, "union"),
        ([box(-10, 5), box(-5, 10)], "CLOSEDPLANAR_XOR", 250, None),
        ([box(-10, 10), box(-5, 5), box(-1, 1)], "CLOSEDPLANAR_XOR", 304, None),
        ([box(-5, 5)[::-1], box(-10, 10)], "CLOSED_PLANAR", 300, None),
        ([box(-10, 10), box(-5, 5)], "CLOSED_PLANAR", 300, "taken for a hole"),
        ([box(-10, 10), box(-10, 0, -5, 5)[::-1]], "CLOSED_PLANAR", 300, None),
        ([box(-10, 10), box(-5, 5)[::-1], box(-1, 1)], "CLOSED_PLANAR", 304, None),
        ([box(-10, 10), box(-5, 1)[::-1], box(-1, 5)[::-1]], "CLOSED_PLANAR", 332, "union"),
        ([box(-10, 10), box(-5, 5)[::-1], box(0, 15, -1, 1)], "CLOSED_PLANAR", 320, "union"),
        ([box(-10, 10), np.roll(box(-10, 10), 1, axis=0)[::-1]], "CLOSED_PLANAR", 400, None),
        ([box(-10, 0, -5, 5), box(0, 10, -5, 5)], "CLOSED_PLANAR", 200, None),
        ([box(-150, 150), box(-149, 151, -150, 150)], "CLOSED_PLANAR", 1600, "union"),
        ([box(-20, 400), box(-19, 399)[::-1]], "CLOSED_PLANAR", 79, None),
    ],
    ids=[
        *("crossing", "crossing, opposed", "XOR", "XOR island", "hole", "doubtful hole", "hole at the edge", "island"),
        *("crossing holes", "across a hole", "copy", "touching", "nearly the same", "thin skin"),
    ],
)
def test_contours_on_one_slice_are_combined_and_doubts_are_named(ct, tmp_path, contours, closed, area, warning):
    given = saved(tmp_path, rt_structures({"It": contours}, "2.25.1", ct.series, closed))
    grid = Volume(np.zeros(SQUARES.shape), SQUARES)
    carried = dm.apply(ct.result, given, to="fixed", grid=grid, ignore_references=True)
    assert sitk.GetArrayFromImage(carried.image()).sum(axis=(1, 2)).tolist() == [area, 0]
    assert [warning in each and '"It"' in each for each in carried.warnings] == ([True] if warning else [])


GRID = Grid.of((24, 8, 8), (3, 2, 2), (-7, -7, -30))


def scan_without(folder, missing):
    return save_ct(folder / "ct", Volume(np.zeros(GRID.shape), GRID), "2.25.1", missing)


def squares(levels):
    return [rectangle((-4, 4), (-4, 4), -30 + 3 * level) for level in levels]


def filled(carried, name="Box"):
    counts = sitk.GetArrayFromImage(carried.segments()[name]).sum(axis=(1, 2))
    assert set(counts.tolist()) == {0, 16}
    return np.flatnonzero(counts).tolist()


@pytest.mark.parametrize("form", ["RTSTRUCT", "SEG"])
@pytest.mark.parametrize(
    ("missing", "inside"),
    [
        ({7, 12}, range(4, 16)),
        ({7, 8, 9}, range(4, 16)),
        ({7}, range(6, 9)),
        ({3, 16}, range(4, 16)),
        ({5, 7, 9}, range(4, 16)),
        ({7}, [4, 5, 6, 7, 8, 10, 11]),
        (set(), [4, 5, 7, 9, 11, 12]),
    ],
    ids=[
        "two lone gaps",
        "wide gap",
        "only the gap",
        "gaps beyond its ends",
        "thicker slices",
        "real gap",
        "real gaps",
    ],
)
def test_a_structure_is_whole_where_the_scan_lacks_slices_and_only_there(tmp_path, form, missing, inside):
    levels = [level for level in inside if level not in missing]
    mask = np.zeros(GRID.shape, dtype=bool)
    mask[levels, 2:6, 2:6] = True
    drawn = (
        rt_structures({"Box": squares(levels)}, "2.25.1")
        if form == "RTSTRUCT"
        else dicom_seg({"Box": mask}, GRID, "2.25.1")
    )
    carried = dm.apply(still_result(scan_without(tmp_path, missing)), saved(tmp_path, drawn), to="fixed")
    assert filled(carried) == list(inside)
    assert carried.warnings == ()


def test_without_the_slices_the_body_outline_tells_or_a_warning_does(tmp_path):
    result = still_result(Volume(np.zeros(GRID.shape), GRID))
    box, body = squares([4, 5, 6, 8, 9]), squares(level for level in range(24) if level != 7)
    for others, levels, warning in [
        ({}, [4, 5, 6, 8, 9], "left empty"),
        ({"BODY": body}, [4, 5, 6, 7, 8, 9], "missing from the scan"),
        ({"BODY": squares(range(24))}, [4, 5, 6, 8, 9], None),
    ]:
        given = saved(tmp_path, rt_structures({"Box": box, **others}, "2.25.1"))
        carried = dm.apply(result, f"{given}::Box", to="fixed", ignore_references=True)
        assert filled(carried) == levels
        assert [warning in each for each in carried.warnings] == ([True] if warning else [])


def test_a_scan_that_has_moved_gives_its_slices_from_its_new_place(tmp_path):
    result = still_result(scan_without(tmp_path, {7}))
    given = saved(tmp_path, rt_structures({"Box": squares([4, 5, 6, 8, 9])}, "2.25.1"))
    shutil.move(tmp_path / "ct", tmp_path / "elsewhere")
    assert "left empty" in dm.apply(result, given, to="fixed").warnings[0]
    assert filled(dm.apply(result, given, to="fixed", moving=tmp_path / "elsewhere")) == [4, 5, 6, 7, 8, 9]


def test_contours_on_every_second_slice_are_filled_with_a_warning(tmp_path):
    given = saved(tmp_path, rt_structures({"Box": squares([4, 6, 8, 10])}, "2.25.1"))
    carried = dm.apply(still_result(scan_without(tmp_path, ())), given, to="fixed")
    assert set(range(4, 11)) <= set(filled(carried)) <= set(range(3, 12))
    assert "regular steps" in carried.warnings[0]


def test_structures_are_written_on_the_slices_that_an_uneven_scan_has(tmp_path):
    folder, mask = scan_without(tmp_path, {7, 12}), np.zeros(GRID.shape, dtype=np.uint8)
    result = still_result(folder)
    mask[4:16, 2:6, 2:6], mask[12, 0, 0] = 1, 2
    carried = dm.apply(result, Volume(mask, read_volume(folder).grid), to="fixed", output=tmp_path / "out.dcm")
    assert 'passes through "Label 2"' in carried.warnings[-1]
    heights = {each.SOPInstanceUID: each.ImagePositionPatient[2] for each in map(pydicom.dcmread, folder.iterdir())}
    contours = pydicom.dcmread(tmp_path / "out.dcm").ROIContourSequence[0].ContourSequence
    assert len(contours) == 10
    assert all(
        each.ContourData[2] == heights[each.ContourImageSequence[0].ReferencedSOPInstanceUID] for each in contours
    )
    assert filled(dm.apply(result, tmp_path / "out.dcm", to="fixed"), "Label 1") == list(range(4, 16))


@pytest.mark.parametrize("form", ["RTSTRUCT", "SEG"])
@pytest.mark.parametrize("feet_first", [False, True])
def test_slabs_meet_halfway_where_the_slices_change_their_spacing(tmp_path, form, feet_first):
    """Its positions are rounded to one decimal, and the gap of 7.5 mm is wider than any slice."""
    heights = np.array([0, 5, 10, 15, 22.5, 23.75, 25, 26.25, 27.5, 32.5, 37.5, 42.5])
    slices = ct_slices(heights, (-1 if feet_first else 1, 0, 0, 0, 1, 0), **PATIENT)
    save(tmp_path / "ct", slices)
    corner = CORNER - (8 * feet_first, 0, 0)
    levels = (corner[2] + heights[2:10]).round(1)
    if form == "RTSTRUCT":
        x, y = corner[:2]
        drawn = rt_structures({"Box": [rectangle((x + 1.5, x + 5.5), (y + 3, y + 11), z) for z in levels]}, "2.25.7")
    else:
        grid = Grid.of((8, 4, 4), (1.25, 2, 1), corner + np.array([2, 4, 0]))
        drawn = dicom_seg({"Box": np.ones(grid.shape, dtype=bool)}, grid, "2.25.7")
        for group, z in zip(drawn.PerFrameFunctionalGroupsSequence, levels, strict=True):
            group.PlanePositionSequence[0].ImagePositionPatient[2] = z
    carried = dm.apply(still_result(tmp_path / "ct"), saved(tmp_path, drawn), to="fixed")
    found = volume_of(carried.image())
    own, inside = found.grid.points()[:, 0, 0, 2] - corner[2], filled(carried)
    assert (
        set(np.flatnonzero((own > 7.6) & (own < 34.9))) <= set(inside) <= set(np.flatnonzero(abs(own - 21.25) < 13.8))
    )
    assert carried.warnings == ()
