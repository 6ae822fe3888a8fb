"""Smoothing and resampling between parallel grids, as products of small matrices, which is quick on any back end."""

from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._backends.filters import linear_matrix, through
from ..._backends.protocol import Backend
from ..._backends.reference import ReferenceBackend
from ..._values.grid import Grid

Values = NDArray[np.float32]
Mask = NDArray[np.bool_]
NUMPY: Backend = ReferenceBackend()


def coarser(grid: Grid, factor: float | NDArray[np.float64]) -> Grid:
    """From the same first point, and reaching at least as far."""
    shape = np.ceil((np.array(grid.shape) - 1) / factor - 1e-6) + 1
    return Grid.of(np.maximum(shape, 2), factor * np.array(grid.spacing), grid.origin, grid.axes)


def box_of(mask: Mask, margin: int = 0) -> tuple[slice, ...] | None:
    """Around all that a mask marks. It is twenty times quicker than `ndimage.find_objects`."""
    plane = np.asarray(mask.any(axis=0))
    marked = [np.flatnonzero(each) for each in (mask.any(axis=(1, 2)), plane.any(axis=1), plane.any(axis=0))]
    return tuple(slice(max(at[0] - margin, 0), at[-1] + 1 + margin) for at in marked) if plane.any() else None


def peaks_of_cells(values: Values, side: int) -> tuple[NDArray[np.intp], Values]:
    """In each cube of `side` voxels that holds a positive value, the voxel of the greatest, and that value."""
    values = np.pad(values, [(0, -length % side) for length in values.shape])
    cubes = values.reshape(-1, side, values.shape[1] // side, side, values.shape[2] // side, side)
    highest = cubes.max(axis=1).max(axis=2)
    cells = np.nonzero(reduce(np.maximum, np.moveaxis(highest, -1, 0)) > 0)
    members = cubes[cells[0], :, cells[1], :, cells[2], :].reshape(-1, side**3)
    within = members.argmax(axis=1)
    voxels = side * np.transpose(cells) + np.transpose(np.unravel_index(within, (side,) * 3))
    return voxels, members[np.arange(len(members)), within]


def _positions(source: Grid, target: Grid) -> list[NDArray[np.float64]]:
    parts = zip(source.to_indices(target.origin), np.divide(target.spacing, source.spacing), target.shape, strict=True)
    return [start + ratio * np.arange(count) for start, ratio, count in parts]


def interpolated(values: NDArray[Any], source: Grid, target: Grid, backend: Backend = NUMPY) -> Values:
    """Linearly, along the last three axes. Edge values hold beyond the source."""
    matrices = [linear_matrix(*each) for each in zip(source.shape, _positions(source, target), strict=True)]
    return through(values.astype(np.float32, copy=False), matrices, backend)


def nearest(values: NDArray[Any], source: Grid, target: Grid) -> NDArray[Any]:
    for axis, positions in enumerate(_positions(source, target)):
        values = values.take(np.floor(positions + 0.5).astype(np.intp), axis=axis, mode="clip")
    return values


def averaged(values: NDArray[Any], source: Grid, target: Grid, sigma: ArrayLike, backend: Backend = NUMPY) -> Values:
    """Gaussian means around the points of `target`, along the last three axes. `sigma` counts the source's voxels."""
    parts = zip(source.shape, _positions(source, target), np.broadcast_to(sigma, 3), strict=True)
    matrices = [_gaussian(*each) for each in parts]
    return through(values.astype(np.float32, copy=False), matrices, backend)


def blurred(values: NDArray[Any], sigma: float, backend: Backend = NUMPY) -> Values:
    matrices = [_blur(count, sigma) for count in values.shape[-3:]]
    return through(values.astype(np.float32, copy=False), matrices, backend)


@lru_cache(maxsize=256)
def _blur(length: int, sigma: float) -> Values:
    return _gaussian(length, np.arange(length), sigma)


def _gaussian(length: int, positions: ArrayLike, sigma: float) -> Values:
    distances = np.abs(np.clip(positions, 0, length - 1)[:, None] - np.arange(length)) / sigma
    weights = np.exp(-0.5 * distances**2) * (distances < 3.5)  # cut, as tiny products are slow
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def filled(values: Values, weights: Values, sigma: float) -> Values:
    """Weighted means of `values` (channels, ...). Where no weight is near, wider means take over, and at last 0."""
    weighted = np.concatenate([values * weights, weights[None]])
    sums = blurred(weighted, sigma) + 0.02 * blurred(weighted, 2.5 * sigma) + 1e-3 * blurred(weighted, 6 * sigma)
    return sums[:-1] / (sums[-1] + 1e-7 * weights.max(initial=0) + 1e-20)
