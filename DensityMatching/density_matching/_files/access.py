"""Opening users' files, so that each way of failing ends in one sentence and nothing else is printed."""

import locale
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .._system import windows
from .._system.folders import is_plain, plain_temporary_folder
from .._system.memory import how_to_get_more
from .._values.errors import InputError

PathLike = str | os.PathLike[str]

_STANDARD_ERROR = 2
_redirection = threading.RLock()


@contextmanager
def reading(name: PathLike) -> Iterator[None]:
    """Turns the operating system's refusals into an `InputError`."""
    try:
        yield
    except OSError as error:
        if excess := windows.excess_length(error.filename if isinstance(error.filename, str) else name):
            raise too_long(name, excess) from error
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            raise InputError(f"{name} does not exist; check the path.") from error
        raise InputError(
            f"{name} cannot be read ({error.strerror or error}); check the file and its permissions."
        ) from error
    except MemoryError as error:
        raise InputError(f"{name} does not fit in the free memory; {how_to_get_more()} or crop it.") from error


def too_long(name: PathLike, excess: int) -> InputError:
    return InputError(
        f"{name} makes a path longer than the {windows.LONGEST_PATH} characters that Windows allows; "
        f"shorten it by at least {excess}, or have long paths enabled."
    )


def first_bytes(path: Path, count: int = 1024) -> bytes:
    """The start of a file that exists, can be read and is not empty."""
    with reading(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file.")
        with path.open("rb") as file:
            start = file.read(count)
    if not start:
        raise InputError(f"{path} is empty; copy or export it again.")
    return start


@contextmanager
def silenced() -> Iterator[bytearray]:
    """Diverts standard error, where GDCM, MetaIO and HDF5 print whatever ITK is told.

    Once the block ends, the array holds what was printed: for some damage that is the only sign.
    It also sets the C locale for numbers, or ITK would read and write NRRD headers with the user's decimal comma.
    """
    printed = bytearray()
    with _redirection, ExitStack() as undo:
        undo.callback(locale.setlocale, locale.LC_NUMERIC, locale.setlocale(locale.LC_NUMERIC))
        locale.setlocale(locale.LC_NUMERIC, "C")
        with suppress(OSError, ValueError, AttributeError):  # a windowed program has no standard error
            sys.stderr.flush()
            saved = os.dup(_STANDARD_ERROR)
            undo.callback(os.close, saved)
            sink = undo.enter_context(tempfile.TemporaryFile(buffering=0))
            undo.callback(lambda: printed.extend(sink.read()))
            undo.callback(sink.seek, 0)
            os.dup2(sink.fileno(), _STANDARD_ERROR)
            undo.callback(os.dup2, saved, _STANDARD_ERROR)
        yield printed


def damaged(name: PathLike) -> InputError:
    return InputError(f"{name} is cut short or damaged; copy or export it again.")


def itk_can_open(path: PathLike) -> bool:
    """On Windows, several of ITK's readers pass UTF-8 names to calls that expect the local code page."""
    return is_plain(path)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder that ITK can open, even where the user's name is not ASCII."""
    with plain_temporary_folder() as folder:
        yield Path(folder)


@contextmanager
def name_for_itk(path: Path, companions: Sequence[Path] = ()) -> Iterator[str]:
    """A name under which ITK can read `path`. The data files that a header refers to keep their names."""
    if itk_can_open(path):
        yield str(path)
        return
    with scratch_folder() as folder:
        alias = folder / ("input" + "".join(suffix for suffix in path.suffixes[-2:] if suffix.isascii()))
        _link_or_copy(path, alias)
        for companion in companions:
            if companion.is_relative_to(path.parent) and ".." not in companion.relative_to(path.parent).parts:
                _link_or_copy(companion, folder / companion.relative_to(path.parent))
        yield str(alias)


def _link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        target.hardlink_to(source.resolve())
    except OSError:
        shutil.copyfile(source, target)
