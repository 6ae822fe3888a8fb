"""Choosing where to compute."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from .._values.errors import Cancelled, SettingError
from .._values.progress import ProgressCallback, ignore_progress
from .protocol import Backend, Unavailable
from .reference import ReferenceBackend
from .threads import core_count

_log = logging.getLogger("density_matching")


@dataclass(frozen=True)
class Selection:
    backend: Backend
    notes: tuple[str, ...] = ()  # why each faster back end was passed over

    @property
    def warnings(self) -> list[str]:
        """What the user can mend. A machine without a GPU needs no warning."""
        if self.backend.name == "numpy" and self.notes:
            return [f"This ran on the numpy back end, which is several times slower ({self.notes[-1]})."]
        return []


@dataclass(frozen=True)
class BackendStatus:
    name: str
    available: bool
    detail: str  # the device, or why it is unavailable


def _open_cpu(threads: int, progress: ProgressCallback) -> Backend:
    try:
        from .cpu import CpuBackend

        return CpuBackend(threads, progress)
    except Cancelled:
        raise
    except Exception as error:  # Numba fails in many ways when it does not fit NumPy or the processor
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            raise Unavailable("Numba is not installed") from error
        raise Unavailable(f"Numba does not work here ({str(error).strip().splitlines()[0]})") from error


def _open_numpy(threads: int, progress: ProgressCallback) -> Backend:
    return ReferenceBackend(threads)


# Fastest first.
_OPENERS: dict[str, Callable[[int, ProgressCallback], Backend]] = {"cpu": _open_cpu, "numpy": _open_numpy}


def select_backend(
    name: str = "auto", threads: int | None = None, progress: ProgressCallback = ignore_progress
) -> Selection:
    """The named back end, or for "auto" the fastest that works."""
    notes: list[str] = []
    for candidate, open_backend in _OPENERS.items():
        if name in ("auto", candidate):
            try:
                return Selection(open_backend(threads or core_count(), progress), tuple(notes))
            except Unavailable as reason:
                notes.append(f"{candidate} is unavailable: {reason}")
                _log.info("%s", notes[-1])
    raise SettingError("backend", notes[-1] if notes else f"{name} is unavailable")


def describe_backends(progress: ProgressCallback = ignore_progress) -> list[BackendStatus]:
    """Tries every back end, which compiles those that need it."""
    statuses = []
    for name, open_backend in _OPENERS.items():
        try:
            statuses.append(BackendStatus(name, True, open_backend(core_count(), progress).device))
        except Unavailable as reason:
            statuses.append(BackendStatus(name, False, str(reason)))
    return statuses
