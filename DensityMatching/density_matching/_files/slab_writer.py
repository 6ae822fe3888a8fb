"""Writing a NRRD a few slices at a time. ITK wants the whole image, and then makes a copy of it."""

import io
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._values.grid import Grid

try:
    from isal.igzip import GzipFile  # six times as fast
except ImportError:  # Slicer does without
    from gzip import GzipFile  # type: ignore[assignment]

RAW, QUICK, THOROUGH = 0, 2, 3  # levels of compression; the last saves a twentieth more, in twice the time
AT_ONCE = 2**22  # bytes

_TYPES = {"f4": "float", "f8": "double", "u1": "unsigned char", "i1": "signed char", "u2": "unsigned short"}
_TYPES |= {"i2": "short", "u4": "unsigned int", "i4": "int", "u8": "unsigned long long int", "i8": "long long int"}


def write_slabs(slabs: Iterable[NDArray[Any]], grid: Grid, path: Path, *, level: int = RAW) -> None:
    with slab_writer(grid, path, level=level) as write:
        for slab in slabs:
            write(slab)


@contextmanager
def slab_writer(grid: Grid, path: Path, *, level: int = RAW) -> Iterator[Callable[[NDArray[Any]], None]]:
    """Yields a function that takes the next slices: of numbers, or of vectors in LPS along a last axis."""
    with path.open("wb") as file, ExitStack() as closing:
        stream: io.BufferedIOBase = file
        written = 0

        def write(slab: NDArray[Any]) -> None:
            nonlocal stream, written
            dtype = np.dtype(np.uint8) if slab.dtype == bool else slab.dtype.newbyteorder("<")
            if not written:
                file.write(_header(grid, dtype, slab.ndim == 4, level != RAW))
                if level != RAW:
                    stream = closing.enter_context(GzipFile("", "wb", level, file, mtime=0))
            planes = max(1, AT_ONCE // slab[0].nbytes)
            for first in range(0, len(slab), planes):
                stream.write(np.ascontiguousarray(slab[first : first + planes], dtype).data.cast("B"))
            written += len(slab)
            if written == grid.shape[0]:  # on the writer's thread, not once all else is done
                closing.close()
                file.flush()
                os.fsync(file.fileno())

        yield write
        if written != grid.shape[0]:
            raise ValueError(f"{written} slices were written to {path}, which has {grid.shape[0]}")


def _header(grid: Grid, dtype: np.dtype[Any], has_vectors: bool, compressed: bool) -> bytes:
    def vector(values: Iterable[float]) -> str:
        return f"({','.join(repr(float(value) + 0.0) for value in values)})"

    def per_axis(of_vectors: str, of_space: Iterable[str]) -> str:
        return " ".join([*[of_vectors] * has_vectors, *of_space])

    lines = [
        "NRRD0004",
        f"type: {_TYPES[dtype.str[1:]]}",
        f"dimension: {3 + has_vectors}",
        "space: left-posterior-superior",
        f"sizes: {per_axis('3', map(str, grid.shape[::-1]))}",
        f"space directions: {per_axis('none', map(vector, grid.steps[::-1]))}",
        f"kinds: {per_axis('vector', ['domain'] * 3)}",
        "endian: little",
        f"encoding: {'gzip' if compressed else 'raw'}",
        f"space origin: {vector(grid.origin)}",
    ]
    return "\n".join([*lines, "", ""]).encode("ascii")
