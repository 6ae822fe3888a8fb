"""Block matching: every shift of many small blocks at once. Arrays have the blocks on their last axis."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from ..._values.deformation import Deformation
from ..._values.grid import Grid
from .lattices import Mask, Values, interpolated

AT_ONCE = 256  # blocks; more would leave the processor's cache


def pulled_back(values: Values, source: Grid, course: Deformation, grid: Grid, wanted: Mask | None = None) -> Values:
    """`values` on `source` as seen through a map from `grid`, which is parallel to the map's own. 0 where unwanted."""
    landed = np.moveaxis(source.to_indices(course.grid.points() + course.displacement), -1, 0)
    indices = interpolated(np.ascontiguousarray(landed), course.grid, grid)
    if wanted is None:
        return ndimage.map_coordinates(values, indices, order=1, prefilter=False)
    pulled = np.zeros(grid.shape, dtype=np.float32)
    pulled[wanted] = ndimage.map_coordinates(values, [each[wanted] for each in indices], order=1, prefilter=False)
    return pulled


class Blocks:
    """Cuts cubes out of a volume that is taken to be 0 for `margin` voxels beyond its faces."""

    def __init__(self, values: Values, margin: int) -> None:
        self._padded, self._margin = np.pad(values, margin), margin

    def at(self, corners: NDArray[np.intp], side: int) -> Values:
        cubes = sliding_window_view(self._padded, (side,) * 3)[tuple((corners + self._margin).T)]
        return np.ascontiguousarray(np.moveaxis(cubes, 0, -1))


def products(blocks: Values, windows: Values) -> Values:
    """The sum of products of each block with its window, at every place within that window."""
    return np.einsum("abcnijk,ijkn->abcn", sliding_window_view(windows, blocks.shape[:3], (0, 1, 2)), blocks)


def batches(count: int) -> list[slice]:
    return [slice(start, start + AT_ONCE) for start in range(0, count, AT_ONCE)]


def squared_distances(side: int, centres: NDArray[Any]) -> Values:
    """(side, side, side, n): of each shift from `centres` (n, 3). The shift 0 is in the middle."""
    z, y, x = ((np.arange(side)[:, None] - side // 2 - centres.T[:, None]) ** 2).astype(np.float32)
    return z[:, None, None] + y[:, None] + x


def best_shifts(scores: Values) -> NDArray[np.intp]:
    side = len(scores)
    return (
        np.transpose(np.unravel_index(scores.reshape(side**3, scores.shape[-1]).argmax(axis=0), (side,) * 3))
        - side // 2
    )


def around(scores: Values, shifts: NDArray[np.intp]) -> tuple[Values, NDArray[np.float64], NDArray[np.float64]]:
    """The score at each shift, its slope (n, 3), and its curvature (n, 3, 3), which is positive at a peak."""
    side, steps, numbers = len(scores), np.eye(3, dtype=np.intp), np.arange(len(shifts))

    def at(step: Any) -> Values:
        return scores[(*np.clip(shifts + step + side // 2, 0, side - 1).T, numbers)]

    peak, slope, curvature = at(0), np.empty((len(shifts), 3)), np.empty((len(shifts), 3, 3))
    for axis, step in enumerate(steps):
        after, before = at(step), at(-step)
        slope[:, axis], curvature[:, axis, axis] = (after - before) / 2, 2 * peak - after - before
        for other, across in enumerate(steps[:axis]):
            twist = (at(step - across) + at(across - step) - at(step + across) - at(-step - across)) / 4
            curvature[:, axis, other] = curvature[:, other, axis] = twist
    return peak, slope, curvature


def to_the_top(slope: NDArray[np.float64], curvature: NDArray[np.float64]) -> NDArray[np.float64]:
    """The fraction of a voxel from a best shift to the top of the parabolas through it."""
    return np.clip(slope / np.maximum(np.einsum("nii->ni", curvature), 1e-6), -0.5, 0.5)
