"""Masks and their connected parts, on the card.

cupyx.scipy.ndimage has the like, and needs no further library. But it takes nearly as long to import as CuPy itself.
"""

import math
from typing import Any

import numpy as np

from ..masks import Masks
from ..protocol import Array
from .kernels import Kernels


class CudaMasks(Masks):
    def __init__(self, cupy: Any, kernels: Kernels) -> None:
        self._xp, self._kernels = cupy, kernels

    def grown(self, mask: Array) -> Array:
        return self._of_each_voxel("spread_mask", mask, mask.shape, bool, True)

    def shrunk(self, mask: Array) -> Array:
        return self._of_each_voxel("spread_mask", mask, mask.shape, bool, False)

    def doubled(self, mask: Array, shape: tuple[int, ...]) -> Array:
        return self._of_each_voxel("double_mask", mask, shape, bool, *mask.shape[1:])

    def parts(self, mask: Array, *, by_corners: bool = False) -> tuple[Array, int]:
        links = self._of_each_voxel("link_rows", mask, mask.shape, np.int32)
        self._kernels.for_each("join_rows", links.size, links, *links.shape, by_corners)
        numbers = self._xp.cumsum(links.ravel() == self._xp.arange(links.size, dtype=np.int32), dtype=np.int32)
        return self._of_each_voxel("number_parts", links, links.shape, np.int32, numbers), int(numbers[-1])

    def large_parts(self, mask: Array, share: float) -> Array:
        parts = self.parts(mask)[0]
        sizes = self._xp.bincount(parts.ravel())
        sizes[0] = 0
        return self._xp.take(sizes > share * sizes.max(), parts)

    def highest_around(self, parts: Array) -> Array:
        return self._of_each_voxel("highest_around", parts, parts.shape, np.int32)

    def _of_each_voxel(self, kernel: str, source: Array, shape: tuple[int, ...], dtype: type, *others: Any) -> Array:
        result = self._xp.empty(shape, dtype=dtype)
        self._kernels.for_each(kernel, math.prod(shape), source, *shape, *others, result)
        return result
