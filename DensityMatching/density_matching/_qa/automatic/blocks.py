"""Block matching: every shift of many small blocks at once. Arrays have the blocks on their last axis."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from .lattices import Values

AT_ONCE = 256  # blocks; more would leave the processor's cache
_NEIGHBOURS = np.arange(3) - 1


class Blocks:
    """Cuts cubes out of a volume that is taken to be 0 for `margin` voxels beyond its faces."""

    def __init__(self, values: Values, margin: int) -> None:
        self._padded, self._margin = np.ascontiguousarray(np.pad(values, margin)), margin

    def at(self, corners: NDArray[np.intp], side: int) -> Values:
        _, rows, columns = self._padded.shape
        z, y, x = np.indices((side,) * 3, sparse=True)
        firsts = (corners + self._margin) @ (rows * columns, columns, 1)
        return self._padded.take(((z * rows + y) * columns + x)[..., None] + firsts, mode="clip")


def products(blocks: Values, windows: Values) -> Values:
    """The sum of products of each block with its window, at every place within that window."""
    return np.einsum("abcnijk,ijkn->abcn", sliding_window_view(windows, blocks.shape[:3], (0, 1, 2)), blocks)


def batches(count: int) -> list[slice]:
    return [slice(start, start + AT_ONCE) for start in range(0, count, AT_ONCE)]


def squared_distances(side: int, centres: NDArray[Any], weight: float = 1.0) -> Values:
    """(side, side, side, n): of each shift from `centres` (n, 3). The shift 0 is in the middle."""
    z, y, x = (weight * (np.arange(side)[:, None] - side // 2 - centres.T[:, None]) ** 2).astype(np.float32)
    return z[:, None, None] + y[:, None] + x


def best_shifts(scores: Values) -> NDArray[np.intp]:
    side = len(scores)
    return (
        np.transpose(np.unravel_index(scores.reshape(side**3, scores.shape[-1]).argmax(axis=0), (side,) * 3))
        - side // 2
    )


def around(scores: Values, shifts: NDArray[np.intp]) -> Values:
    """(3, 3, 3, n): the scores at each shift and beside it."""
    side, count = len(scores), len(shifts)
    z, y, x = np.clip(shifts.T[:, None] + _NEIGHBOURS[:, None] + side // 2, 0, side - 1) * count
    return scores.take((z * side**2)[:, None, None] + (y * side)[:, None] + (x + np.arange(count)))


def to_the_top(near: Values) -> Values:
    """(n, 3): the fraction of a voxel from the middle of `around` to the top of the parabolas through it."""
    before, peak, after = np.stack([near[:, 1, 1], near[1, :, 1], near[1, 1]], axis=-1)
    return np.clip((after - before) / 2 / np.maximum(2 * peak - after - before, 1e-6), -0.5, 0.5)


def curvatures(near: Values) -> NDArray[np.float64]:
    """(n, 3): the principal ones in the middle of `around`, the least first. They are positive at a peak."""
    matrices = np.empty((near.shape[-1], 3, 3))
    for axis in range(3):
        line, plane = np.moveaxis(near, axis, 2)[1, 1], np.moveaxis(near, axis, 0)[1]
        matrices[:, axis, axis] = 2 * line[1] - line[0] - line[2]
        twist = (plane[0, 2] + plane[2, 0] - plane[0, 0] - plane[2, 2]) / 4
        matrices[:, axis - 1, axis - 2] = matrices[:, axis - 2, axis - 1] = twist
    return np.linalg.eigvalsh(matrices).astype(float)
