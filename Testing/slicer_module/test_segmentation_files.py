"""Slicer's own storage node reads the .seg.nrrd files that the engine writes, and the engine reads Slicer's."""

import numpy as np
import pytest

from density_matching._files.segmentations import read_segmentation, write_segmentation
from density_matching._values.grid import Grid
from density_matching._values.segmentation import Segment, packed

GRID = Grid.of((6, 8, 10), (3, 2, 1), (10, -20, 30), [(0, 0, 1), (0.6, 0.8, 0), (0.8, -0.6, 0)])


@pytest.mark.parametrize("second_row", [2, 5], ids=["overlapping", "apart"])
def test_a_segmentation_survives_a_trip_through_slicer(scene, tmp_path, second_row):
    boxes = {"Lunge süd": np.s_[1:4, 1:4, 2:9], "GTV": np.s_[2:5, second_row:7, 3:5], "Empty": np.s_[0:0, 0:0, 0:0]}
    parts = [
        (Segment(name, colour=(1, 0, 0.2)), box, np.ones(GRID.cropped(box).shape, bool)) for name, box in boxes.items()
    ]
    write_segmentation(packed(parts, GRID), tmp_path / "ours.seg.nrrd")

    node, storage = (scene.AddNewNodeByClass(f"vtkMRMLSegmentation{kind}Node") for kind in ("", "Storage"))
    storage.SetFileName(str(tmp_path / "ours.seg.nrrd"))
    assert storage.ReadData(node)
    assert [node.GetSegmentation().GetNthSegment(index).GetName() for index in range(3)] == list(boxes)
    storage.SetFileName(str(tmp_path / "theirs.seg.nrrd"))
    assert storage.WriteData(node)

    found = read_segmentation(tmp_path / "theirs.seg.nrrd")
    for segment, (name, box) in zip(found.segments, boxes.items(), strict=True):
        assert (segment.name, segment.colour) == (name, (1, 0, 0.2))
        points = found.grid.to_points(np.argwhere(found.mask(segment).array))
        assert points == pytest.approx(GRID.cropped(box).points().reshape(-1, 3))
