"""Where a field folds. `register` and `qa` both count by this."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.volume import Volume


def folded_cells(field: Deformation, progress: ProgressCallback = ignore_progress) -> Volume:
    """For each cell between the field's points: its lowest corner determinant if that is not positive, else 1.

    Central differences, or a look on another grid, would average a thin fold away.
    """
    grid = field.grid
    values = field.displacement
    if min(grid.shape) == 1:
        values = np.pad(values, [(0, int(count == 1)) for count in grid.shape] + [(0, 0)], mode="edge")
    cells = Grid.of(np.array(values.shape[:3]) - 1, grid.spacing, grid.to_points([0.5] * 3), grid.axes)
    lowest = np.ones(cells.shape, dtype=np.float32)
    to_voxels = np.linalg.inv(grid.steps).astype(np.float32)
    for slices, _ in cells.slabs():
        progress(Progress("Looking for folds", slices.start / cells.shape[0]))
        _mark_folds(np.tensordot(to_voxels, values[slices.start : slices.stop + 1], axes=(0, 3)), lowest[slices])
    return Volume(lowest, cells)


def _mark_folds(in_voxels: NDArray[np.float32], lowest: NDArray[np.float32]) -> None:
    edges = [np.diff(in_voxels, axis=axis + 1) for axis in range(3)]
    # I + Du cannot be singular while the norm of Du is below 1, which spares nearly every cell.
    bound = np.zeros_like(lowest)
    for axis, edge in enumerate(edges):
        squared = np.einsum("c...,c...->...", edge, edge)
        for other in {0, 1, 2} - {axis}:
            along = np.moveaxis(squared, other, 0)
            squared = np.moveaxis(np.maximum(along[1:], along[:-1]), 0, other)
        bound += squared
        edge[axis] += 1
    suspects = np.nonzero(bound >= 0.999)
    least = np.ones(len(suspects[0]), dtype=np.float32)
    for corner in itertools.product((0, 1), repeat=3):
        at_corner = [[suspects[other] + (other != axis) * corner[other] for other in range(3)] for axis in range(3)]
        first, second, third = (edge[:, z, y, x] for edge, (z, y, x) in zip(edges, at_corner, strict=True))
        least = np.minimum(least, np.sum(first * np.cross(second, third, axis=0), axis=0))
    lowest[suspects] = np.where(least <= 0, least, 1)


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
        lowest = folded_cells(field, progress)
        folded = np.argwhere(lowest.array <= 0)
        centres = lowest.grid.to_points(folded)
        on_scan = grid.contains(centres)
        cells, voxels = [folded[on_scan]], [_nearest(grid, centres[on_scan])]
        if len(folded) and max(lowest.grid.spacing) > 1.001 * min(grid.spacing):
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
