"""Finding folders that can be written, and that libraries in C can open."""

import os
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

from . import windows

ROOM_FOR_NAMES = 100  # characters that the paths within a plain folder may add


def nearest_existing(path: Path) -> Path:
    return next(each for each in (path.absolute(), *path.absolute().parents) if each.exists())


def probe(folder: Path) -> None:
    """Raises OSError unless a file can be made in the folder.

    `tempfile` will not do. On Windows it takes a refusal for a name that is taken, and tries two billion others.
    """
    path = folder / f".probe-{uuid.uuid4().hex[:8]}"
    try:
        path.touch(exist_ok=False)
    finally:
        with suppress(OSError):
            path.unlink()


def is_writable(folder: Path) -> bool:
    """Also true for a folder that could be made."""
    try:
        probe(nearest_existing(folder))
    except OSError:
        return False
    return True


def is_plain(path: str | os.PathLike[str], more: int = 0) -> bool:
    """Whether a library can open the path through the calls that take bytes, with `more` characters added.

    On Windows those read UTF-8 as the local code page, and know no long paths.
    """
    if windows.IS_WINDOWS:
        return str(Path(path).absolute()).isascii() and windows.path_length(path) + more <= windows.LONGEST_PATH
    return not any("\ud800" <= letter <= "\udfff" for letter in os.fspath(path))


def plain_temporary_folder() -> tempfile.TemporaryDirectory[str]:
    """The usual place is under the user's name, which need not be plain. Raises OSError if no other will do."""
    for parent in (tempfile.gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA")):
        if parent and is_plain(parent, ROOM_FOR_NAMES) and Path(parent).is_dir() and is_writable(Path(parent)):
            return tempfile.TemporaryDirectory(prefix="density-matching-", dir=parent, ignore_cleanup_errors=True)
    raise OSError("no temporary folder has a short path in plain ASCII; set TEMP to one that has")
