"""The space inside a stack of contours.

Each contour stands for a slab one slice thick. Within its plane a point is inside if a ray from it crosses an odd
number of edges, which serves holes drawn as inner contours, as keyholes and as CLOSEDPLANAR_XOR alike.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .._values.errors import InputError
from .._values.grid import Grid
from .._values.segmentation import Structure

Array = NDArray[np.float64]

RAY_PITCH = 0.05  # mm between the rays whose crossings are stored
SAME_PLANE = 0.1  # mm
THICKEST_SLICE = 6.01  # mm; planes further apart count as neighbours only if the scan's slices are as thick


class Solid:
    """`contours` are in the coordinates of `axes`, with the height first. `step` is the usual distance of planes."""

    def __init__(self, contours: Sequence[Array], axes: Array, step: float) -> None:
        self._axes = axes
        heights, planes = _planes(contours)
        self._lower, self._upper = _slabs(heights, step)
        corners = np.concatenate(contours)[:, 1:]
        self._low, self._high = corners.min(axis=0) - 1, corners.max(axis=0) + 1
        self._rays, self._length = np.ceil((self._high - self._low) / (RAY_PITCH, 1)) + 1
        crossings = [self._crossings(contour, plane) for contour, plane in zip(contours, planes, strict=True)]
        self._keys = np.sort(np.concatenate(crossings))
        low, high = np.array([self._lower[0], *self._low]), np.array([self._upper[-1], *self._high])
        shape = np.ceil((high - low) / 2)
        spacing = (high - low) / shape
        self.bounds = Grid.of(shape, spacing, (low + spacing / 2) @ axes, axes)

    def contains(self, points: Array) -> NDArray[np.bool_]:
        height, down, along = np.moveaxis(points @ self._axes.T, -1, 0)
        plane = np.maximum(np.searchsorted(self._lower, height, side="right") - 1, 0)
        inside = (height >= self._lower[plane]) & (height < self._upper[plane])
        inside &= (down > self._low[0]) & (down < self._high[0]) & (along > self._low[1]) & (along < self._high[1])
        ray = np.rint((down[inside] - self._low[0]) / RAY_PITCH)
        inside[inside] = np.searchsorted(self._keys, self._key(plane[inside], ray, along[inside])) % 2 == 1
        return inside

    def _key(self, plane: NDArray[np.intp] | int, ray: Array, along: Array) -> Array:
        """All rays laid end to end. Each has an even number of crossings, so one search counts those before a point."""
        return (plane * self._rays + ray) * self._length + (along - self._low[1])

    def _crossings(self, contour: Array, plane: int) -> Array:
        down, along = (contour[:, 1] - self._low[0]) / RAY_PITCH, contour[:, 2]
        next_down, next_along = np.roll(down, -1), np.roll(along, -1)
        first = np.ceil(np.minimum(down, next_down))
        counts = (np.ceil(np.maximum(down, next_down)) - first).astype(np.intp)
        edge = np.repeat(np.arange(len(contour)), counts)
        ray = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        share = (ray - down[edge]) / (next_down - down)[edge]
        return self._key(plane, ray, along[edge] + share * (next_along - along)[edge])


def solids_of(structures: Sequence[Structure], scan: Grid) -> list[Solid | None]:
    """None for a structure without contours. `scan` gives the thickness of a slice where the contours do not."""
    frames = [_axes_of(structure, scan) for structure in structures]
    stacks = [[contour @ axes.T for contour in each.contours] for each, axes in zip(structures, frames, strict=True)]
    gaps = np.concatenate([[], *(np.diff(_planes(stack)[0]) for stack in stacks if stack)])
    gaps = gaps[gaps <= THICKEST_SLICE]
    solids: list[Solid | None] = []
    for stack, axes in zip(stacks, frames, strict=True):
        thickness = scan.spacing[int(np.abs(np.array(scan.axes) @ axes[0]).argmax())]
        step = float(np.median(gaps)) if gaps.size else thickness
        solids.append(
            Solid(stack, axes, max(step, thickness) if thickness > THICKEST_SLICE else step) if stack else None
        )
    return solids


def _axes_of(structure: Structure, scan: Grid) -> Array:
    """Unit vectors, the first at right angles to the contours. The scan's are preferred, having no rounding in them."""

    def is_flat(normal: Array) -> bool:
        return all(np.ptp(contour @ normal) < SAME_PLANE for contour in structure.contours)

    for first in range(3):
        if is_flat(np.array(scan.axes[first])):
            return np.roll(scan.axes, -first, axis=0)
    centred = np.concatenate([contour - contour.mean(axis=0) for contour in structure.contours])
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    if not is_flat(axes[0]):
        raise InputError(
            f'The contours of "{structure.segment.name}" do not lie in parallel planes; export it again on the slices.'
        )
    return axes


def _planes(contours: Sequence[Array]) -> tuple[Array, NDArray[np.intp]]:
    """The heights of the planes in rising order, and the plane of each contour."""
    own = np.array([contour[:, 0].mean() for contour in contours])
    ordered = np.sort(own)
    heights = ordered[np.diff(ordered, prepend=-np.inf) > SAME_PLANE]
    return heights, np.searchsorted(heights, own, side="right") - 1


def _slabs(heights: Array, step: float) -> tuple[Array, Array]:
    """Where each plane's slab begins and ends. Neighbours meet halfway, also where slices change their thickness."""
    gaps = np.diff(heights, prepend=-np.inf, append=np.inf)
    before, after = np.roll(gaps, 1), np.roll(gaps, -1)
    repeated = (gaps <= THICKEST_SLICE) & (np.isclose(gaps, before, rtol=0.1) | np.isclose(gaps, after, rtol=0.1))
    joined = np.where((gaps <= 1.5 * step) | repeated, gaps, np.nan)
    below, above = joined[:-1], joined[1:]
    below, above = np.where(np.isnan(below), above, below), np.where(np.isnan(above), below, above)
    return heights - np.nan_to_num(below, nan=step) / 2, heights + np.nan_to_num(above, nan=step) / 2
