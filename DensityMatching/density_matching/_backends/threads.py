"""Sharing a kernel's work among threads.

The kernels release the interpreter lock, so plain threads serve. They are safe to use from several callers at once,
and need no OpenMP.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any

from numpy.typing import NDArray

from .._system.pages import large_pages
from .protocol import A, B

ROOM = 100e6  # bytes for the temporary arrays of a registration


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(work: Callable[[], A]) -> Future[A]:
    """On a thread of its own, which ends with it."""
    beside = ThreadPoolExecutor(1, "density-matching")
    running = beside.submit(work)
    beside.shutdown(wait=False)
    return running


class Threads:
    """Runs `kernel(first, end, *arguments)` over ranges of tasks. No result may depend on where the ranges are cut."""

    LEAST_WORK = 150_000  # in nanoseconds, roughly: waking a thread for less does not pay

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(max(count - 1, 1), "density-matching")
        self._beside, self._has_pages = ThreadPoolExecutor(1, "density-matching"), False
        self._in_use = threading.Lock()
        self._jobs = 1  # that share the threads

    def both(self, first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
        """Two jobs side by side keep the cores busier than one, whose kernels are too short to share."""
        if self.count < 2 or not self._in_use.acquire(blocking=False):
            return first(), second()

        def job(work: Callable[[], Any]) -> Any:
            try:
                return work()
            finally:
                self._jobs = 1

        others = []
        try:
            self._jobs = 2
            others.append(self._beside.submit(job if self._has_pages else large_pages(ROOM / 4)(job), second))
            self._has_pages = True  # the thread stays, and its heap keeps that wish
            return job(first), others[0].result()
        finally:
            wait(others)
            self._in_use.release()

    def run(self, kernel: Callable[..., Any], tasks: int, work: float, *arguments: Any) -> None:
        """For tasks of equal cost, which together take about `work` nanoseconds."""
        if work < 2 * self.LEAST_WORK:
            kernel(0, tasks, *arguments)
        else:
            shares = self._shares(work)
            self.run_ranges(kernel, [tasks * share // shares for share in range(shares + 1)], *arguments)

    def run_unequal(self, kernel: Callable[..., Any], done: NDArray[Any], *arguments: Any) -> None:
        """For tasks of unequal cost. `done` is the work up to and including each."""
        shares = self._shares(done[-1])
        cuts = [int(done.searchsorted(done[-1] * share / shares)) for share in range(1, shares)]
        self.run_ranges(kernel, [0, *cuts, len(done)], *arguments)

    def run_ranges(self, kernel: Callable[..., Any], cuts: list[int], *arguments: Any) -> None:
        others = [self._pool.submit(kernel, *cuts[share : share + 2], *arguments) for share in range(1, len(cuts) - 1)]
        kernel(cuts[0], cuts[1], *arguments)
        for other in others:
            other.result()

    def _shares(self, work: float) -> int:
        return max(1, min(self.count // self._jobs, int(work / self.LEAST_WORK)))
