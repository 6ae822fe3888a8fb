"""Finding DICOM files in a folder or a zip, and parsing them."""

import io
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pydicom

from ..._values.errors import InputError
from .. import limits
from ..access import damaged, first_bytes, reading

_START = 132


@dataclass(frozen=True, order=True)
class Instance:
    """One DICOM file, on disk or in a zip."""

    path: Path
    member: str = ""  # its name in the zip at `path`

    def __str__(self) -> str:
        return f"{self.member} in {self.path}" if self.member else str(self.path)

    @property
    def folder(self) -> str:
        return (Path(self.member) if self.member else self.path).parent.as_posix()


def holds_dicom(path: Path) -> bool:
    """Whether `path` is for this package to read: a folder, a zip or a DICOM file."""
    with reading(path):
        return path.is_dir() or is_zip(path) or _starts_as_dicom(first_bytes(path, _START))


def is_zip(path: Path) -> bool:
    return not path.is_dir() and first_bytes(path, 4) in (b"PK\x03\x04", b"PK\x05\x06")


class Files:
    """Reads instances, and keeps each zip open between them. Made by `opened`."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._archives: dict[Path, zipfile.ZipFile] = {}

    def under(self, path: Path) -> list[Instance]:
        """Every file in a zip, under a folder, or beside a file."""
        if is_zip(path):
            return sorted(Instance(path, each.filename) for each in self._archive(path).infolist() if not each.is_dir())
        found: list[Instance] = []
        with reading(path):
            top = path if path.is_dir() else path.parent
            os.scandir(top).close()  # os.walk would take a folder that cannot be read for an empty one
            for folder, _, names in os.walk(top):
                found += (Instance(Path(folder, name)) for name in names if os.path.isfile(Path(folder, name)))  # noqa: PTH113
                _check_count(len(found), top)
                if top != path:
                    break
        return sorted(found)

    def read(self, instance: Instance, *, pixels: bool) -> pydicom.Dataset | None:
        """None if the file is not DICOM."""
        with reading(str(instance)), self._open(instance) as file:
            try:
                start = file.read(_START)
                if not _starts_as_dicom(start):
                    return None
                file.seek(0)
                # Only reading a member to its end compares its checksum.
                stream = io.BytesIO(file.read()) if pixels and instance.member else file
                return pydicom.dcmread(stream, stop_before_pixels=not pixels, force=True)
            except MemoryError:
                raise
            except Exception as error:  # pydicom lets through whatever the bytes provoke
                raise damaged(str(instance)) from error

    def _open(self, instance: Instance) -> IO[bytes]:
        if not instance.member:
            return instance.path.open("rb")
        try:
            return self._archive(instance.path).open(instance.member)
        except (zipfile.BadZipFile, zlib.error, KeyError) as error:
            raise damaged(str(instance)) from error

    def _archive(self, path: Path) -> zipfile.ZipFile:
        if path not in self._archives:
            try:
                with reading(path):
                    archive = self._stack.enter_context(zipfile.ZipFile(path))
            except (zipfile.BadZipFile, NotImplementedError, UnicodeError) as error:
                raise damaged(path) from error
            _check_archive(archive.infolist(), path)
            self._archives[path] = archive
        return self._archives[path]


@contextmanager
def opened() -> Iterator[Files]:
    """Also holds back pydicom's warnings about values that break the standard: most scans have some."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        yield Files(stack)


def _starts_as_dicom(start: bytes) -> bool:
    # Old files have no preamble, and open with an early element of group 2 or 8.
    return start[128:132] == b"DICM" or (start[:2] in (b"\x02\0", b"\x08\0") and start[3:4] == b"\0")


def _check_count(count: int, path: Path) -> None:
    if count > limits.MAX_FILES:
        raise InputError(f"{path} holds more than the limit of {limits.MAX_FILES:,} files; give only the one scan.")


def _check_archive(members: list[zipfile.ZipInfo], path: Path) -> None:
    _check_count(len(members), path)
    sizes = [member.file_size for member in members]
    if sum(sizes) > limits.MAX_ZIP_BYTES or max(sizes, default=0) > limits.MAX_ZIP_MEMBER_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.MAX_ZIP_BYTES // 10**9} GB, or of "
            f"{limits.MAX_ZIP_MEMBER_BYTES // 10**9} GB for one file; unpack the scan and give its folder."
        )
    methods = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    if any(member.flag_bits & 1 or member.compress_type not in methods for member in members):
        raise InputError(f"{path} has a password or an uncommon compression; unpack it and give the folder.")
