"""A 95 % bound on the map's error at each place of the fixed scan, and why it is wide where it is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._register.intensity import Scan
from .._values.grid import Grid
from .._values.masks import grown
from .._values.segmentation import Segment, Segmentation
from .._values.volume import Volume
from .automatic import Matches
from .automatic.lattices import Mask, Values, filled, interpolated, nearest
from .field import WrittenField
from .misfits import Misfits
from .misses import Misses
from .regions import Layout

# Fitted on three patients; docs/qa.md gives how they hold on others. Lengths are millimetres in a person.
FLOOR, BY_COURSE = 1.8, 0.9
POOLING, NEAR, PER_MILLIMETRE, FARTHEST = 9.0, 10.0, 0.3, 60.0
IN_CHANGE, UNSEEN = 7.0, 15.0
WIDE = 5.0
CLOSE = 0.5  # of a landmark's radius: where the pattern of lung or bone fails, a landmark vouches for less

DISAGREE, FEATURELESS, CHANGED, UNCOVERED, OUTSIDE_BODY = range(1, 6)
REASONS = {  # the words and the colour of each
    DISAGREE: ("The map misses automatic landmarks", (0.84, 0.11, 0.11)),
    FEATURELESS: ("No feature could be matched nearby", (0.98, 0.78, 0.18)),
    CHANGED: ("The anatomy has changed", (0.67, 0.3, 0.85)),
    UNCOVERED: ("Not in both scans, or beyond the field", (0.17, 0.55, 0.9)),
    OUTSIDE_BODY: ("Outside the patient", (0.5, 0.5, 0.5)),
}


@dataclass(frozen=True, eq=False)
class Bound:
    """On the layout's lattice."""

    grid: Grid
    millimetres: Values
    reasons: np.ndarray  # a key of REASONS, or 0 where the bound is narrow
    checked: Mask  # near a landmark or in a telling pattern, and in both scans
    blind: Mask  # in both scans and unchanged, and yet not checked
    wide: float  # mm, from which on a reason is given

    @property
    def volume(self) -> Volume:
        return Volume(self.millimetres, self.grid)


def bound_on(bound: Volume, grid: Grid) -> Volume:
    """On a grid with the same axes in any order, such as the fixed scan's own."""
    source, target = bound.oriented_like(), Volume(np.empty(grid.shape, dtype=np.float32), grid)
    axial = target.oriented_like(source.grid.axes)
    axial.array[...] = interpolated(source.array, source.grid, axial.grid)
    return target


def labels_on(reasons: Volume, grid: Grid) -> Volume:
    labels = Volume(np.empty(grid.shape, dtype=np.uint8), grid)
    axial = labels.oriented_like(reasons.grid.axes)
    axial.array[...] = nearest(reasons.array, reasons.grid, axial.grid)
    return labels


def reasons_on(bound: Bound, grid: Grid) -> Segmentation:
    labels = labels_on(Volume(bound.reasons, bound.grid), grid)
    return Segmentation((labels,), tuple(Segment(name, 0, key, colour) for key, (name, colour) in REASONS.items()))


def bound_of(
    scans: tuple[Scan, Scan],
    field: WrittenField,
    matches: Matches,
    misses: Misses,
    misfits: Misfits,
    layout: Layout,
    changed: Volume | None,
) -> Bound:
    """`changed` is not 0 in the changed regions."""
    grid, scale = layout.grid, matches.scale
    points = grid.points()
    moves = np.moveaxis(field.components_on(grid), 0, -1)
    missed, gap, apart = np.zeros((3, *grid.shape), dtype=np.float32)
    for in_lung in (True, False):
        own, part = matches.in_lung == in_lung, layout.moves_as_lung == in_lung
        if not own.any():
            gap[part] = FARTHEST * scale
            continue
        counts, squares = np.zeros((2, *grid.shape), dtype=np.float32)
        cells = layout.cells_of(matches.fixed[own])
        np.add.at(counts, cells, 1)
        np.add.at(squares, cells, misses.lengths[own] ** 2)
        pooled = filled(
            (squares / counts.clip(min=1)).astype(np.float32)[None], counts, max(POOLING * scale / layout.pitch, 0.7)
        )[0]
        missed[part] = np.sqrt(pooled[part])
        gap[part] = np.minimum(ndimage.distance_transform_edt(counts == 0, layout.pitch)[part], FARTHEST * scale)
        course = matches.courses[in_lung]
        rough = np.moveaxis(interpolated(np.moveaxis(course.displacement, -1, 0), course.grid, grid), 0, -1)
        apart[part] = np.linalg.norm((moves - rough)[part], axis=-1)
    # Vessels hold the search's own map even around a change. Among the organs, far from landmarks, it is a guess.
    apart = np.where(layout.moves_as_lung, apart, np.minimum(apart, 2 * missed + 6 * scale))

    # Coarser voxels also raise the misses, so the floor need rise but little.
    edge = max(matches.voxel, *(max(scan.volume.grid.spacing) for scan in scans))
    floor = FLOOR * scale * (edge / scale) ** 0.16
    by_gap = PER_MILLIMETRE * np.maximum(gap - max(NEAR * scale, layout.pitch), 0)
    by_gap *= np.clip(1.5 - misfits.power * layout.moves_as_lung, 0, 1)  # vessels that bear the course out need none
    in_change = np.zeros(grid.shape, dtype=bool)
    if changed is not None and changed.array.any():
        in_change = changed.sample(points, nearest=True) > 0
    unseen = ~(_measured(scans[0], points, clamped=True) & _measured(scans[1], points + moves) & field.reaches(grid))
    squared = floor**2 + missed**2 + (BY_COURSE * apart) ** 2 + by_gap**2
    squared += (IN_CHANGE * scale) ** 2 * in_change + (UNSEEN * scale) ** 2 * unseen
    millimetres = np.sqrt(squared).astype(np.float32)

    wide = max(WIDE * scale, 2 * floor)
    is_telling = misfits.power > 1
    is_near = is_telling | (gap <= misses.radius * np.where(layout.lungs | layout.bone, CLOSE, 1))
    disagrees = is_near & (np.maximum(missed, apart * is_telling) > np.maximum(by_gap, 0.5 * millimetres))
    causes = (millimetres < wide, ~layout.body, disagrees, unseen, grown(in_change))
    reasons = np.select(causes, (0, OUTSIDE_BODY, DISAGREE, UNCOVERED, CHANGED), FEATURELESS).astype(np.uint8)
    comparable = ~unseen & ~in_change
    return Bound(grid, millimetres, reasons, comparable & is_near, comparable & ~is_near, float(wide))


def _measured(scan: Scan, points: np.ndarray, *, clamped: bool = False) -> Mask:
    """`clamped` is for the scan under the lattice, whose last points may lie beyond it."""
    grid = scan.volume.grid
    if clamped:
        points = grid.to_points(np.clip(grid.to_indices(points), 0, np.array(grid.shape) - 1))
    return grid.contains(points) if scan.valid is None else Volume(scan.valid, grid).sample(points, nearest=True)
