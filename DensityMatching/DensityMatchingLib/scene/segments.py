"""Segments one by one, keeping their IDs, names, colours and terminology."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from density_matching._host import Grid

from ..worker.masks import Masks
from .geometry import ijk_to_ras_of


def blanks_of(node: Any, segment_ids: Iterable[str]) -> dict[str, Any]:
    """By ID, copies of the segments without their voxels."""
    blanks = {}
    for segment_id in segment_ids:
        blanks[segment_id] = slicer.vtkSegment()
        blanks[segment_id].DeepCopyMetadata(node.GetSegmentation().GetSegment(segment_id))
    return blanks


def write_segments(node: Any, blanks: Mapping[str, Any], masks: Masks, suffix: str = "") -> None:
    segmentation, converter = node.GetSegmentation(), slicer.vtkSegmentationConverter
    geometry = converter.SerializeImageGeometry(_image_on(masks.grid, masks.grid))
    segmentation.SetConversionParameter(converter.GetReferenceImageGeometryParameterName(), geometry)
    for (segment_id, blank), mask in zip(blanks.items(), masks.parts, strict=True):
        labelmap = _image_on(masks.grid, mask.grid if mask else None)
        if mask:
            labelmap.AllocateScalars(vtk.VTK_UNSIGNED_CHAR, 1)
            numpy_support.vtk_to_numpy(labelmap.GetPointData().GetScalars())[:] = mask.array.ravel()
        segment = slicer.vtkSegment()
        segment.DeepCopyMetadata(blank)
        segment.SetName(blank.GetName() + suffix)
        segment.SetLabelValue(1)
        segment.AddRepresentation("Binary labelmap", labelmap)
        segmentation.AddSegment(segment, segment_id)


def _image_on(grid: Grid, box: Grid | None) -> Any:
    """Without voxels. Its extent is that of `box` in `grid`."""
    image = slicer.vtkOrientedImageData()
    image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras_of(grid)))
    if box:
        first = np.round(grid.to_indices(box.origin)).astype(int)
        image.SetExtent(np.column_stack([first, first + box.shape - 1])[::-1].ravel().tolist())
    return image
