"""The cubic B-spline v that `refined` solves for.

It lives midway between the scans: the point x there is x − v(x) in the fixed scan and x + v(x) in the moving one.
Positions and v are in voxels of the finest fixed grid.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from .._backends.filters import basis_matrix, linear_matrix, through
from .._backends.protocol import Array, Backend, Shift

Box = tuple[NDArray[np.float64], NDArray[np.float64]]  # its lowest and its highest corner
Matrices = list[NDArray[np.float32]]


def shift_of(values: ArrayLike) -> Shift:
    z, y, x = np.broadcast_to(values, 3).tolist()
    return float(z), float(y), float(x)


class Axis(NamedTuple):
    """Of a lattice. The passes ask for the same few matrices between these again and again."""

    first: float
    pitch: float
    length: int

    @property
    def positions(self) -> NDArray[np.float64]:
        return self.first + self.pitch * np.arange(self.length)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The points origin + pitch · index."""

    origin: NDArray[np.float64]
    pitch: float
    shape: tuple[int, ...]

    @classmethod
    def over(cls, low: ArrayLike, high: ArrayLike, pitch: float) -> "Lattice":
        """From `low` to `high` or just beyond."""
        counts = np.ceil(np.subtract(high, low) / pitch - 1e-6).astype(int) + 1
        return cls(np.full(3, low, dtype=float), pitch, tuple(np.maximum(counts, 2).tolist()))

    @cached_property
    def axes(self) -> list[Axis]:
        return [Axis(first, self.pitch, count) for first, count in zip(self.origin.tolist(), self.shape, strict=True)]

    @property
    def positions(self) -> list[NDArray[np.float64]]:
        """Along each axis."""
        return [axis.positions for axis in self.axes]

    @property
    def end(self) -> NDArray[np.float64]:
        return self.origin + self.pitch * (np.array(self.shape) - 1)

    @property
    def inner(self) -> "Lattice":
        """Without the outermost points."""
        return Lattice(self.origin + self.pitch, self.pitch, tuple(count - 2 for count in self.shape))

    def coincides_with(self, other: "Lattice") -> bool:
        return self.axes == other.axes

    def resampled(self, values: Array, other: "Lattice", backend: Backend) -> Array:
        """Values at these points, interpolated linearly at the other's."""
        if self.coincides_with(other):
            return values
        return through(values, list(map(_interpolating, self.axes, other.axes)), backend)


@dataclass(frozen=True, eq=False)
class Spline:
    """The outermost of `nodes` only shape the spline. The others are its knots, beyond which it holds its value."""

    nodes: Lattice
    coefficients: Array  # (3, *nodes.shape)

    @staticmethod
    def nodes_over(low: ArrayLike, high: ArrayLike, spacing: float) -> Lattice:
        """With knots from `low` to `high`, or equally far beyond both."""
        knots = Lattice.over(low, high, spacing)
        return Lattice(
            knots.origin - np.subtract(knots.end, high) / 2 - spacing, spacing, tuple(n + 2 for n in knots.shape)
        )

    @classmethod
    def fitted(cls, nodes: Lattice, lattice: Lattice, values: Array, backend: Backend) -> "Spline":
        """By least squares, to values on a lattice that is at least as fine."""
        return cls(nodes, through(values, list(map(_fitting, nodes.axes, lattice.axes)), backend))

    def samples(self, per_cell: int) -> Lattice:
        """The centres of equal parts of the cells."""
        pitch = self.nodes.pitch / per_cell
        shape = tuple((count - 3) * per_cell for count in self.nodes.shape)
        return Lattice(self.nodes.origin + self.nodes.pitch + pitch / 2, pitch, shape)

    @property
    def knots(self) -> Lattice:
        return self.nodes.inner

    def at(self, lattice: Lattice, backend: Backend, slope_along: int | None = None) -> Array:
        return through(self.coefficients, bases(self.nodes, lattice, slope_along), backend)

    def on(self, nodes: Lattice, backend: Backend) -> "Spline":
        """The nearest spline on other nodes. Beyond its knots it goes straight on, or a rotation would get a kink."""
        if nodes.coincides_with(self.nodes):
            return self
        return Spline(nodes, through(self.coefficients, list(map(_refitting, self.nodes.axes, nodes.axes)), backend))

    def displacement(self, lattice: Lattice, sign: int, backend: Backend) -> Array:
        """The whole map at points of the fixed scan (sign 1), or its inverse at points of the moving scan (−1)."""
        dense = Lattice.over(self.knots.origin, self.knots.end, min(lattice.pitch, self.nodes.pitch) / 2)
        return 2 * sign * transported(self.at(dense, backend), dense, lattice, sign, backend)


def bases(nodes: Lattice, lattice: Lattice, slope_along: int | None = None) -> Matrices:
    """For each axis, from coefficients to the values at the lattice's points."""
    return [_basis(nodes.axes[axis], lattice.axes[axis], axis == slope_along) for axis in range(3)]


def bases_at(nodes: Lattice, points: NDArray[np.float64]) -> Matrices:
    """The same for points (n, 3), each of which has a row."""
    cells = (points - nodes.origin) / nodes.pitch - 1
    return list(map(basis_matrix, nodes.shape, cells.T))


def transported(field: Array, known: Lattice, wanted: Lattice, sign: int, backend: Backend) -> Array:
    """The w with w(p) = field(p + sign · w(p)) at the `wanted` points. It converges where half maps are mild."""
    shift, pitch = shift_of((wanted.origin - known.origin) / known.pitch), wanted.pitch / known.pitch
    return backend.settled(field, wanted.shape, sign / known.pitch, shift, pitch)


@lru_cache(maxsize=64)
def _interpolating(known: Axis, wanted: Axis) -> NDArray[np.float32]:
    return linear_matrix(known.length, (wanted.positions - known.first) / known.pitch)


@lru_cache(maxsize=64)
def _basis(nodes: Axis, wanted: Axis, slope: bool) -> NDArray[np.float32]:
    matrix = basis_matrix(nodes.length, (wanted.positions - nodes.first) / nodes.pitch - 1, slope=slope)
    return matrix / np.float32(nodes.pitch) if slope else matrix


def _fitting(nodes: Axis, known: Axis) -> NDArray[np.float32]:
    """A trace of bending energy settles the coefficients that the points leave open, and keeps lines straight."""
    basis, bends = _basis(nodes, known, False).astype(float), np.diff(np.eye(nodes.length), 2, axis=0)
    diagonals = np.zeros((4, nodes.length))
    for rows, weight in ((basis, 1), (bends, 1e-6)):
        for below in range(4):
            diagonals[below, : -below or None] += weight * (rows[:, below:] * rows[:, : -below or None]).sum(axis=0)
    return _banded(linalg.solveh_banded(diagonals, basis.T, lower=True, check_finite=False))


@lru_cache(maxsize=32)
def _refitting(old: Axis, new: Axis) -> NDArray[np.float32]:
    pitch = min(old.pitch, new.pitch) / 2
    points = Axis(new.first + new.pitch, pitch, max(math.ceil((new.length - 3) * new.pitch / pitch - 1e-6), 1) + 1)
    cells = (points.positions - old.first) / old.pitch - 1
    within = np.clip(cells, 0, old.length - 3)
    onward = basis_matrix(old.length, within) + (cells - within)[:, None] * basis_matrix(old.length, within, slope=True)
    # Not by BLAS, whose threads would spin for long afterwards on the cores that the kernels need.
    return _banded(np.einsum("ij,jk->ik", _fitting(new, points), onward.astype(np.float32)))


def _banded(matrix: NDArray[np.floating]) -> NDArray[np.float32]:
    return np.where(np.abs(matrix) < 1e-6, 0, matrix).astype(np.float32)
