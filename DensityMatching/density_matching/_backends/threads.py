"""Sharing a kernel's work among threads.

The kernels release the interpreter lock, so plain threads serve. Unlike Numba's own threading layers they are safe
to use from several callers at once, need no OpenMP, and add nothing to the time for compiling.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """Runs `kernel(first, end, *arguments)` over ranges of tasks. No result may depend on where the ranges are cut."""

    LEAST_WORK = 150_000  # in nanoseconds, roughly: waking a thread for less does not pay

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1), "density-matching")

    def run(self, kernel: Callable[..., Any], tasks: int, work: float, *arguments: Any) -> None:
        """For tasks of equal cost, which together take about `work` nanoseconds."""
        shares = self._shares(work)
        self.run_ranges(kernel, [tasks * share // shares for share in range(shares + 1)], *arguments)

    def balanced_cuts(self, work: NDArray[Any]) -> list[int]:
        """Where to cut tasks of unequal `work`, for `run_ranges`."""
        done = np.cumsum(work)
        shares = self._shares(done[-1])
        return [0, *np.searchsorted(done - work / 2, done[-1] * np.arange(1, shares) / shares).tolist(), len(work)]

    def run_ranges(self, kernel: Callable[..., Any], cuts: list[int], *arguments: Any) -> None:
        others = [self._pool.submit(kernel, *cuts[share : share + 2], *arguments) for share in range(1, len(cuts) - 1)]
        kernel(cuts[0], cuts[1], *arguments)
        for other in others:
            other.result()

    def _shares(self, work: float) -> int:
        return max(1, min(self.count, int(work / self.LEAST_WORK)))
