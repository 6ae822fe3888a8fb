"""Choosing where to compute."""

import logging
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from .._system.memory import is_shortage, tightest_limit
from .._values.errors import Cancelled, SettingError
from .._values.progress import ProgressCallback, ignore_progress
from .cuda import CudaBackend, open_cuda
from .cuda.driver import NoCard
from .cuda.failures import gist
from .protocol import Backend, Unavailable
from .reference import ReferenceBackend
from .threads import core_count

_log = logging.getLogger("density_matching")

LLVM_BYTES = 230e6  # of address space, to load it and compile the kernels

T = TypeVar("T")
_started = threading.Event()


@dataclass(frozen=True)
class Selection:
    backend: Backend
    notes: tuple[str, ...] = ()  # why each faster back end was passed over
    unused_card: str | None = None  # why a GPU that is there was passed over
    insisted: bool = False  # the user named the back end, so no other may stand in

    @property
    def warnings(self) -> list[str]:
        """What the user can mend. A machine without a GPU needs no warning."""
        warnings = [f"The GPU was not used: {self.unused_card}."] if self.unused_card else []
        if self.backend.name == "numpy" and self.notes:
            warnings.append(f"This ran on the numpy back end, which is several times slower ({self.notes[-1]}).")
        return warnings

    @property
    def host_backend(self) -> Backend:
        """For the work that follows a registration, when a GPU could be full."""
        return ReferenceBackend() if isinstance(self.backend, CudaBackend) else self.backend

    def run(self, work: Callable[[Backend], T], progress: ProgressCallback = ignore_progress) -> tuple[T, "Selection"]:
        """What `work` returns, which must hold no device array, and the selection on which it ended.

        Where the GPU fails or is too small, the work starts again on the processor.
        """
        if not isinstance(self.backend, CudaBackend):
            return work(self.backend), self
        try:
            return self.backend.run(work), self
        except Unavailable as reason:
            names = ["cuda"] if self.insisted else list(_OPENERS)
            instead = _first_that_opens(names, self.backend.threads, progress, {"cuda": reason})
        return instead.run(work)


@dataclass(frozen=True)
class BackendStatus:
    name: str
    available: bool
    detail: str  # the device, or why it is unavailable


def _open_cpu(threads: int, progress: ProgressCallback) -> Backend:
    if "llvmlite" not in sys.modules and (limit := tightest_limit()) and limit.free < LLVM_BYTES:
        raise Unavailable(f"{limit}, which leaves too little memory for LLVM")  # it would end the process
    try:
        from .cpu import CpuBackend

        return CpuBackend(threads, progress)
    except Cancelled:
        raise
    except Exception as error:  # LLVM fails in many ways when it does not fit the system
        if isinstance(error, ModuleNotFoundError) and error.name == "llvmlite":
            raise Unavailable("llvmlite is not installed") from error
        if is_shortage(error):
            raise MemoryError from error
        raise Unavailable(f"llvmlite does not work here ({gist(error)})") from error


def _open_numpy(threads: int, progress: ProgressCallback) -> Backend:
    return ReferenceBackend(threads)


# Fastest first.
_OPENERS: dict[str, Callable[[int, ProgressCallback], Backend]] = {
    "cuda": open_cuda,
    "cpu": _open_cpu,
    "numpy": _open_numpy,
}


def select_backend(
    name: str = "auto", threads: int | None = None, progress: ProgressCallback = ignore_progress
) -> Selection:
    """The named back end, or for "auto" the fastest that works."""
    if name != "auto" and name not in _OPENERS:
        raise SettingError("backend", f"{name} is unavailable")
    _started.set()
    return _first_that_opens(list(_OPENERS) if name == "auto" else [name], threads or core_count(), progress, {})


def has_started() -> bool:
    """False until a back end is first selected, which loads its libraries."""
    return _started.is_set()


def _first_that_opens(
    names: list[str], threads: int, progress: ProgressCallback, failed: dict[str, Unavailable]
) -> Selection:
    notes: list[str] = []
    unused_card = None
    for name in names:
        try:
            if name in failed:
                raise failed[name]
            return Selection(_OPENERS[name](threads, progress), tuple(notes), unused_card, len(names) == 1)
        except Unavailable as reason:
            notes.append(f"{name} is unavailable: {reason}")
            is_news = name == "cuda" and len(names) > 1 and not isinstance(reason, NoCard)
            if is_news:
                unused_card = str(reason)
            _log.log(logging.WARNING if is_news else logging.INFO, "%s", notes[-1])
    raise SettingError("backend", notes[-1])


def describe_backends(progress: ProgressCallback = ignore_progress) -> list[BackendStatus]:
    """Tries every back end, which compiles those that need it."""
    statuses = []
    for name, open_backend in _OPENERS.items():
        try:
            backend = open_backend(core_count(), progress)
            if hasattr(backend, "load_the_rest"):
                backend.load_the_rest(progress)
            statuses.append(BackendStatus(name, True, backend.device))
        except Unavailable as reason:
            statuses.append(BackendStatus(name, False, str(reason)))
    return statuses
