"""Saying before a run that it will not fit."""

import contextlib
import ctypes
import math
import os
import re
import sys
from pathlib import Path

from .._backends.cuda import CudaBackend
from .._backends.protocol import Backend, Unavailable
from .._values.errors import SettingError
from .._values.grid import Grid

# Peak bytes for each voxel of the working grid, with room to spare over what Testing/benchmarks/scaling.py finds.
BYTES_A_VOXEL = {"refined": 110, "flow": 200, "lddmm": 260}
# The same for a GPU, from the arrays that Testing/engine/backends/cuda/ counts, with room for gaps in CuPy's pool.
CARD_BYTES_A_VOXEL = {"refined": 130, "flow": 160, "lddmm": 220}
MOST_WORKING_VOXELS = 500_000_000  # the kernels index with 32 bits


def check_fits(method: str, fixed: Grid, moving: Grid) -> None:
    voxels = max(fixed.voxel_count, moving.voxel_count)
    free = free_memory()
    room = min(MOST_WORKING_VOXELS, math.inf if free is None else free / BYTES_A_VOXEL[method])
    if voxels > room:
        spacing = fixed.spacing[0]
        fitting = 1.1 * spacing * (voxels / max(room, 1)) ** (1 / 3)
        need = f"needs {voxels * BYTES_A_VOXEL[method] / 1e9:.2g} GB of memory and {(free or 0) / 1e9:.2g} GB is free"
        cause = need if room < MOST_WORKING_VOXELS else f"makes {voxels:,} voxels, and {room:,} is the limit"
        raise SettingError("resolution", f"of {spacing:.3g} mm {cause}; {fitting:.2g} mm would fit")


def check_fits_card(method: str, fixed: Grid, moving: Grid, backend: Backend) -> None:
    """Windows would not refuse the memory, but lend the card its own, and the run would crawl."""
    if isinstance(backend, CudaBackend):
        need, free = max(fixed.voxel_count, moving.voxel_count) * CARD_BYTES_A_VOXEL[method], backend.free_memory()
        if need > free:
            raise Unavailable(
                f"{backend.device} has {free / 1e9:.2g} GB free, and a resolution of {fixed.spacing[0]:.3g} mm "
                f"needs {need / 1e9:.2g} GB; free some, or choose a coarser resolution"
            )


def free_memory() -> int | None:
    """Bytes that this process could still take, or None where the system does not say."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its length comes first, the free physical memory third
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None
    limits = []
    with contextlib.suppress(OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        limits += [1024 * int(kb) for kb in re.findall(r"MemAvailable:\s+(\d+)", Path("/proc/meminfo").read_text())]
    with contextlib.suppress(OSError, ValueError):  # a container's limit, which reads "max" when there is none
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=None)
