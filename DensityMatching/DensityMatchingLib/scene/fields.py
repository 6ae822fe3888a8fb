"""Transform nodes as maps from fixed points to moving points."""

from typing import Any

import numpy as np
import slicer
from vtk.util import numpy_support

from density_matching._values.deformation import Deformation
from density_matching._values.errors import InputError
from density_matching._values.grid import Grid

from ..worker.exchange import Steps
from .geometry import FLIP
from .placement import is_result
from .reading import quoted, read_transform

REACH = 1000.0  # mm around the scan, over which a linear transform is sampled


def stored_field(transform: Any) -> Any:
    """The grid transform that leads from parent as it is stored; None for any other kind, or once inverted."""
    warp = transform.GetTransformFromParentAs("vtkOrientedGridTransform", False, True)
    return warp if warp and not warp.GetInverseFlag() and warp.GetDisplacementGrid() else None


def read_map(transform: Any, fixed: Grid) -> Steps[Deformation]:
    """One of our results as it is stored; any other transform sampled over the fixed scan, with its parents."""
    if is_result(transform):
        return (yield from read_field(transform))
    found = yield from read_transform(transform, fixed)
    if isinstance(found, Deformation):
        return found
    grid = Grid.of(3, REACH, fixed.centre - REACH)
    points = grid.points()
    return Deformation((points @ found[:3, :3].T + found[:3, 3] - points).astype(np.float32), grid)


def read_field(transform: Any) -> Steps[Deformation]:
    if (warp := stored_field(transform)) is None:
        raise InputError(f"{quoted(transform)} has been inverted or edited since it was computed; run again.")
    image = warp.GetDisplacementGrid()
    axes = slicer.util.arrayFromVTKMatrix(warp.GetGridDirectionMatrix())[:3, 2::-1].T * FLIP
    grid = Grid.of(image.GetDimensions()[::-1], image.GetSpacing()[::-1], FLIP * image.GetOrigin(), axes)
    stored = np.asarray(numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())).reshape(*grid.shape, 3)
    displacement = np.empty(stored.shape, dtype=np.float32)
    for slices, _ in grid.slabs():
        displacement[slices] = (stored[slices] * warp.GetDisplacementScale() + warp.GetDisplacementShift()) * FLIP
        yield None
    return Deformation(displacement, grid)
