"""Memory that is quick to touch for the first time."""

import contextlib
import sys
from collections.abc import Iterator

import numpy as np

from .memory import tightest_limit

BLOCK = 30 * 2**20  # just under the most that the GNU C library will take from its heap
SPARE = 8  # blocks
HEADER = 16  # bytes between two of them; the least allocation there would split the gap


@contextlib.contextmanager
def large_pages(size: float) -> Iterator[None]:
    """Meanwhile, about so many bytes of this thread's allocations, ITK's too, come in large pages and are reused.

    Linux maps fresh memory 4 kB at a time, which can take a third of a registration. NumPy asks for large pages for
    its large arrays, and the heap keeps that wish after them. Such pages fill whole, so the peak rises a little.
    """
    is_spare = sys.platform == "linux" and not ((limit := tightest_limit()) and limit.free < 4 * (size + SPARE * BLOCK))
    last = _end_of_a_gap(int(size // BLOCK) + 1) if is_spare else None  # the heap cannot shrink past it
    yield
    del last


def _end_of_a_gap(length: int) -> object:
    """A block that has so many free ones before it, if the heap allows."""
    np.empty(BLOCK + 2**20, dtype=np.uint8)  # once that is freed, smaller blocks come from the heap
    blocks = [np.empty(BLOCK, dtype=np.uint8) for _ in range(length + 1)]
    for _ in range(SPARE):  # the first ones may have filled older gaps
        if np.ptp(starts := [block.ctypes.data for block in blocks[-1 - length :]]) <= length * (
            BLOCK + HEADER
        ) and starts[-1] == max(starts):
            break
        blocks.append(np.empty(BLOCK, dtype=np.uint8))
    return blocks[-1]
