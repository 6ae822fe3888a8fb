"""Corrections by painting: a segmentation on the fixed scan, with a segment for each thing that paint can say."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from .geometry import matrix_from
from .writing import output_node

CHANGED, RIGID = "Changed", "Rigid"  # the segments' IDs and names
COLOURS = {CHANGED: (0.1, 0.8, 0.8), RIGID: (0.75, 0.1, 0.75)}


@dataclass(frozen=True)
class Paint:
    """One segment's voxels, as a value that is small and can be compared."""

    segment: str
    voxels: bytes  # int32 (count, 3): i, j, k
    ijk_to_ras: tuple[float, ...]


def ready_to_paint(node: Any, scan: Any) -> Any:
    """`node`, or a new one, with both segments."""
    if node is None:
        node = output_node(None, "vtkMRMLSegmentationNode", f"Corrections on {scan.GetName()}")
        node.CreateDefaultDisplayNodes()
        node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
        node.GetDisplayNode().SetOpacity2DFill(0.25)
    for segment, colour in COLOURS.items():
        if node.GetSegmentation().GetSegment(segment) is None:
            node.GetSegmentation().AddEmptySegment(segment, segment, colour)
    return node


def read_paint(node: Any) -> tuple[Paint, ...]:
    """Of the segments that have any."""
    found = []
    for segment in COLOURS:
        image = slicer.vtkOrientedImageData()
        if node.GetSegmentation().GetSegment(segment) is None:
            continue
        if not node.GetBinaryLabelmapRepresentation(segment, image) or image.IsEmpty():
            continue
        inside = np.flatnonzero(numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()))
        if inside.size:
            voxels = np.transpose(np.unravel_index(inside, image.GetDimensions()[::-1])[::-1]) + image.GetExtent()[::2]
            matrix = matrix_from(image.GetImageToWorldMatrix).round(9).ravel().tolist()
            found.append(Paint(segment, voxels.astype(np.int32).tobytes(), tuple(matrix)))
    return tuple(found)


def write_paint(node: Any, paints: tuple[Paint, ...]) -> None:
    """In place of what is there. The segments themselves stay, as a brush may be at work on one."""
    logic = slicer.vtkSlicerSegmentationsModuleLogic
    for segment in COLOURS:
        node.GetSegmentation().ClearSegment(segment)
    for paint in paints:
        voxels = np.frombuffer(paint.voxels, np.int32).reshape(-1, 3)
        low, high = voxels.min(axis=0), voxels.max(axis=0)
        image = slicer.vtkOrientedImageData()
        image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(np.reshape(paint.ijk_to_ras, (4, 4))))
        image.SetExtent(np.column_stack([low, high]).ravel().tolist())
        image.AllocateScalars(vtk.VTK_UNSIGNED_CHAR, 1)
        array = numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(image.GetDimensions()[::-1])
        array[:] = 0
        array[tuple((voxels - low).T[::-1])] = 1
        logic.SetBinaryLabelmapToSegment(image, node, paint.segment, logic.MODE_REPLACE)
