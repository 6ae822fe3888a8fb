"""The space inside a stack of contours.

Each contour stands for a slab one slice thick. Within its plane a point is inside a contour if a ray from it crosses an
odd number of edges, which serves keyholes too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .errors import InputError
from .grid import Grid
from .nesting import Enclosed, enclosed
from .segmentation import Structure, listing
from .slabs import (
    MOST_MISSING,
    SAME_PLANE,
    SKIPPED,
    THICKEST_SLICE,
    Slabs,
    are_repeated,
    guessed_slabs,
    plane_at,
    planes_of,
    slabs_on,
    slices_at,
)

Array = NDArray[np.float64]

RAY_PITCH = 0.05  # mm between the rays whose crossings are stored

_DOUBTS = {
    "overlap": "Contours of {} cross each other on a slice, to which DICOM gives no meaning; their union was taken.",
    "hole": "A contour inside another was taken for a hole in {}; the file does not say so, and some programs fill it.",
    "sparse": "The contours of {} skip slices at regular steps; the slices between were filled from the nearest one.",
    "bridged": "The slices that {} and the body outline skip were taken to be missing from the scan, and filled.",
    "gap": "The contours of {} " + SKIPPED,
}


class Solid:
    """`contours` are in the coordinates of `axes`, with the height first. `slabs` are those of their planes."""

    def __init__(self, contours: Sequence[Array], axes: Array, slabs: Slabs, is_exclusive: bool) -> None:
        self._axes, self._slabs = axes, slabs
        corners = np.concatenate(contours)[:, 1:]
        self._low, self._high = corners.min(axis=0) - 1, corners.max(axis=0) + 1
        self._rays, self._length = np.ceil((self._high - self._low) / (RAY_PITCH, 1)) + 1
        heights, planes = _planes(contours)
        areas = [
            self._area([contours[each][:, 1:] for each in np.flatnonzero(planes == plane).tolist()], is_exclusive)
            for plane in range(len(heights))
        ]
        self._keys = np.concatenate([area.runs + plane * self._rays * self._length for plane, area in enumerate(areas)])
        self.has_overlap = any(area.has_overlap for area in areas)
        self.has_doubtful_hole = any(area.has_doubtful_hole for area in areas)
        low, high = np.array([slabs[0][0], *self._low]), np.array([slabs[1][-1], *self._high])
        shape = np.ceil((high - low) / 2)
        spacing = (high - low) / shape
        self.bounds = Grid.of(shape, spacing, (low + spacing / 2) @ axes, axes)

    def contains(self, points: Array) -> NDArray[np.bool_]:
        height, down, along = np.moveaxis(points @ self._axes.T, -1, 0)
        plane = plane_at(height, self._slabs)
        inside = plane >= 0
        inside &= (down > self._low[0]) & (down < self._high[0]) & (along > self._low[1]) & (along < self._high[1])
        ray = plane[inside] * self._rays + np.rint((down[inside] - self._low[0]) / RAY_PITCH)
        inside[inside] = np.searchsorted(self._keys, self._key(ray, along[inside])) % 2 == 1
        return inside

    def voxels_of(self, grid: Grid) -> NDArray[np.bool_]:
        """Whether the centre of each lies inside."""
        mask, reach = np.zeros(grid.shape, dtype=bool), grid.to_indices(self.bounds.corners())
        margin = 1 + 2 / min(grid.spacing)
        ends = np.clip([reach.min(axis=0) - margin, reach.max(axis=0) + margin + 1], 0, grid.shape).astype(int)
        box = tuple(map(slice, *ends))
        if mask[box].size:
            for slices, slab in grid.cropped(box).slabs():
                mask[box][slices] = self.contains(slab.points())
        return mask

    def _area(self, polygons: Sequence[Array], is_exclusive: bool) -> Enclosed:
        runs = [np.sort(self._crossings(polygon)) for polygon in polygons]
        if is_exclusive or len(runs) == 1:
            return Enclosed(np.sort(np.concatenate(runs)))
        return enclosed(polygons, runs, RAY_PITCH)

    def _key(self, ray: Array, along: Array) -> Array:
        """All rays laid end to end. Each has an even number of crossings, so one search counts those before a point."""
        return ray * self._length + (along - self._low[1])

    def _crossings(self, polygon: Array) -> Array:
        down, along = (polygon[:, 0] - self._low[0]) / RAY_PITCH, polygon[:, 1]
        next_down, next_along = np.roll(down, -1), np.roll(along, -1)
        first = np.ceil(np.minimum(down, next_down))
        counts = (np.ceil(np.maximum(down, next_down)) - first).astype(np.intp)
        edge = np.repeat(np.arange(len(polygon)), counts)
        ray = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        share = (ray - down[edge]) / (next_down - down)[edge]
        return self._key(ray, along[edge] + share * (next_along - along)[edge])


@dataclass(frozen=True, eq=False)
class Slicing:
    """What tells the thickness of a slice: the scan's own slices or, failing those, the planes of the whole set."""

    scan: Grid
    structures: Sequence[Structure]
    slices: Array | None = None  # a point (count, 3) in each slice as it was acquired
    names_another_scan: bool = False  # which may yet have the same slices, as the phases of a 4D-CT do

    def slabs(self, structure: Structure, normal: Array) -> tuple[Slabs, str | None]:
        """Those of its planes, and what is doubtful about them."""
        planes = _planes([contour @ normal[:, None] for contour in structure.contours])[0]
        gaps, step = np.diff(planes), self._step(normal)
        bridged = np.zeros(len(gaps), dtype=bool)
        if self.slices is not None and _are_parallel(normal, self.scan.axes[0]):
            slices = planes_of(self.slices @ normal)[0]
            drawn = slices_at(planes, slices)
            bridged = (drawn[:-1] >= 0) & (np.diff(drawn) == 1)
            if drawn.min() >= 0 and np.all(np.diff(drawn) > 0) and (bridged.any() or not self.names_another_scan):
                if bridged.any() or not are_repeated(gaps).any():
                    return slabs_on(slices, drawn), None
                return guessed_slabs(planes, step), "sparse"

        lower, upper = guessed_slabs(planes, step, bridged)
        stacks = [
            (each, own * np.sign(axis @ normal)) for each, axis, own in self._stacks if _are_parallel(axis, normal)
        ]
        used = np.concatenate([own for _, own in stacks] or [planes])
        is_unused = ~((used > planes[:-1, None] + SAME_PLANE) & (used < planes[1:, None] - SAME_PLANE)).any(axis=1)
        suspect = (upper[:-1] < lower[1:]) & is_unused & (gaps < (MOST_MISSING + 1.5) * step)
        missing = np.zeros_like(suspect)
        for body in (own for each, own in stacks if each.segment.is_body):
            missing |= suspect & (planes[:-1] > body.min() - SAME_PLANE) & (planes[1:] < body.max() + SAME_PLANE)
        doubt = "gap" if (suspect & ~missing).any() else "bridged" if missing.any() else None
        return guessed_slabs(planes, step, bridged | missing), doubt

    def _step(self, normal: Array) -> float:
        gaps = np.concatenate([[], *(np.diff(planes) for _, _, planes in self._stacks)])
        gaps = gaps[gaps <= THICKEST_SLICE]
        thickness = self.scan.spacing[int(np.abs(np.array(self.scan.axes) @ normal).argmax())]
        step = float(np.median(gaps)) if gaps.size else thickness
        return max(step, thickness) if thickness > THICKEST_SLICE else step

    @cached_property
    def _stacks(self) -> list[tuple[Structure, Array, Array]]:
        """Each structure that lies in planes, with their normal and their heights."""
        found = ((each, _axes_of(each, self.scan)) for each in self.structures if each.contours)
        return [
            (each, axes[0], _planes([contour @ axes.T for contour in each.contours])[0])
            for each, axes in found
            if axes is not None
        ]


def solids_of(structures: Sequence[Structure], slicing: Slicing, notes: list[str]) -> list[Solid | None]:
    """None for a structure without contours. `notes` gets what the contours leave open, and how it was settled."""
    solids: list[Solid | None] = []
    doubted: dict[str, list[str]] = {doubt: [] for doubt in _DOUBTS}
    for structure in structures:
        if not structure.contours:
            solids.append(None)
            continue
        name, axes = structure.segment.name, _axes_of(structure, slicing.scan)
        if axes is None:
            raise InputError(f'The contours of "{name}" do not lie in parallel planes; export it again on the slices.')
        slabs, doubt = slicing.slabs(structure, axes[0])
        solid = Solid([contour @ axes.T for contour in structure.contours], axes, slabs, structure.is_exclusive)
        solids.append(solid)
        for each in filter(None, (doubt, "overlap" * solid.has_overlap, "hole" * solid.has_doubtful_hole)):
            doubted[each].append(name)
    notes += [_DOUBTS[doubt].format(listing(names)) for doubt, names in doubted.items() if names]
    return solids


def _axes_of(structure: Structure, scan: Grid) -> Array | None:
    """Unit vectors, the first at right angles to the contours. The scan's are preferred, having no rounding in them."""

    def is_flat(normal: Array) -> bool:
        return all(np.ptp(contour @ normal) < SAME_PLANE for contour in structure.contours)

    for first in range(3):
        if is_flat(np.array(scan.axes[first])):
            return np.roll(scan.axes, -first, axis=0)
    centred = np.concatenate([contour - contour.mean(axis=0) for contour in structure.contours])
    axes = np.linalg.eigh(centred.T @ centred)[1].T
    return axes if is_flat(axes[0]) else None


def _planes(contours: Sequence[Array]) -> tuple[Array, NDArray[np.intp]]:
    return planes_of(np.array([contour[:, 0].mean() for contour in contours]))


def _are_parallel(first: Array, second: Sequence[float] | Array) -> bool:
    return bool(np.linalg.norm(np.cross(first, second)) < 1e-3)
