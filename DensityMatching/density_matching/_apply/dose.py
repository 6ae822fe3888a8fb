"""Carrying dose. It is energy per mass, which compression does not change, so no Jacobian multiplies it."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._values.grid import Grid
from .._values.volume import Volume
from .carry import carry_image
from .route import Route

AIR_DENSITY = 0.0012  # g/ml; with some mass everywhere, dose in air stays defined
KILOGRAMS = 1e-6  # of a cubic millimetre of water
MOST_PARTS = 8  # into which a voxel's edge is cut


@dataclass(frozen=True, eq=False)
class Transfer:
    dose: Volume
    mass: Volume  # kilograms that arrived in each voxel
    energy_before: float  # joules, for a dose in gray
    energy_after: float  # less, if some landed beyond the grid


def dose_grid(dose: Grid, route: Route, scan: Grid) -> Grid:
    """A grid along the axes of the target `scan`, with the dose's voxel size, that holds all of the carried dose."""
    nearest = np.abs(np.array(scan.axes) @ np.array(dose.axes).T).argmax(axis=1)
    lattice = Grid.of(1, np.take(dose.spacing, nearest), dose.origin, scan.axes)
    first, last = route.landing(dose, lattice)
    return Grid.of(np.maximum(last - first + 1, 2), lattice.spacing, lattice.to_points(first), scan.axes)


def interpolate_dose(dose: Volume, route: Route, grid: Grid) -> Volume:
    """Each voxel takes the dose at the point that it comes from, and 0 from beyond the dose's grid."""
    return carry_image(dose, route, grid, outside=0.0)


def transfer_dose(dose: Volume, density: Volume, route: Route, grid: Grid) -> Transfer:
    """Moves energy and mass separately, and divides them where they arrive. `density` is the source scan's, in g/ml.

    Each dose voxel is cut into parts, and each part is shared among the voxels of `grid` that it overlaps.
    """
    # Tissue just beyond the dose's grid brings mass, but no energy, to the voxels at the edge.
    rim = int(np.ceil(2 * max(grid.spacing) / min(dose.grid.spacing)))
    values = np.pad(dose.array.astype(np.float32), rim)
    least = np.pad(np.full(dose.grid.shape, AIR_DENSITY, dtype=np.float32), rim)
    source = Grid.of(values.shape, dose.grid.spacing, dose.grid.to_points([-rim] * 3), dose.grid.axes)
    across = np.abs(np.array(source.axes) @ np.array(grid.axes).T)
    parts = np.clip(np.ceil(2 * np.array(source.spacing) / (across @ grid.spacing) - 0.01), 2, MOST_PARTS).astype(int)
    fine = Grid.of(source.shape * parts, source.spacing / parts, source.to_points((1 / parts - 1) / 2), source.axes)
    widths = np.minimum(fine.spacing @ across / grid.spacing, 1)
    owners = [np.arange(count) // part for count, part in zip(fine.shape, parts, strict=True)]

    sums = np.zeros((2, *(np.array(grid.shape) + 2)))  # mass and energy; the outer voxels catch what misses the grid
    for slices, points in route.pushed(source, fine):
        owner = np.ix_(owners[0][slices], owners[1], owners[2])
        slab = fine.cropped((slices, slice(None), slice(None)))
        mass = np.fmax(_voxels_at(density, slab), least[owner]).ravel()
        _deposit(
            sums,
            np.add(grid.to_indices(points.reshape(-1, 3)).T, 1, order="C"),
            widths,
            (mass, mass * values[owner].ravel()),
        )
    sums *= fine.voxel_volume * KILOGRAMS
    mass, energy = sums[:, 1:-1, 1:-1, 1:-1]
    carried = np.divide(energy, mass, out=np.zeros(grid.shape), where=mass > 0).astype(np.float32)
    _fill_gaps(carried, mass == 0, dose, route, grid)
    return Transfer(Volume(carried, grid), Volume(mass, grid), float(sums[1].sum()), float(energy.sum()))


def _voxels_at(volume: Volume, grid: Grid) -> NDArray[np.float32]:
    """The value of the voxel that each point is in. Interpolating would move mass across the skin and the pleura."""
    if not grid.is_parallel_to(volume.grid):
        return volume.sample(grid.points(), nearest=True).astype(np.float32)
    values, start = volume.array, volume.grid.to_indices(grid.origin)
    for axis, count in enumerate(volume.grid.shape):
        stride = grid.spacing[axis] / volume.grid.spacing[axis]
        indices = np.floor(start[axis] + 0.5 + stride * np.arange(grid.shape[axis])).astype(np.intp)
        values = values.take(indices, axis, mode="clip")
        np.moveaxis(values, axis, 0)[(indices < 0) | (indices >= count)] = 0
    return values.astype(np.float32, copy=False)


def _deposit(
    sums: NDArray[np.float64],
    indices: NDArray[np.float64],
    widths: NDArray[np.float64],
    amounts: tuple[NDArray[np.float32], ...],
) -> None:
    """Adds boxes `widths` voxels wide, centred at `indices` (3, count), to the voxels that they overlap."""
    shape = sums.shape[1:]
    strides = (shape[1] * shape[2], shape[2], 1)
    first, shares = np.zeros(indices.shape[1], dtype=np.intp), []
    for axis, position in enumerate(indices):
        lower = np.clip(np.floor(position), 0, shape[axis] - 2)
        upper_share = np.clip((position - lower - 0.5) / widths[axis] + 0.5, 0, 1).round(4)
        shares.append((1 - upper_share, upper_share))
        first += lower.astype(np.intp) * strides[axis]
    start = int(first.min())
    first -= start
    for corner in itertools.product((0, 1), repeat=3):
        share = shares[0][corner[0]] * shares[1][corner[1]] * shares[2][corner[2]]
        for total, amount in zip(sums.reshape(len(sums), -1), amounts, strict=True):
            arrived = np.bincount(first, share * amount)
            total[start + np.dot(corner, strides) :][: len(arrived)] += arrived


def _fill_gaps(carried: NDArray[np.float32], empty: NDArray[np.bool_], dose: Volume, route: Route, grid: Grid) -> None:
    """Where the map stretches so far that no part lands in a voxel, that voxel gets the interpolated dose."""
    for slices, slab in grid.slabs():
        gaps = empty[slices]
        carried[slices][gaps] = dose.sample(route.backward(slab.to_points(np.argwhere(gaps))))
