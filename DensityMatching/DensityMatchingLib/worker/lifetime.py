"""Nothing of the worker outlasts Slicer: no process that it started, and no file."""

import contextlib
import ctypes
import functools
import os
import shutil
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

is_orphaned = threading.Event()


def remove_folder(folder: Path, attempts: int) -> None:
    """Windows frees the files of a killed process, or those that a virus scanner holds, a moment later."""
    for _ in range(attempts):
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            return
        time.sleep(0.02)


def end_with(process: int, folder: Path) -> None:
    """If Slicer crashes, nobody else will stop this process or remove the patient's images."""
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            import _winapi

            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, process), _winapi.INFINITE)
        else:
            while True:
                os.kill(process, 0)
                time.sleep(0.25)
    is_orphaned.set()
    if sys.platform == "win32":
        _end_children()
        os.closerange(3, 8192)  # a job's open files could not be deleted
    remove_folder(folder, attempts=100)
    os._exit(1)


def take_children_along() -> None:
    """Windows has no process groups to kill. It ends all members of a job object with the last holder of its handle."""
    if sys.platform == "win32":
        _kernel().AssignProcessToJobObject(_job(), ctypes.c_void_p(_kernel().GetCurrentProcess()))


def _end_children() -> None:
    """On Windows, where their open files could not be deleted."""
    # JOBOBJECT_BASIC_PROCESS_ID_LIST: two counts in the first eight bytes, and then the IDs.
    members, basic_process_id_list = (ctypes.c_uint64 * 64)(), 3
    if _kernel().QueryInformationJobObject(_job(), basic_process_id_list, members, ctypes.sizeof(members), None):
        for member in set(members[1:]) - {0, os.getpid()}:
            with contextlib.suppress(OSError):
                os.kill(member, signal.SIGTERM)


@functools.cache
def _kernel() -> Any:
    kernel = getattr(ctypes, "WinDLL")("kernel32")  # noqa: B009 (only Windows has it)
    kernel.CreateJobObjectW.restype = kernel.GetCurrentProcess.restype = ctypes.c_void_p
    return kernel


@functools.cache
def _job() -> ctypes.c_void_p:
    # JOBOBJECT_EXTENDED_LIMIT_INFORMATION of a 64-bit program: 144 bytes, with LimitFlags from the 16th.
    limits, extended_limit_information, kill_on_close = (ctypes.c_uint32 * 36)(), 9, 0x2000
    limits[4] = kill_on_close
    job = ctypes.c_void_p(_kernel().CreateJobObjectW(None, None))
    _kernel().SetInformationJobObject(job, extended_limit_information, limits, ctypes.sizeof(limits))
    return job
