import numpy as np
import pytest

import density_matching as dm
from density_matching._apply import Route, carry_structures
from density_matching._files.rt.structures import read_structures
from density_matching._files.segmentations import read_segmentation, write_segmentation
from density_matching._values.grid import Grid
from density_matching._values.segmentation import Segment, Segmentation, Structure
from density_matching._values.volume import Volume
from support.planning import deformation_of, rectangle, rt_structures, saved

FINE = Grid.of((80, 50, 50), (0.5, 1, 1), (-24.5, -24.5, -9.75))
SCAN = Grid.of(40, (3, 1, 1), -20)
STILL = deformation_of(lambda points: points, Grid.of(2, 200, -100))
OUTER, INNER = ((-20, 20), (-10, 10)), ((-5, 5), (-4, 4))


def keyhole(z):
    outer, inner = rectangle(*OUTER, z), rectangle(*INNER, z)
    return [*outer, outer[0], inner[0], *inner[::-1]]


def cubic_millimetres(contours):
    structure = Structure(Segment("It"), tuple(np.array(each, dtype=float) for each in contours))
    carried = carry_structures([structure], Route(STILL, "fixed"), FINE, SCAN)
    return 1000 * carried.millilitres(carried.segments[0])


@pytest.mark.parametrize(
    ("contours", "volume"),
    [
        ([rectangle(*OUTER, z) for z in (0, 2, 4)], 800 * 6),
        ([rectangle(*box, z) for z in (0, 2, 4) for box in (INNER, OUTER)], 720 * 6),
        ([keyhole(z) for z in (0, 2, 4)], 720 * 6),
        ([rectangle(*box, 0) for box in (OUTER, INNER, ((-1, 1), (-1, 1)))], 724 * 3),
        ([rectangle(*OUTER, z) for z in (0, 2, 4, 20, 22)], 800 * 10),
        ([rectangle(*OUTER, z) for z in (0, 2, 4, 6, 11, 16)], 800 * 19.5),
        ([rectangle(*OUTER, z) for z in (0, 21)], 800 * 6),
        ([np.roll(rectangle((0, 10), (-4, 4), x), 1, axis=1) for x in (0, 2)], 80 * 4),
        ([], 0),
    ],
    ids=["solid", "hole", "keyhole", "island", "gap", "two thicknesses", "two planes", "sagittal", "empty"],
)
def test_contours_enclose_their_volume(contours, volume):
    assert cubic_millimetres(contours) == pytest.approx(volume)


def test_contours_on_tilted_planes_enclose_their_volume():
    tilt = np.array([[1, 0, 0], [0, 0.8, 0.6], [0, -0.6, 0.8]])
    assert cubic_millimetres([rectangle(*OUTER, z) @ tilt for z in (2, 4, 6)]) == pytest.approx(4800, rel=0.01)
    with pytest.raises(dm.InputError, match="parallel planes"):
        cubic_millimetres([rectangle(*OUTER, 0), rectangle(*OUTER, 0) @ tilt])


def a_set(frame):
    ring = [rectangle(*box, z) for z in range(-9, 10, 3) for box in (OUTER, INNER)]
    core = [rectangle((-9, 9), (-9, 9), z) for z in (0, 0, 3)]
    return rt_structures({"Lunge süd 肺": ring, "Nothing": [], "Isocentre": [[[0, 0, 0]]], "Core": core}, frame)


@pytest.mark.parametrize(("source", "to"), [("moving", "fixed"), ("fixed", "moving")])
@pytest.mark.parametrize("name", ["out.seg.nrrd", "out.dcm"])
def test_structures_arrive_with_their_names_holes_and_overlaps(pair, tmp_path, source, to, name):
    carried = dm.apply(pair.result, saved(tmp_path, a_set(pair.frames[source])), to=to, output=tmp_path / name)
    grid = pair.grids[to]
    if name == "out.dcm":
        found = carry_structures(read_structures(tmp_path / name).structures, Route(STILL, "fixed"), grid, grid)
    else:
        found = read_segmentation(tmp_path / name)
    assert [segment.name for segment in found.segments] == ["Lunge süd 肺", "Nothing", "Core"]
    assert found.segments[0].colour == pytest.approx((1, 0, 0.2))
    assert '"Isocentre"' in carried.warnings[0]

    origins = pair.to[source](grid.points())
    for segment, centre, half, hole in [(0, 0, (20, 10, 10.5), (5, 4, 99)), (2, (0, 0, 1.5), (9, 9, 3), 0)]:
        offsets = np.abs(origins - centre)
        depth = np.minimum((half - offsets).min(axis=-1), (offsets - hole).max(axis=-1))
        clear = np.abs(depth) > 0.03
        assert np.array_equal(found.mask(found.segments[segment]).array[clear], depth[clear] > 0)
    assert found.millilitres(found.segments[1]) == 0


def test_overlapping_structures_are_not_flattened_into_one_label_map(pair, tmp_path):
    with pytest.raises(dm.InputError, match=r"2 layers.*seg\.nrrd"):
        dm.apply(pair.result, saved(tmp_path, a_set("2.25.2")), to="fixed", output=tmp_path / "out.nii.gz")
    assert not (tmp_path / "out.nii.gz").exists()


def test_a_structure_set_that_is_cut_short_is_refused(pair, tmp_path):
    whole = saved(tmp_path, a_set("2.25.2")).read_bytes()
    for length in range(200, len(whole), 97):
        (tmp_path / "cut.dcm").write_bytes(whole[:length])
        with pytest.raises(dm.InputError, match=r"cut\.dcm"):
            dm.apply(pair.result, tmp_path / "cut.dcm", to="fixed")


OLD_FILE = b"""NRRD0004
type: unsigned char
dimension: 4
space: right-anterior-superior
sizes: 2 3 2 1
space directions: none (2,0,0) (0,2,0) (0,0,3)
kinds: list domain domain domain
encoding: raw
space origin: (5,6,7)
Segment0_ID:=a
Segment0_Name:=First
Segment1_ID:=b
Segment1_Name:=Second
Segment1_Tags:=Status:done|

\1\1\0\1\0\0\0\0\0\0\0\0"""


def test_an_old_single_slice_segmentation_in_ras_is_read_and_keeps_its_tags(tmp_path):
    (tmp_path / "old.seg.nrrd").write_bytes(OLD_FILE)
    write_segmentation(read_segmentation(tmp_path / "old.seg.nrrd"), tmp_path / "new.seg.nrrd")
    found = read_segmentation(tmp_path / "new.seg.nrrd")
    assert found.grid.to_points(np.argwhere(found.mask(found.segments[1]).array)).tolist() == [[-5, -6, 7], [-7, -6, 7]]
    assert found.segments[1].fields == {"ID": "b", "Tags": "Status:done|"}
    (tmp_path / "old.seg.nrrd").write_bytes(OLD_FILE[:-3])
    with pytest.raises(dm.InputError, match="cut short"):
        read_segmentation(tmp_path / "old.seg.nrrd")


def test_a_segmentation_keeps_its_layers_values_and_awkward_names(pair, tmp_path):
    grid = pair.grids["fixed"].cropped([slice(15, 30)] * 3)
    layers = [np.full(grid.shape, value, np.uint16) for value in (300, 1)]
    segments = (Segment("a\\b\nencoding: raw", 0, 300), Segment("Empty", 0, 2), Segment("Same", 1, 1))
    write_segmentation(Segmentation(tuple(Volume(each, grid) for each in layers), segments), tmp_path / "in.seg.nrrd")
    dm.apply(pair.result, tmp_path / "in.seg.nrrd", to="moving", output=tmp_path / "out.seg.nrrd")
    found = read_segmentation(tmp_path / "out.seg.nrrd")
    assert [(each.name, each.layer, each.label) for each in found.segments] == [
        (each.name, each.layer, each.label) for each in segments
    ]
    volume = 0.8 * grid.voxel_count * grid.voxel_volume / 1000
    assert [found.millilitres(each) for each in found.segments] == pytest.approx([volume, 0, volume], rel=0.04)
