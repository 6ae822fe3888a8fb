"""From a solver's displacement in voxels to the field that users get."""

import math

import numpy as np
from numpy.typing import NDArray

from .._solvers.problem import Solution
from .._values.deformation import Deformation
from .._values.grid import Grid
from .alignment import Rigid

# How far cubic interpolation (Slicer's, once it has reloaded a field) may lie from linear (ITK's), in millimetres.
MEAN_GAP, GREATEST_GAP = 0.05, 0.3
SMALL_FIELD = 6_000_000  # points; up to this size a field may be finer than a coarse fixed scan


def mean_slope(displacement: NDArray[np.float32], pitch: float) -> NDArray[np.float64]:
    """Of the map, for row vectors, from face to face."""
    rises = [
        (along[-1] - along[0]).mean(axis=(1, 2)) for along in (np.moveaxis(displacement, axis, 0) for axis in (1, 2, 3))
    ]
    return np.eye(3) + np.array(rises) / (pitch * (np.array(displacement.shape[1:]) - 1))[:, None]


def deformation_from(
    solution: Solution, working: Grid, rigid: Rigid, onward: NDArray[np.float64], fixed: Grid
) -> Deformation:
    """The whole map, on the solver's nodes and as many more as it takes to cover the fixed volume."""
    nodes = Grid.of(solution.displacement.shape[1:], working.spacing[0] * solution.stride, working.origin, working.axes)
    reach = nodes.to_indices(fixed.corners())
    before = np.maximum(np.ceil(-reach.min(axis=0) - 1e-3), 0).astype(int)
    after = np.maximum(np.ceil(reach.max(axis=0) - 1e-3) + 1 - nodes.shape, 0).astype(int)
    in_voxels = np.pad(solution.displacement, [(0, 0), *zip(before, after, strict=True)], mode="edge")
    for axis, rise in enumerate(solution.stride * (onward - np.eye(3))):  # beyond the body's box
        places = np.arange(in_voxels.shape[axis + 1]) - before[axis]
        beyond = places - np.clip(places, 0, nodes.shape[axis] - 1)
        for index in np.flatnonzero(beyond):
            np.moveaxis(in_voxels, (axis + 1, 0), (0, -1))[index] += beyond[index] * rise
    nodes = Grid.of(in_voxels.shape[1:], nodes.spacing, nodes.to_points(-before), nodes.axes)
    displacement = np.empty((*nodes.shape, 3), dtype=np.float32)
    for slices, slab in nodes.slabs():
        points = slab.points()
        displacement[slices] = rigid.forward(points + np.moveaxis(in_voxels[:, slices], 0, -1) @ working.steps) - points
    return Deformation(displacement, nodes)


def subdivided(deformation: Deformation, fixed: Grid) -> Deformation:
    """The same map, on a grid that holds it under either interpolation, or else on one as fine as the fixed scan's."""
    nodes = deformation.grid
    most = max(
        math.ceil(max(nodes.spacing) / min(fixed.spacing) - 1e-6), int((SMALL_FIELD / nodes.voxel_count) ** (1 / 3))
    )
    parts = _refinement(np.moveaxis(deformation.displacement, -1, 0), most) if most > 1 else 1
    if parts == 1:
        return deformation
    grid = Grid.of((np.array(nodes.shape) - 1) * parts + 1, np.divide(nodes.spacing, parts), nodes.origin, nodes.axes)
    if grid.voxel_count > max(fixed.voxel_count, SMALL_FIELD):
        return deformation.resampled(fixed)
    values = deformation.displacement
    for axis in (2, 1, 0):
        coarse = np.moveaxis(values, axis, 0)
        values = np.empty((*values.shape[:axis], grid.shape[axis], *values.shape[axis + 1 :]), dtype=np.float32)
        fine, step = np.moveaxis(values, axis, 0), np.diff(coarse, axis=0) / parts
        fine[::parts] = coarse
        for part in range(1, parts):
            np.add(fine[part - 1 : -1 : parts], step, out=fine[part::parts])
    return Deformation(values, grid)


def _refinement(components: NDArray[np.float32], most: int) -> int:
    """Into how many parts to cut each cell so that a cubic through the points stays near the linear map.

    Along one axis the gap is at most an eighth of the second difference. Cutting a cell into r parts divides that
    difference by r and leaves each kink on its own, where the bound is 2/27.
    """
    kinks = kinks_of(components)
    greatest, mean = float(kinks.max()), float(kinks.mean())
    if greatest / 8 <= GREATEST_GAP and mean / 12 <= MEAN_GAP:
        return 1
    needed = max(2, greatest * 2 / 27 / GREATEST_GAP, np.sqrt(mean / 12 / MEAN_GAP))
    return min(int(np.ceil(needed)), most)


def kinks_of(components: NDArray[np.float32]) -> NDArray[np.float32]:
    """The lengths of the second differences. The axes' gaps add up at worst."""
    kinks = np.zeros(components.shape[1:], dtype=np.float32)
    for axis in range(3):
        bends = np.diff(components, 2, axis=axis + 1)
        np.moveaxis(kinks, axis, 0)[1:-1] += np.moveaxis(np.sqrt(np.einsum("c...,c...->...", bends, bends)), axis, 0)
    return kinks
