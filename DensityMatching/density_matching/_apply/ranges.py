"""The least and the greatest dose in a ball, for many balls of different sizes at once.

A gradient times the radius would miss an edge that lies just beyond a plateau, and overshoot one that is narrower than
the ball. So the dose is eroded and dilated by a ladder of balls, between whose rungs each radius is interpolated.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._values.grid import Grid
from .._values.volume import Volume

Values = NDArray[np.float32]
RUNGS = 4  # a voxel apart; the ladder then goes on with voxels twice as large
NEGLIGIBLE = 1e-3  # of the highest dose; where two rungs differ by less, they alone decide


class _Rung(NamedTuple):
    radius: float
    least: Volume
    greatest: Volume


class DoseRanges:
    """Beyond its grid the dose is 0."""

    def __init__(self, dose: Volume) -> None:
        self.dose = dose
        # Rows of the balls run along the coarsest axis, where their interpolated ends matter most.
        turned = dose.transposed(np.argsort(dose.grid.spacing)[::-1].tolist())
        self._values = turned.with_array(np.ascontiguousarray(turned.array, dtype=np.float32))
        self._negligible = NEGLIGIBLE * float(np.abs(self._values.array).max())
        self._padded = _padded(self._values, np.ones(3, dtype=int))
        self._rungs = [_Rung(0.0, self._padded, self._padded)]
        self._further = _ladder(_Rung(0.0, self._values, self._values))

    def within(self, centres: NDArray[np.float64], radii: Values) -> tuple[Values, Values]:
        """For LPS points (..., 3), each with its radius in millimetres."""
        shape, centres, radii = radii.shape, centres.reshape(-1, 3), radii.ravel()
        while self._rungs[-1].radius < radii.max(initial=0):
            self._rungs.append(next(self._further))
        own = self._values.sample(centres)
        least, greatest = own.copy(), own.copy()
        for number, (inner, outer) in enumerate(itertools.pairwise(self._rungs)):
            between = np.flatnonzero((radii > inner.radius) & (radii <= outer.radius))
            points, reach = centres[between], radii[between]
            share = (reach - inner.radius) / (outer.radius - inner.radius)
            cells = {grid: _Cells(grid, points) for grid in {inner.least.grid, outer.least.grid}}
            for found, pick, sign, pair in (
                (least, np.minimum, -1, (inner.least, outer.least)),
                (greatest, np.maximum, 1, (inner.greatest, outer.greatest)),
            ):
                (start, first), (end, second) = (cells[each.grid].read(each.array) for each in pair)
                start = start if number else own[between]
                values, growing = start + share * (end - start), np.flatnonzero(np.abs(end - start) > self._negligible)
                # Rungs fall short between the lattice's directions, and blur an edge. Their slope points to the place
                # on the ball where the dose itself can be read.
                starts, lengths, ways = points[growing], sign * reach[growing, None], _unit((first + second)[growing])
                if number >= RUNGS:  # coarse rungs have facets: turn halfway to the dose's own slope there
                    slopes = _Cells(self._padded.grid, starts + lengths * ways).read(self._padded.array)[1]
                    ways = _unit(ways + _unit(slopes))
                values[growing] = pick(values[growing], self._values.sample(starts + lengths * ways))
                found[between] = pick(values, own[between])
        return least.reshape(shape), greatest.reshape(shape)


class _Cells:
    """Where points lie in a grid, for reading several arrays there. Beyond the grid its edge holds."""

    def __init__(self, grid: Grid, points: NDArray[np.float64]) -> None:
        self._strides = grid.shape[1] * grid.shape[2], grid.shape[2], 1
        self._to_lps = (np.array(grid.axes) / np.array(grid.spacing)[:, None]).astype(np.float32)
        indices = self._to_lps @ np.subtract(points.T, np.array(grid.origin)[:, None], order="C").astype(np.float32)
        last = np.array(grid.shape, dtype=np.float32)[:, None] - 1
        lower = np.clip(np.floor(indices), 0, last - 1)
        self._shares = np.clip(indices - lower, 0, 1)
        self._first = sum(stride * each.astype(np.intp) for stride, each in zip(self._strides, lower, strict=True))

    def read(self, array: Values) -> tuple[Values, Values]:
        """The linear interpolation, and its gradient (count, 3) in LPS."""
        offsets = np.array(list(itertools.product((0, 1), repeat=3))) @ self._strides
        values = np.array([array.ravel()[offset:].take(self._first) for offset in offsets]).reshape(2, 2, 2, -1)
        slopes: list[Values] = []
        for share in self._shares:
            rise = values[1] - values[0]
            values, slopes = values[0] + share * rise, [*(low + share * (high - low) for low, high in slopes), rise]
        return values, np.array(slopes).T @ self._to_lps


def _unit(vectors: Values) -> Values:
    return vectors / np.maximum(np.sqrt(np.einsum("ij,ij->i", vectors, vectors)), 1e-30)[:, None]


def _padded(volume: Volume, rim: NDArray[np.intp]) -> Volume:
    grid = volume.grid
    wider = Grid.of(grid.shape + 2 * rim, grid.spacing, grid.to_points(-rim), grid.axes)
    return Volume(np.pad(volume.array, np.column_stack([rim, rim])), wider)


def _ladder(base: _Rung) -> Iterator[_Rung]:
    """Without end. A ball's dilation holds nothing narrower than the ball, so it can be thinned without loss."""
    step = min(base.least.grid.spacing)
    while True:
        grid = base.least.grid
        rim = np.ceil(RUNGS * step / np.array(grid.spacing)).astype(int) + 1
        least, greatest = _padded(base.least, rim), _padded(base.greatest, rim)
        for radius in step * np.arange(1, RUNGS + 1):
            rung = _Rung(
                base.radius + float(radius),
                least.with_array(_extreme(np.minimum, least.array, grid.spacing, radius)),
                greatest.with_array(_extreme(np.maximum, greatest.array, grid.spacing, radius)),
            )
            yield rung
        thinned = [slice(None, None, 2 if spacing < 1.5 * step else 1) for spacing in grid.spacing]
        base, step = _Rung(rung.radius, rung.least.cropped(thinned), rung.greatest.cropped(thinned)), 2 * step


def _extreme(pick: np.ufunc, values: Values, spacing: tuple[float, float, float], radius: float) -> Values:
    """Over a ball around each voxel, taken as a bundle of rows along the first axis."""
    rows = defaultdict(list)  # offsets, by half the row's length in voxels
    reach = [int(radius / each + 1e-6) for each in spacing[1:]]
    for offset in itertools.product(*(range(-count, count + 1) for count in reach)):
        if (left := radius**2 - np.sum((np.array(offset) * spacing[1:]) ** 2)) > -1e-6 * radius**2:
            rows[round(float(np.sqrt(max(left, 0))) / spacing[0], 4)].append(offset)
    found, whole, covered = values.copy(), values.copy(), 0
    for length in sorted(rows):
        while covered < int(length):
            covered += 1
            for shift in (covered, -covered):
                _take(pick, whole, values, (shift, 0, 0))
        row = whole
        if part := np.float32(length - covered):
            row, rise, count = whole.copy(), part * np.diff(values, axis=0), len(values) - covered - 1
            pick(row[:count], values[covered:-1] + rise[covered:], out=row[:count])
            pick(row[-count:], values[1 : count + 1] - rise[:count], out=row[-count:])
        for offset in rows[length]:
            _take(pick, found, row, (0, *offset))
    return found


def _take(pick: np.ufunc, found: Values, values: Values, offset: tuple[int, ...]) -> None:
    """Lets each voxel of `found` pick between itself and the voxel of `values` at that offset."""
    here = tuple(slice(max(-each, 0), -each if each > 0 else None) for each in offset)
    there = tuple(slice(max(each, 0), each if each < 0 else None) for each in offset)
    pick(found[here], values[there], out=found[here])
