"""The small matrices of interpolation and transforms, in the layouts that the kernels read."""

import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import Array
from .kernels import Kernels


class Matrices:
    """Each goes to the card once in a run."""

    def __init__(self, cupy: Any, kernels: Kernels) -> None:
        self._cupy, self._kernels = cupy, kernels
        self._kept: dict[Hashable, Array] = {}

    def band(self, matrix: NDArray[np.float32]) -> Array:
        return self._once((matrix.shape, matrix.tobytes()), lambda: _band_of(matrix))

    def cosines(self, length: int, inverse: bool) -> Array:
        return self._once((length, inverse), lambda: _cosine_matrix(length, inverse))

    def apply(self, values: Array, axis: int, band: Array) -> Array:
        before, after, (taps, rows) = values.shape[:axis], values.shape[axis + 1 :], band.shape
        result = self._kernels.result(*before, rows, *after)
        arguments = (values, values.shape[axis], math.prod(after), band, taps - 1, rows, result.size, result)
        self._kernels.for_each("apply_band", result.size, *arguments)
        return result

    def clear(self) -> None:
        self._kept.clear()

    def _once(self, key: Hashable, make: Callable[[], NDArray[np.floating]]) -> Array:
        if (kept := self._kept.get(key)) is None:
            kept = self._kept[key] = self._cupy.asarray(np.ascontiguousarray(make(), dtype=np.float32))
        return kept


def _band_of(matrix: NDArray[np.float32]) -> NDArray[np.floating]:
    """The weights (tap, row) of a band that holds all but zeros, and last the column at which each row's begin."""
    used, columns = matrix != 0, matrix.shape[1]
    lows = used.argmax(axis=1)
    widths = columns - used[:, ::-1].argmax(axis=1) - lows
    taps = widths.max(where=used.any(axis=1), initial=1)
    firsts = np.minimum(lows, columns - taps)
    return np.vstack([np.take_along_axis(matrix, firsts[:, None] + np.arange(taps), axis=1).T, firsts])


def _cosine_matrix(length: int, inverse: bool) -> NDArray[np.floating]:
    """The orthonormal DCT-II, or its inverse, as (old index, new index)."""
    matrix = np.sqrt(2 / length) * np.cos(np.pi / length * np.outer(np.arange(length) + 0.5, np.arange(length)))
    matrix[:, 0] = np.sqrt(1 / length)
    return matrix.T if inverse else matrix
