"""Where a field folds. `register` and `qa` both count by this."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._values.deformation import Deformation
from .._values.grid import Grid, Triple
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.volume import Volume

CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


def folded_cells(field: Deformation, progress: ProgressCallback = ignore_progress) -> Volume:
    """For each cell between the field's points: its lowest corner determinant if that is not positive, else 1.

    Central differences, or a look on another grid, would average a thin fold away.
    """
    return _marked(*_folded(field, progress))


def _marked(cells: Grid, folded: NDArray[np.intp], determinants: NDArray[np.float32]) -> Volume:
    lowest = np.ones(cells.shape, dtype=np.float32)
    lowest[tuple(folded.T)] = determinants
    return Volume(lowest, cells)


def _folded(field: Deformation, progress: ProgressCallback) -> tuple[Grid, NDArray[np.intp], NDArray[np.float32]]:
    """The grid of the cells, the indices (count, 3) of those that fold, and their lowest determinants."""
    grid, values = field.grid, field.displacement
    if min(grid.shape) == 1:
        values = np.pad(values, [(0, int(count == 1)) for count in grid.shape] + [(0, 0)], mode="edge")
    cells = Grid.of(np.array(values.shape[:3]) - 1, grid.spacing, grid.to_points([0.5] * 3), grid.axes)
    to_voxels, folded, determinants = np.linalg.inv(grid.steps).astype(np.float32), [], []
    for slices, _ in cells.slabs(2**17):
        progress(Progress("Looking for folds", slices.start / cells.shape[0]))
        points = np.ascontiguousarray(values[slices.start : slices.stop + 1])
        suspects = _steep_cells(points, grid.spacing)
        least = _least_determinants(points, suspects, to_voxels)
        folded.append(suspects[least <= 0] + [slices.start, 0, 0])
        determinants.append(least[least <= 0])
    return cells, np.concatenate(folded), np.concatenate(determinants)


def _steep_cells(points: NDArray[np.float32], spacing: Triple) -> NDArray[np.intp]:
    """I + Du cannot be singular while each of the three slopes is under 1 / √3, which spares nearly every cell."""
    shape, flat = points.shape[:3], points.ravel()
    strides, found = np.array([shape[1] * shape[2], shape[2], 1]), np.zeros(len(flat) // 3, dtype=bool)
    for axis, stride in enumerate(strides):  # as one long row: what wraps round at a face is an edge of no cell
        rises = flat[3 * stride :] - flat[: -3 * stride]
        rises *= rises
        squares = rises[:-2] + rises[1:-1]
        squares += rises[2:]
        edges = np.flatnonzero(squares > 0.33 * spacing[axis] ** 2)
        cells = edges[edges % 3 == 0] // 3 - (CORNERS[CORNERS[:, axis] == 0] @ strides)[:, None]
        found[cells[cells >= 0]] = True
    steep = found.reshape(shape)[:-1, :-1, :-1]
    return np.transpose(np.unravel_index(np.flatnonzero(steep), steep.shape))


def _least_determinants(
    points: NDArray[np.float32], cells: NDArray[np.intp], to_voxels: NDArray[np.float32]
) -> NDArray[np.float32]:
    if not len(cells):
        return np.empty(0, dtype=np.float32)
    strides = np.array([points.shape[1] * points.shape[2], points.shape[2], 1])
    corners = points.reshape(-1, 3).take((CORNERS @ strides)[:, None] + cells @ strides, axis=0)
    images = (np.tensordot(to_voxels, corners, axes=(0, 2)) + np.float32(CORNERS.T[..., None])).reshape(3, 2, 2, 2, -1)
    (a, b, c), (d, e, f), (g, h, i) = (np.diff(images, axis=axis) for axis in (1, 2, 3))
    return (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)).min(axis=(0, 1, 2))


@dataclass(frozen=True, eq=False)
class Folds:
    """Folded cells linked to the voxels of a scan that they touch, whichever of the two is finer."""

    total: int
    cell_volume: float  # mm³
    cells: NDArray[np.intp]  # one entry for each link, as are the next two
    voxels: tuple[NDArray[np.intp], ...]
    determinants: NDArray[np.float32]

    @classmethod
    def of(cls, field: Deformation, grid: Grid, progress: ProgressCallback = ignore_progress) -> Folds:
        all_cells, folded, determinants = _folded(field, progress)
        if not len(folded):
            return cls(0, all_cells.voxel_volume, folded[:, 0], tuple(folded.T), determinants)
        lowest = _marked(all_cells, folded, determinants)
        centres = lowest.grid.to_points(folded)
        on_scan = grid.contains(centres)
        cells, voxels = [folded[on_scan]], [_nearest(grid, centres[on_scan])]
        if max(lowest.grid.spacing) > 1.001 * min(grid.spacing):
            for slices, slab in grid.slabs():
                progress(Progress("Looking for folds", 1.0))
                points = slab.points()
                within = lowest.sample(points, outside=1, nearest=True) <= 0
                cells.append(_nearest(lowest.grid, points[within]))
                voxels.append(np.argwhere(within) + np.array([slices.start, 0, 0]))
        numbers = np.ravel_multi_index(tuple(np.concatenate(cells).T), lowest.grid.shape)
        linked = tuple(np.concatenate(voxels).T)
        return cls(len(folded), lowest.grid.voxel_volume, numbers, linked, lowest.array.ravel()[numbers])

    def mark(self, jacobian: NDArray[np.float32]) -> None:
        """Gives each voxel that a folded cell touches that cell's determinant, if its own is higher."""
        np.minimum.at(jacobian, self.voxels, self.determinants)

    def count_in(self, mask: NDArray[np.bool_]) -> int:
        return len(np.unique(self.cells[mask[self.voxels]]))


def _nearest(grid: Grid, points: NDArray[np.float64]) -> NDArray[np.intp]:
    return np.clip(np.floor(grid.to_indices(points) + 0.5), 0, np.array(grid.shape) - 1).astype(np.intp)
