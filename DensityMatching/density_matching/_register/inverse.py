"""Inverting a deformation, point by point, with Newton's method.

The usual fixed-point iteration diverges where a map stretches by more than two. Newton's does not, and the few points
at which it stalls start again from the nodes that land nearest to them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress

TOLERANCE = 1e-3  # mm: a point is done below this
STEPS = 40
RESTARTS = 8
CHUNK = 2**14  # points at a time, so that temporaries stay in the cache
SEEDS = 2**19  # the most nodes that are searched for a new start

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Inverse:
    """`deformation` takes moving points to fixed ones. The residuals are the round trip's miss at its grid's points."""

    deformation: Deformation
    mean_residual: float  # mm
    max_residual: float


def invert_points(deformation: Deformation, moving_points: ArrayLike) -> tuple[Array, Array]:
    """The fixed points that map to LPS points (..., 3), and by how many millimetres each one's image misses."""
    return Inverter(deformation).points(moving_points)


def invert(deformation: Deformation, grid: Grid, progress: ProgressCallback = ignore_progress) -> Inverse:
    """The inverse on a grid of the moving scan."""
    return Inverter(deformation).on(grid, progress)


def inverse_field(deformation: Deformation, scan: Grid) -> Deformation:
    """The inverse over the whole moving scan, on a grid no finer than the scan's or the field's."""
    extent = (np.array(scan.shape) - 1) * scan.spacing
    cells = np.ceil(extent / np.maximum(scan.spacing, min(deformation.grid.spacing)) - 1e-6)
    return invert(deformation, Grid.of(cells + 1, extent / cells, scan.origin, scan.axes)).deformation


class Inverter:
    """Keep one for many calls: it remembers where to start again.

    Points are (3, count) inside it: guesses in the field's indices, targets in millimetres along the field's axes.
    """

    def __init__(self, deformation: Deformation) -> None:
        self._grid = grid = deformation.grid
        self._axes = np.linalg.inv(np.array(grid.axes))
        self._field = deformation.displacement.reshape(-1, 3)  # no copy, as it can be as large as three scans
        self._spacing = np.array(grid.spacing)[:, None]
        self._last = np.array(grid.shape)[:, None] - 1
        self._strides = np.array([grid.shape[1] * grid.shape[2], grid.shape[2], 1])

    def points(self, moving_points: ArrayLike) -> tuple[Array, Array]:
        moving = np.asarray(moving_points, dtype=np.float64)
        fixed, residual = self._solve(moving.reshape(-1, 3))
        return fixed.reshape(moving.shape), residual.reshape(moving.shape[:-1])

    def on(self, grid: Grid, progress: ProgressCallback) -> Inverse:
        coarse = None
        if grid.voxel_count > CHUNK:
            halved = Grid.of(np.array(grid.shape) // 2 + 1, 2 * np.array(grid.spacing), grid.origin, grid.axes)
            coarse = self.on(halved, lambda report: progress(Progress(report.stage, 0.0))).deformation
        displacement = np.empty((*grid.shape, 3), dtype=np.float32)
        total = worst = 0.0
        for slices, slab in grid.slabs(2**17):
            progress(Progress("Inverting the deformation", slices.start / grid.shape[0]))
            moving = slab.points().reshape(-1, 3)
            start = None if coarse is None else moving + coarse.components_on(slab).reshape(3, -1).T
            fixed, residual = self._solve(moving, start)
            displacement[slices] = (fixed - moving).reshape(*slab.shape, 3)
            total, worst = total + float(residual.sum()), max(worst, float(residual.max()))
        return Inverse(Deformation(displacement, grid), total / grid.voxel_count, worst)

    def _solve(self, moving: Array, start: Array | None = None) -> tuple[Array, Array]:
        targets = np.ascontiguousarray(((moving - self._grid.origin) @ self._axes).T)
        guesses = np.ascontiguousarray(self._grid.to_indices(moving if start is None else start).T)
        residual = np.empty(len(moving))
        for first in range(0, len(moving), CHUNK):
            part = slice(first, first + CHUNK)
            guesses[:, part], residual[part] = self._newton(targets[:, part], guesses[:, part])
        for rank in range(1, RESTARTS + 1):
            stalled = np.flatnonzero(residual > TOLERANCE)
            if not stalled.size:
                break
            tree, nodes = self._seeds
            nearest = tree.query(targets[:, stalled].T, [min(rank, tree.n)])[1][:, 0]
            found, missed = self._newton(
                targets[:, stalled], self._drifted(targets[:, stalled], nodes[:, nearest], rank)
            )
            better = missed < residual[stalled]
            guesses[:, stalled[better]], residual[stalled[better]] = found[:, better], missed[better]
        return self._grid.to_points(guesses.T), residual

    @cached_property
    def _seeds(self) -> tuple[Any, Array]:
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        stride = int(np.ceil((self._grid.voxel_count / SEEDS) ** (1 / 3)))
        nodes = np.mgrid[tuple(slice(0, count, stride) for count in self._grid.shape)].reshape(3, -1)
        images = nodes * self._spacing + self._at(self._strides @ nodes)
        return KDTree(images.T, balanced_tree=False), nodes.astype(np.float64)

    def _drifted(self, targets: Array, start: Array, rank: int) -> Array:
        """At every second restart, short steps against the miss. They lead out of a fold, which traps Newton's."""
        for _ in range(0 if rank % 2 else STEPS * rank):
            start = start - (self._map(start)[0] - targets) / (2 * rank * self._spacing)
        return start

    def _newton(self, targets: Array, start: Array) -> tuple[Array, Array]:
        """A step that does not bring a point closer is halved until it does."""
        best, residual = start.copy(), np.full(start.shape[1], np.inf)
        active, trial = np.arange(start.shape[1]), start
        for _ in range(STEPS):
            image, slopes = self._map(trial)
            miss = image - targets[:, active]
            distance = np.sqrt(np.einsum("an,an->n", miss, miss))
            closer = distance < residual[active]
            best[:, active[closer]], residual[active[closer]] = trial[:, closer], distance[closer]
            going = np.flatnonzero(residual[active] > TOLERANCE)
            if not going.size:
                break
            active, trial = active[going], trial[:, going]
            stepped = trial - self._step([slope[:, going] for slope in slopes], miss[:, going])
            trial = np.where(closer[going], stepped, (trial + best[:, active]) / 2)
        return best, residual

    def _step(self, slopes: list[Array], miss: Array) -> Array:
        """Cramer's rule. Where the map is flat there is no answer, and the step is the miss itself."""
        cofactors = np.stack([np.cross(slopes[axis - 2], slopes[axis - 1], axis=0) for axis in range(3)])
        determinant = np.einsum("an,an->n", cofactors[0], slopes[0])
        regular = np.abs(determinant) > 1e-6 * self._grid.voxel_volume
        return np.divide(np.einsum("ban,an->bn", cofactors, miss), determinant, out=miss / self._spacing, where=regular)

    def _at(self, nodes: NDArray[np.intp]) -> NDArray[np.float32]:
        """The displacement (3, count) at flat indices, along the field's axes."""
        return self._axes.T.astype(np.float32) @ self._field.take(nodes, axis=0).T

    def _map(self, indices: Array) -> tuple[Array, list[Array]]:
        """The images of points, and their derivatives by each index."""
        clamped = np.clip(indices, 0, self._last)
        lower = np.minimum(clamped.astype(np.intp), np.maximum(self._last - 1, 0))
        weights = (clamped - lower).astype(np.float32)
        corners = np.indices((2, 2, 2)).reshape(3, -1).T @ (self._strides * (self._last[:, 0] > 0))
        values = self._at((self._strides @ lower + corners[:, None]).ravel()).reshape(3, 2, 2, 2, -1)
        parts = [values]  # the displacement, then its derivative along each axis done so far
        for axis in range(3):
            rises = [part[:, 1] - part[:, 0] for part in parts]
            parts = [part[:, 0] + weights[axis] * rise for part, rise in zip(parts, rises, strict=True)] + rises[:1]
        slopes = [(parts[axis + 1] * (clamped[axis] == indices[axis])).astype(np.float64) for axis in range(3)]
        for axis in range(3):
            slopes[axis][axis] += self._spacing[axis]
        return indices * self._spacing + parts[0], slopes
