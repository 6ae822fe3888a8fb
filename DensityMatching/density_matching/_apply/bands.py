"""Between which values a carried dose lies, if the map is within its bound."""

from dataclasses import dataclass

import numpy as np

from .._values.grid import Grid
from .._values.volume import Volume
from .bounds import ErrorBound
from .dose import dose_grid, interpolate_dose
from .ranges import DoseRanges, Values
from .route import Route

RIM = 2  # points by which the bound is followed beyond the output's grid


@dataclass(frozen=True, eq=False)
class Band:
    """All on one grid."""

    dose: Volume
    lower: Values
    upper: Values

    @property
    def uncertainty(self) -> Volume:
        """The larger of the two ways from the dose."""
        return Volume(np.maximum(self.upper - self.dose.array, self.dose.array - self.lower), self.dose.grid)


class BandSum:
    """The phases' errors come from one method and one fixed scan, and may all point one way: their bands add up."""

    def __init__(self, grid: Grid) -> None:
        self._below, self._above = np.zeros((2, *grid.shape), dtype=np.float32)
        self._ranges: DoseRanges | None = None

    def add(self, share: float, dose: Volume, carried: Volume, route: Route, bound: ErrorBound) -> None:
        """A phase that is carried to the fixed scan. The reference phase goes through no map, and adds nothing."""
        if self._ranges is None or self._ranges.dose is not dose:  # one that stands still serves all phases
            self._ranges = DoseRanges(dose)
        band = _on_fixed(self._ranges, carried, route, bound)
        self._below += share * (carried.array - band.lower)
        self._above += share * (band.upper - carried.array)

    def around(self, total: Volume) -> Band:
        floor = 0 if total.array.min() >= 0 else -np.inf  # against rounding
        return Band(total, np.maximum(total.array - self._below, floor), total.array + self._above)


def band_of(dose: Volume, carried: Volume, route: Route, bound: ErrorBound, *, is_whole: bool) -> Band:
    """The ball lies in the moving scan either way: in the dose that leaves it, or in the dose that has arrived there.

    `is_whole` says that `carried` holds all of the dose, directly interpolated.
    """
    if route.target == "fixed":
        return _on_fixed(DoseRanges(dose), carried, route, bound)
    grid = carried.grid
    ranges = DoseRanges(carried if is_whole else interpolate_dose(dose, route, dose_grid(dose.grid, route, grid)))
    # The inverse is costly, and need be no finer than the bound.
    strides = np.clip(min(bound.millimetres.grid.spacing) // np.array(grid.spacing), 1, 3)
    shape = np.ceil((np.array(grid.shape) - 1) / strides) + 1 + 2 * RIM
    lattice = Grid.of(shape, strides * grid.spacing, grid.to_points(-RIM * strides), grid.axes)
    radii = Volume(np.concatenate([bound.at(points) for _, points in route.pulled(lattice)]), lattice)
    # The tissue that truly lies at a point is one that the map puts nearby, and its bound may be wider.
    widest = DoseRanges(radii)
    parts = [widest.within(slab.points(), radii.array[slices])[1] for slices, slab in lattice.slabs(2**17)]
    radii = Volume(np.concatenate(parts), lattice)
    lower, upper = np.empty((2, *grid.shape), dtype=np.float32)
    for slices, slab in grid.slabs(2**17):
        points = slab.points()
        lower[slices], upper[slices] = ranges.within(points, radii.sample(points))
    return _holding(carried, lower, upper)


def _on_fixed(ranges: DoseRanges, carried: Volume, route: Route, bound: ErrorBound) -> Band:
    grid = carried.grid
    lower, upper = np.empty((2, *grid.shape), dtype=np.float32)
    for slices, points in route.pulled(grid):
        radii = bound.at(grid.cropped((slices, slice(None), slice(None))).points())
        lower[slices], upper[slices] = ranges.within(points, radii)
    return _holding(carried, lower, upper)


def _holding(carried: Volume, lower: Values, upper: Values) -> Band:
    """Energy-and-mass transfer averages over a voxel, which may reach beyond a narrow ball."""
    return Band(carried, np.minimum(lower, carried.array, out=lower), np.maximum(upper, carried.array, out=upper))
