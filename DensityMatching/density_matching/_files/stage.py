"""The hidden folder in which an output is written before it is moved into place."""

import os
import shutil
import socket
import stat
import sys
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .._system.signals import ending_in_order

PREFIX = ".incomplete-"
ADDED_LENGTH = len(f"/{PREFIX}12345678/new")  # to the path of what is written

# Not every network disk shows one machine the locks of another, so each machine clears only its own stages.
_LOCK = f"{zlib.crc32(os.fsencode(socket.gethostname())):08x}.lock"


@contextmanager
def stage_in(parent: Path) -> Iterator[Path]:
    """An empty folder, which may be renamed. It goes with the block, or if the process is killed, with the next one."""
    clear_abandoned(parent)
    holder = parent / f"{PREFIX}{uuid.uuid4().hex[:8]}"
    with ending_in_order():
        try:
            (holder / "new").mkdir(parents=True)
            with (holder / _LOCK).open("wb", buffering=0) as lock:
                with suppress(OSError):  # on a disk without locks the file stays empty, and the stage is never cleared
                    _take(lock)
                    lock.write(b"1")
                yield holder / "new"
        finally:
            remove_folder(holder)


def clear_abandoned(parent: Path) -> None:
    """Removes the stages of processes that were killed. They hold patients' images, and can be large."""
    with suppress(OSError):
        for holder in list(parent.glob(f"{PREFIX}*")):
            with suppress(OSError):
                with (holder / _LOCK).open("rb+", buffering=0) as lock:
                    if not os.fstat(lock.fileno()).st_size:
                        continue
                    _take(lock)
                remove_folder(holder)


def remove_folder(folder: Path) -> None:
    """As far as it can be. Windows does not delete a read-only file."""
    shutil.rmtree(folder, ignore_errors=True)
    if sys.platform == "win32" and folder.exists():
        with suppress(OSError):
            for path in folder.rglob("*"):
                path.chmod(stat.S_IWRITE)
        shutil.rmtree(folder, ignore_errors=True)


def _take(lock: BinaryIO) -> None:
    """Raises OSError if the lock is held. The system releases it when its process ends, however that happens."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
