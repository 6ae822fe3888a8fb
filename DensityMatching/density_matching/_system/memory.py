"""How much memory there is, and the limits that a shell, a container or a job scheduler has put on this process."""

import ctypes
import errno
import os
import re
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")

_ARENA_MAX = -8  # of glibc's mallopt
_UNLIMITED = 2**60  # the first version of control groups writes "no limit" as a huge number
_SHORTAGE = re.compile("(failed to|cannot) allocate|bad_alloc", re.IGNORECASE)  # in the words of ITK and C++
_SHORTAGE_IF_LIMITED = re.compile("can't start new thread|failed to map segment")  # these have other causes too


@dataclass(frozen=True)
class Limit:
    """Past it the process fails or is killed. A machine that is merely full slows down."""

    name: str
    total: int  # bytes
    used: int

    @property
    def free(self) -> int:
        return self.total - self.used

    def __str__(self) -> str:
        return f"{self.name} allows {self.total / 1e9:.3g} GB"


def tightest_limit() -> Limit | None:
    return min([*_resource_limits(), *_group_limits()], key=lambda limit: limit.free, default=None)


def free_memory() -> int | None:
    """Bytes that this process could still take, or None where the system does not say."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX: its length comes first, the free physical memory third
        return status[2] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else None
    amounts = [max(limit.free, 0)] if (limit := tightest_limit()) else []
    with suppress(OSError, ValueError):
        amounts.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, KeyError):
        amounts.append(1024 * _figures(PROC / "meminfo")["MemAvailable"])
    return min(amounts, default=None)


def free_swap() -> int:
    """Bytes that the system could move to disk, where `free_memory` leaves them out."""
    if sys.platform == "win32":
        status = (ctypes.c_uint64 * 8)(64)  # its fifth is what can still be committed, in memory and the page file
        return max(status[4] - status[2], 0) if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else 0
    with suppress(OSError, KeyError):
        return 1024 * _figures(PROC / "meminfo")["SwapFree"]
    return 0


def spare_address_space() -> None:
    """Under `ulimit -v`, what is only reserved counts too: 64 MB of heap for each thread, and OpenBLAS's buffers.

    OpenBLAS takes those for every core as NumPy and SciPy load, and ends the process if it cannot.
    """
    if any(_resource_limits()):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        share_heap()


def share_heap() -> None:
    """Among all threads, so that each can use what another has freed."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # only glibc has it
            ctypes.CDLL(None).mallopt(_ARENA_MAX, 1)


def is_shortage(error: BaseException) -> bool:
    """Whether an error means that the memory ran out. Libraries often wrap it in one of their own."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    if isinstance(error, RuntimeError | ImportError | OSError) and (
        _SHORTAGE.search(str(error)) or (_SHORTAGE_IF_LIMITED.search(str(error)) and tightest_limit())
    ):
        return True
    return error.__cause__ is not None and is_shortage(error.__cause__)


def how_to_get_more() -> str:
    return f"raise the limit ({limit})" if (limit := tightest_limit()) else "close other programs"


def _resource_limits() -> Iterator[Limit]:
    if sys.platform == "linux":  # macOS does not enforce them
        import resource

        for kind, flag, figure in ((resource.RLIMIT_AS, "-v", "VmSize"), (resource.RLIMIT_DATA, "-d", "VmData")):
            if (total := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError, KeyError):
                    yield Limit(f"ulimit {flag}", total, 1024 * _figures(PROC / "self/status")[figure])


def _group_limits() -> Iterator[Limit]:
    """Of this process's control group and those above it. Cached files do not count, as they give way."""
    try:
        groups = re.findall(r"^\d+:(memory|):/(.*)", (PROC / "self/cgroup").read_text("utf-8", "replace"), re.M)
    except OSError:
        return
    for controller, group in groups:
        file, figure = ("memory.limit_in_bytes", "total_rss") if controller else ("memory.max", "anon")
        for folder in (CGROUPS / controller / each for each in (Path(group), *Path(group).parents)):
            with suppress(OSError, ValueError, KeyError):  # the second version writes "no limit" as "max"
                if (total := int((folder / file).read_bytes())) < _UNLIMITED:
                    yield Limit("the container or job", total, _figures(folder / "memory.stat")[figure])


def _figures(path: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+):?\s+(\d+)", path.read_text("ascii", "replace"), re.M)
    return {name: int(value) for name, value in lines}
