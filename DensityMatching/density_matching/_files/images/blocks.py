"""Reading one frame of raw or gzipped voxels."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..access import damaged, reading
from .header import Block

_CHUNK = 2**24
_BEST_DEFLATE_RATIO = 1032


def check_length(block: Block, values: int) -> None:
    """Refuses a file that is too short for `values` values, without reading it."""
    with reading(block.path):
        stored = block.path.stat().st_size - block.offset
    if stored * (_BEST_DEFLATE_RATIO if block.is_compressed else 1) < block.skip + values * block.dtype.itemsize:
        raise damaged(block.path)


def check_stream(block: Block, values: int) -> None:
    """Refuses a file that does not unpack to `values` values."""
    with _opened(block) as stream:
        stream.seek(values * block.dtype.itemsize - 1, 1)
        if not stream.read(1):
            raise EOFError
        stream.read(1)


def read_frame(block: Block, shape: tuple[int, int, int], index: int) -> NDArray[Any]:
    with _opened(block) as stream:
        array = np.empty(shape, block.dtype)
        stream.seek(index * array.nbytes, 1)
        buffer = array.reshape(-1).view(np.uint8).data
        for start in range(0, len(buffer), _CHUNK):
            part = buffer[start : start + _CHUNK]
            if stream.readinto(part) < len(part):
                raise EOFError
        stream.read(1)  # gzip compares its checksum on reaching the end
        array = array.astype(block.dtype.newbyteorder("="), copy=False)
        if (block.slope, block.intercept) != (1, 0):
            array = array.astype(np.float32, copy=False)
            with np.errstate(over="ignore", invalid="ignore"):
                array *= block.slope
                array += block.intercept
        return array


@contextmanager
def _opened(block: Block) -> Iterator[Any]:
    with reading(block.path), block.path.open("rb") as file:
        file.seek(block.offset)
        try:
            stream = gzip.GzipFile(fileobj=_Tail(file, block.offset), mode="rb") if block.is_compressed else file
            stream.seek(block.skip, 1)
            yield stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise damaged(block.path) from error


class _Tail:
    """A file from an offset on, for gzip rewinds to position 0."""

    def __init__(self, file: Any, offset: int) -> None:
        self._file, self._offset = file, offset

    def read(self, count: int = -1, /) -> bytes:
        return self._file.read(count)

    def seek(self, position: int, /) -> int:
        return self._file.seek(position + self._offset) - self._offset
