"""Reading raw or deflated voxels.

ITK stops inflating before the checksum, and so returns damaged voxels. It also reads all frames of a NRRD file to give
one, and its image would have to be copied into an array.
"""

import math
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..access import damaged, reading
from .header import Block

zlib: Any
try:
    from isal import isal_zlib as zlib  # twice as fast
except ImportError:  # Slicer does without
    import zlib

_CHUNK = 2**22
_WHOLE_HEADER = 2**17  # isal misreads the optional fields of a header that arrives in pieces
_BEST_DEFLATE_RATIO = 1032
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def check_length(block: Block, values: int) -> None:
    """Refuses a file that is too short for `values` values, without reading it."""
    with reading(block.path):
        stored = block.path.stat().st_size - block.offset
    if stored * (_BEST_DEFLATE_RATIO if block.is_compressed else 1) < block.skip + values * block.dtype.itemsize:
        raise damaged(block.path)


def check_stream(block: Block, values: int) -> None:
    """Refuses a file that does not inflate to `values` values."""
    _fill(np.empty(1, np.uint8), block, values * block.dtype.itemsize - 1, is_last=True)


def read_frame(block: Block, shape: tuple[int, ...], index: int, count: int) -> NDArray[Any]:
    """One of `count` frames. The checksum covers them all, and is compared when the last is read."""
    size = math.prod(shape) * block.dtype.itemsize
    data = np.empty(size, np.uint8)
    _fill(data, block, index * size, is_last=index == count - 1)
    array = data.view(block.dtype).reshape(shape).astype(block.dtype.newbyteorder("="), copy=False)
    if (block.slope, block.intercept) != (1, 0):
        with np.errstate(over="ignore", invalid="ignore"):
            array = array.astype(np.float32, copy=False)
            array *= block.slope
            array += block.intercept
    return array


def _fill(data: NDArray[np.uint8], block: Block, start: int, *, is_last: bool) -> None:
    with reading(block.path), block.path.open("rb") as file:
        if not block.is_compressed:
            file.seek(block.offset + block.skip + start)
            if file.readinto(data.data) < len(data):
                raise damaged(block.path)
            return
        file.seek(block.offset)
        position = -block.skip - start  # of the next chunk, within `data`
        try:
            for chunk in _inflated(file):
                low, high = max(position, 0), min(position + len(chunk), len(data))
                if low < high:
                    data[low:high] = np.frombuffer(chunk, np.uint8, high - low, low - position)
                position += len(chunk)
                if position >= len(data) and not is_last:
                    break
        except (EOFError, zlib.error) as error:
            raise damaged(block.path) from error
        if position < len(data):
            raise damaged(block.path)


def _inflated(file: BinaryIO) -> Iterator[bytes]:
    """Parallel compressors write several gzip streams. The gzip module reads those, but not MetaImage's zlib."""
    pending = file.read(_WHOLE_HEADER)
    while True:
        stream = zlib.decompressobj(_GZIP_OR_ZLIB)
        while not stream.eof:
            pending = pending or file.read(_CHUNK)
            chunk = stream.decompress(pending, _CHUNK)
            if not (pending or chunk):
                raise EOFError
            yield chunk
            pending = stream.unconsumed_tail
        pending = stream.unused_data + file.read(max(_WHOLE_HEADER - len(stream.unused_data), 0))
        if not pending.startswith(b"\x1f\x8b"):
            return
