"""Large arrays that use each other's memory. The system clears fresh memory, which can take longer than a kernel."""

import math
import weakref
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

LARGE = 2**21  # floats; smaller arrays are recycled well enough by the C library


class _Spares(defaultdict[int, list[NDArray[np.float32]]]):
    """Unused memory, by length. Only the arrays in use refer to it, so it goes with the last of them."""


class Buffers:
    def __init__(self) -> None:
        self._by_volume: weakref.WeakValueDictionary[tuple[int, ...], _Spares] = weakref.WeakValueDictionary()

    def empty(self, *shape: int) -> NDArray[np.float32]:
        """Like `numpy.empty`. Its memory serves again once the array and all views of it are gone."""
        length = math.prod(shape)
        if length < LARGE:
            return np.empty(shape, dtype=np.float32)
        spares = self._by_volume.setdefault(shape[-3:], _Spares(list))
        memory = spares[length].pop() if spares[length] else np.empty(length, dtype=np.float32)
        # NumPy makes views refer to the first array that is not itself a view of an array, hence the memoryview.
        lent = np.frombuffer(memory.data, dtype=np.float32)
        weakref.finalize(lent, lambda: spares[length].append(memory))
        return lent.reshape(shape)
