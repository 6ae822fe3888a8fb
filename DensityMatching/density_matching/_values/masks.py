"""Quick operations on masks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


def large_parts(mask: NDArray[np.bool_], share: float) -> NDArray[np.bool_]:
    """The connected parts that are at least `share` of the largest.

    A body has few runs of voxels, so joining those is five times as fast as `ndimage.label`.
    """
    framed = np.pad(mask, [(0, 0), (0, 1), (0, 1)])  # so that nothing goes on into the next row or plane
    bounds = np.flatnonzero(np.diff(framed.ravel(), prepend=False))
    starts, ends = bounds[::2], bounds[1::2]
    parts = _first_of_each_part(starts, ends, (framed.shape[2], framed[0].size))
    sizes = np.bincount(parts, ends - starts, minlength=1)
    values = np.zeros(len(bounds) + 1, dtype=bool)
    values[1::2] = (sizes > share * sizes.max())[parts]
    return values.repeat(np.diff(bounds, prepend=0, append=framed.size)).reshape(framed.shape)[:, :-1, :-1].copy()


def _first_of_each_part(starts: Indices, ends: Indices, strides: tuple[int, ...]) -> Indices:
    """For each run, the lowest run that it is connected to, through neighbours that lie `strides` apart."""
    runs, links = np.arange(len(starts)), []
    for stride in strides:
        first = ends.searchsorted(starts + stride, side="right")
        counts = starts.searchsorted(ends + stride) - first
        links.append([runs.repeat(counts), (first - counts.cumsum() + counts).repeat(counts) + np.arange(counts.sum())])
    pairs = np.concatenate(links, axis=1)
    while pairs.size:
        np.minimum.at(runs, pairs.max(axis=0), pairs.min(axis=0))
        while not np.array_equal(runs, lower := runs[runs]):
            runs = lower
        pairs = runs[pairs]
        pairs = pairs[:, pairs[0] != pairs[1]]
    return runs


def grown(mask: NDArray[Any]) -> NDArray[np.bool_]:
    """By one voxel in all 26 directions."""
    return _with_neighbours(mask, np.logical_or)


def shrunk(mask: NDArray[Any]) -> NDArray[np.bool_]:
    return _with_neighbours(mask, np.logical_and)


def _with_neighbours(mask: NDArray[Any], combine: np.ufunc) -> NDArray[np.bool_]:
    """Shifted as one long row, and mended at the faces, which is thirty times quicker than `ndimage`."""
    source = np.ascontiguousarray(mask, dtype=bool)
    first, second = np.empty_like(source), np.empty_like(source)
    for axis, target in enumerate((first, second, first)):
        stride, flat = math.prod(mask.shape[axis + 1 :]), source.ravel()
        within = target.ravel()[stride:-stride]
        combine(combine(flat[: -2 * stride], flat[2 * stride :], out=within), flat[stride:-stride], out=within)
        given, found = np.moveaxis(source, axis, 0), np.moveaxis(target, axis, 0)
        combine(given[0], given[:2][-1], out=found[0])
        combine(given[-1], given[-2:][0], out=found[-1])
        source = target
    return source


def doubled(mask: NDArray[np.bool_], shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """A mask of every second voxel, on all the voxels."""
    wide = (mask.astype(np.uint16, order="C") * np.uint16(257)).view(bool)  # `repeat` is slow along the last axis
    return wide.repeat(2, axis=1).repeat(2, axis=0)[: shape[0], : shape[1], : shape[2]]
