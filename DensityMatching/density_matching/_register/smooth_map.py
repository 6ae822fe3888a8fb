"""The smooth map of `refined`, as the fields and the Jacobian that users get."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._backends.filters import spline_matrix, through
from .._backends.protocol import Backend
from .._solvers.problem import Solution
from .._solvers.spline import Lattice, Spline, bases
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Volume
from .alignment import Rigid
from .field import GREATEST_GAP, MEAN_GAP, SMALL_FIELD, kinks_of, mean_slope
from .unfolding import unfolded

SLAB = 16  # layers at a time


@dataclass(frozen=True, eq=False)
class SmoothMap:
    """One direction of a map that was found midway between the scans, as a cubic B-spline.

    Its positions and displacements are in voxels of the working grid, with the moving scan's `rigid` motion taken out.
    """

    spline: Spline
    working: Grid
    rigid: Rigid
    onward: NDArray[np.floating]  # the slope beyond the knots, but for a rotation
    is_inverse: bool
    backend: Backend  # one whose arrays are NumPy's
    most_points: float = math.inf  # of a field, for lack of memory

    @classmethod
    def forward(
        cls, solution: Solution, working: Grid, rigid: Rigid, onward: NDArray[np.float64], backend: Backend
    ) -> "SmoothMap":
        lattice = Lattice(np.zeros(3), solution.stride, solution.displacement.shape[1:])
        return cls(_through_points(lattice, solution.displacement, backend), working, rigid, onward, False, backend)

    def reversed(self, midway: Spline, moving_working: Grid) -> "SmoothMap":
        """The other direction, over both working grids."""
        reach = self.working.to_indices(np.concatenate([self.working.corners(), moving_working.corners()]))
        lattice = Lattice.over(reach.min(axis=0), reach.max(axis=0), self.spline.nodes.pitch)
        spline = _through_points(lattice, midway.displacement(lattice, -1, self.backend), self.backend)
        return replace(self, spline=spline, onward=np.linalg.inv(self.onward), is_inverse=True)

    def parts_over(self, scan: Grid, most_points: float = math.inf) -> int:
        """Into how many parts a field over `scan` cuts each cell."""
        points = min(max(scan.voxel_count, SMALL_FIELD), most_points)
        fitting = (points / np.prod(np.ptp(self._reach(scan), axis=0) / self.spline.knots.pitch + 1)) ** (1 / 3)
        return 2 if fitting < 3 else max(min(self._parts_needed, int(fitting)), 2)

    def _reach(self, scan: Grid) -> NDArray[np.float64]:
        return self.working.to_indices(self.rigid.backward(scan.corners()) if self.is_inverse else scan.corners())

    def over(self, scan: Grid) -> Deformation:
        """Sampled on a grid that covers `scan`, and that holds the map under either interpolation if it can."""
        grid, slabs = self.slabs_over(scan, sys.maxsize)
        return Deformation(next(slabs), grid)

    def slabs_over(self, scan: Grid, points: int) -> tuple[Grid, Iterator[NDArray[np.float32]]]:
        """The same field in runs of planes of about so many points, which are made as they are asked for."""
        knots, reach = self.spline.knots, self._reach(scan)
        pitch = knots.pitch / self.parts_over(scan, self.most_points)
        first = knots.origin + pitch * np.floor((reach.min(axis=0) - knots.origin) / pitch + 1e-3)
        lattice = Lattice.over(first, reach.max(axis=0) - 1e-3, pitch)

        # Rows of `starts` and `ends` take a step along each axis of the lattice to LPS, before and after the map.
        steps, turned = self.working.steps, self.working.steps @ self.rigid.rotation.T
        origin = self.working.to_points(lattice.origin)
        starts, ends = (turned, steps) if self.is_inverse else (steps, turned)
        start, end = (self.rigid.forward(origin), origin)[:: 1 if self.is_inverse else -1]
        grid = Grid.of(lattice.shape, pitch * self.working.spacing[0], start, starts / self.working.spacing[0])

        # Splines hold straight lines exactly, so the rigid motion goes into the coefficients.
        along = [
            (at - low)[:, None] * (ends - starts)[axis]
            for axis, (at, low) in enumerate(zip(self.spline.nodes.positions, lattice.origin, strict=True))
        ]
        along[0] = along[0] + (end - start)
        turned_nodes = self.backend.apply_matrix(self.spline.coefficients, 0, ends.T.astype(np.float32))
        for component, (z, y, x) in zip(turned_nodes, zip(*(each.T for each in along), strict=True), strict=True):
            component += z.astype(np.float32)[:, None, None]
            component += (y[:, None] + x).astype(np.float32)
        in_lps = np.stack(turned_nodes, axis=-1)
        across, *within = bases(self.spline.nodes, lattice)
        onward = self._turn @ ends - starts

        def slab(planes: slice) -> NDArray[np.float32]:
            used = slice(*np.flatnonzero(across[planes].any(axis=0))[[0, -1]] + (0, 1))
            displacement = in_lps[used]
            for axis, matrix in ((2, within[1]), (1, within[0]), (0, np.ascontiguousarray(across[planes, used]))):
                displacement = self.backend.apply_matrix(displacement, axis, matrix)
            # Beyond the body's box the map continues its edge, and goes on turning as the whole does.
            for axis, at in enumerate((lattice.positions[0][planes], *lattice.positions[1:])):
                beyond = at - np.clip(at, knots.origin[axis], knots.end[axis])
                for index in np.flatnonzero(beyond):
                    face = np.moveaxis(displacement, axis, 0)[index]
                    face += np.tile((beyond[index] * onward[axis]).astype(np.float32), (face.shape[1], 1))
            return displacement

        return grid, (slab(planes) for planes, _ in grid.slabs(points))

    def jacobian(self, scan: Grid) -> Volume:
        """From the spline's own derivatives, on a grid along the working grid's axes, in any order and direction."""
        values = np.empty(scan.shape, dtype=np.float32)
        aligned, (lattice, dense) = Volume(values, scan).oriented_like(self.working.axes), self._dense_jacobian
        start = (self.working.to_indices(aligned.grid.origin) - lattice.origin) / lattice.pitch
        ratios = np.divide(aligned.grid.spacing, self.working.spacing) / lattice.pitch
        parts = zip(lattice.shape, start, ratios, aligned.grid.shape, strict=True)
        onto_scan = [spline_matrix(length, at + ratio * np.arange(count)) for length, at, ratio, count in parts]
        used = tuple(slice(*np.flatnonzero(matrix.any(axis=0))[[0, -1]] + (0, 1)) for matrix in onto_scan)  # by a slab
        onto_scan = [matrix[:, part] for matrix, part in zip(onto_scan, used, strict=True)]
        aligned.array[:] = through(np.ascontiguousarray(dense[used]), onto_scan, self.backend)
        return Volume(values, scan)

    @cached_property
    def _dense_jacobian(self) -> tuple[Lattice, NDArray[np.float32]]:
        knots = self.spline.knots
        lattice = Lattice.over(knots.origin - 2 * knots.pitch, knots.end + 2 * knots.pitch, knots.pitch / 2)
        dense = np.empty(lattice.shape, dtype=np.float32)
        matrices = [bases(self.spline.nodes, lattice, axis) for axis in range(3)]
        for first in range(0, len(dense), SLAB):
            cells = slice(max(first // 2 - 3, 0), (first + SLAB) // 2 + 3)  # all that these layers depend on
            coefficients = np.ascontiguousarray(self.spline.coefficients[:, cells])
            rows = [through(coefficients, [z[first : first + SLAB, cells], y, x], self.backend) for z, y, x in matrices]
            for axis, (row, at) in enumerate(zip(rows, lattice.positions, strict=True)):
                beyond = np.abs(at - np.clip(at, knots.origin[axis], knots.end[axis])) > 1e-6
                row[axis] += 1
                np.moveaxis(row, (0, axis + 1), (-1, 0))[beyond[first : first + SLAB] if axis == 0 else beyond] = (
                    self._turn[axis]
                )
            (a, b, c), (d, e, f), (g, h, i) = rows
            dense[first : first + SLAB] = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
        return lattice, dense

    @cached_property
    def _turn(self) -> NDArray[np.float64]:
        """`onward`, turned as the whole map is, for row vectors."""
        slope = mean_slope(self.spline.coefficients[:, 1:-1, 1:-1, 1:-1], self.spline.nodes.pitch)
        left, _, right = np.linalg.svd(np.linalg.solve(self.onward, slope))
        return self.onward @ left @ right

    @cached_property
    def _parts_needed(self) -> int:
        """Linear interpolation misses a smooth map by an eighth of its second difference, which r parts cut by r²."""
        kinks = self.working.spacing[0] * kinks_of(self.spline.coefficients)
        return math.ceil(math.sqrt(max(kinks.max() / 8 / GREATEST_GAP, kinks.mean() / 12 / MEAN_GAP)))


def _through_points(lattice: Lattice, values: NDArray[np.float32], backend: Backend) -> Spline:
    nodes = Spline.nodes_over(lattice.origin, lattice.end, lattice.pitch)
    return unfolded(Spline.fitted(nodes, lattice, values, backend))
