"""Writing so that an output appears whole or not at all, and nothing that was there is lost on a failure."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import SimpleITK as sitk

from .._system import windows
from .._system.folders import nearest_existing, probe
from .._system.memory import is_shortage
from .._values.errors import InputError
from .access import itk_can_open, scratch_folder, silenced, too_long
from .stage import ADDED_LENGTH, remove_folder, stage_in


@contextmanager
def writing(name: Path) -> Iterator[None]:
    """Turns the operating system's refusals into an `InputError`."""
    try:
        yield
    except OSError as error:
        paths = [path for path in (error.filename, error.filename2) if isinstance(path, str)]
        if windows.is_in_use(error):
            held = Path(paths[0]).name if paths else "it"
            raise InputError(f"{name} cannot be written, as {held} is open in another program; close that.") from error
        if excess := max(map(windows.excess_length, paths), default=0):
            raise too_long(name, excess) from error
        raise InputError(f"{name} cannot be written ({error.strerror or error}); choose another place.") from error


def check_folder(folder: Path, names: Sequence[str], overwrite: bool) -> None:
    """Says, before any work is done, what would stop `staged_folder`."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; give a folder for the output.")
        if not overwrite and (taken := next((name for name in names if (folder / name).exists()), None)):
            raise InputError(f"{folder} already holds {taken}; choose another folder, or replace it with --overwrite.")
        _check_place(folder, names, folder)


def check_file(path: Path, overwrite: bool) -> None:
    """Says, before any work is done, what would stop `staged_file`."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder; give a file name for the output.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists; choose another name, or replace it with --overwrite.")
        _check_place(path.parent, [path.name], path)


@contextmanager
def staged_folder(folder: Path, names: Sequence[str], overwrite: bool) -> Iterator[Path]:
    """Yields an empty folder to fill. Its content then replaces the entries `names` of `folder`; others stay.

    The first name marks the output as complete: it is the first to go and the last to arrive.
    """
    check_folder(folder, names, overwrite)
    with _stage(folder) as stage:
        yield stage
        _flush(stage)
        if folder.exists():
            _exchange(stage, folder, names)
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            windows.patiently(partial(stage.rename, folder))


@contextmanager
def staged_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a path of the same name to write. It then replaces `path`, with any file written beside it."""
    check_file(path, overwrite)
    with _stage(path.parent, path) as stage:
        yield stage / path.name
        _flush(stage)
        path.parent.mkdir(parents=True, exist_ok=True)
        for written in sorted(stage.iterdir(), key=lambda each: each.name == path.name):
            windows.patiently(partial(written.replace, path.parent / written.name))


def write_image(image: sitk.Image, path: Path, *, compressed: bool = False) -> None:
    """Uncompressed, unless that or the name asks for it. Raises OSError, also where ITK would leave a short file."""
    if not itk_can_open(path):
        with scratch_folder() as folder:
            alias = folder / ("output" + "".join(suffix for suffix in path.suffixes[-2:] if suffix.isascii()))
            write_image(image, alias, compressed=compressed)
            shutil.copyfile(alias, path)
        return
    try:
        with silenced() as printed:
            sitk.WriteImage(image, str(path), compressed, 1 if compressed else -1)
    except RuntimeError as error:
        if is_shortage(error):
            raise MemoryError from error
        raise OSError("the disk is full, or the format cannot hold this image") from error
    payload = image.GetNumberOfPixels() * image.GetNumberOfComponentsPerPixel() * image.GetSizeOfPixelComponent()
    if compressed:  # gzip ends with the length of what it holds
        is_short = path.read_bytes()[-4:] != (payload % 2**32).to_bytes(4, "little")
    else:
        is_short = path.suffix in (".nrrd", ".nii", ".mha") and path.stat().st_size < payload
    if b"ERROR" in printed or is_short:
        raise OSError("the disk is full")


def flush_file(path: Path) -> None:
    """Network disks report that they are full only now."""
    with windows.patiently(partial(path.open, "rb+")) as file:
        os.fsync(file.fileno())


def _check_place(folder: Path, names: Sequence[str], shown_as: Path) -> None:
    existing, longest = nearest_existing(folder), 1 + max(map(len, names), default=0)
    if excess := max(windows.excess_length(folder, longest), windows.excess_length(existing, ADDED_LENGTH + longest)):
        raise too_long(shown_as, excess)
    probe(existing)
    for name in names:
        windows.check_movable(folder / name)


@contextmanager
def _stage(near: Path, shown_as: Path | None = None) -> Iterator[Path]:
    """A hidden folder on the same disk, so that renaming out of it cannot run out of room."""
    with writing(shown_as or near), stage_in(nearest_existing(near)) as stage:
        yield stage


def _flush(stage: Path) -> None:
    for path in stage.rglob("*"):
        if path.is_file():
            flush_file(path)


def _exchange(stage: Path, folder: Path, names: Sequence[str]) -> None:
    arriving = sorted((path.name for path in stage.iterdir()), key=lambda name: name == names[0])
    # Outside the stage, which is cleared if this process is killed.
    earlier = stage.parent.with_name(stage.parent.name.replace("incomplete", "earlier"))
    leaving = [name for name in dict.fromkeys([*names, *arriving]) if (folder / name).exists()]
    moves = [(folder / name, earlier / name) for name in leaving] + [(stage / name, folder / name) for name in arriving]
    earlier.mkdir()
    try:
        for source, target in moves:
            windows.patiently(partial(source.rename, target))
    except BaseException:
        for source, target in reversed(moves):
            if target.exists() and not source.exists():
                windows.patiently(partial(target.rename, source))
        earlier.rmdir()
        raise
    remove_folder(earlier)
