"""The small matrices of filters and transforms, in the layouts that the kernels read."""

import numpy as np
from numpy.typing import NDArray


def band_of(matrix: NDArray[np.float32]) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """The weights (tap, row) of a band that holds all but zeros, and the column at which each row's begin."""
    used, columns = matrix != 0, matrix.shape[1]
    lows = used.argmax(axis=1)
    widths = columns - used[:, ::-1].argmax(axis=1) - lows
    taps = widths.max(where=used.any(axis=1), initial=1)
    firsts = np.minimum(lows, columns - taps)
    return np.take_along_axis(matrix, firsts[:, None] + np.arange(taps), axis=1).T, firsts.astype(np.int32)


def cosine_matrix(length: int, inverse: bool) -> NDArray[np.float32]:
    """The orthonormal DCT-II, or its inverse, as (old index, new index)."""
    matrix = np.sqrt(2 / length) * np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    matrix[:, 0] = np.sqrt(1 / length)
    return (matrix.T if inverse else matrix).astype(np.float32)
