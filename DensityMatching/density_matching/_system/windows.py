"""Windows' limits on paths and open files. Elsewhere these functions find nothing wrong."""

import ctypes
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

IS_WINDOWS = sys.platform == "win32"
LONGEST_PATH = 259  # characters, unless long paths are enabled
PAUSES = (0.02, 0.05, 0.1, 0.3, 0.5, 1.0)  # seconds

_SHARING_VIOLATION, _LOCK_VIOLATION = 32, 33
T = TypeVar("T")


def path_length(path: str | os.PathLike[str]) -> int:
    """Of the absolute path, in the units of UTF-16 that Windows counts."""
    return len(os.path.abspath(path).encode("utf-16-le", "surrogatepass")) // 2  # noqa: PTH100 (it drops "..")


def excess_length(path: str | os.PathLike[str], more: int = 0) -> int:
    """By how much the path, with `more` characters added, is too long to be opened."""
    if not IS_WINDOWS or os.fspath(path).startswith("\\\\?\\") or long_paths_are_enabled():
        return 0
    return max(path_length(path) + more - LONGEST_PATH, 0)


def long_paths_are_enabled() -> bool:
    """It takes both a setting of the system and the program's consent."""
    if sys.platform == "win32" and (ask := getattr(ctypes.windll.ntdll, "RtlAreLongPathsEnabled", None)):
        return bool(ask() & 0xFF)
    return False


def is_in_use(error: OSError) -> bool:
    return getattr(error, "winerror", None) in (_SHARING_VIOLATION, _LOCK_VIOLATION)


def patiently(act: Callable[[], T]) -> T:
    """For moving or opening a file of ours that another process may still hold.

    Virus scanners open every new file for a moment, and so does whoever renames one: its new name shows before it is
    free. `open` reports that as a plain PermissionError, without Windows' own code.
    """
    for pause in PAUSES:
        try:
            return act()
        except PermissionError:
            if not IS_WINDOWS:
                raise
        time.sleep(pause)
    return act()


def check_movable(path: Path) -> None:
    """Raises the OSError that moving a file would, if another program holds it open."""
    if IS_WINDOWS and path.is_file():
        patiently(lambda: path.rename(path))
