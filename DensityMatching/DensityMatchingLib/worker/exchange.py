"""The files through which Slicer and the worker talk.

Each job has a folder inside one that only the user can open. Pickle is safe here: both ends are this module, and
nothing outlives the job. Files are used instead of pipes because Slicer's Python runs behind a launcher.
"""

import json
import pickle
from collections.abc import Generator
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from density_matching._host import Progress, patiently

ORDERS = "DENSITY_MATCHING_WORKER"  # in the worker's environment
PROCESS_ID = "process-id"  # in the worker's folder
REQUEST, TAKEN, PROGRESS, CANCEL, REPLY = "request", "taken", "progress", "cancel", "reply"  # in a job's folder
CHUNK_BYTES = 2**23
ON_MEMORY = (
    "Close other programs, or crop both scans or resample them to larger voxels; "
    "a coarser resolution alone helps little if the scans are large."
)

T = TypeVar("T")
Steps = Generator[object, None, T]
"""Work that yields whenever Slicer's event loop may have a turn, and returns its value."""


def finish(steps: Steps[T]) -> T:
    """Run all the steps at once."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def opened(path: Path, mode: str, buffering: int = -1) -> Any:
    """On Windows the other side may still be renaming the file."""
    return patiently(lambda: path.open(mode, buffering))


def write(value: Any, path: Path) -> Steps[None]:
    """Write without copying the arrays. The file appears whole or not at all."""
    buffers: list[pickle.PickleBuffer] = []
    outline = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    blocks = [buffer.raw() for buffer in buffers]
    partial = path.with_suffix(".partial")
    with opened(partial, "wb") as file:
        pickle.dump((outline, [block.nbytes for block in blocks]), file)
        for block in blocks:
            for start in range(0, block.nbytes, CHUNK_BYTES):
                file.write(block[start : start + CHUNK_BYTES])
                yield None
    patiently(lambda: partial.replace(path))


def read(path: Path) -> Steps[Any]:
    with opened(path, "rb") as file:
        outline, sizes = pickle.load(file)
        blocks = [np.empty(size, dtype=np.uint8).data for size in sizes]
        for block in blocks:
            for start in range(0, block.nbytes, CHUNK_BYTES):
                part = block[start : start + CHUNK_BYTES]
                if file.readinto(part) != part.nbytes:
                    raise OSError(f"{path} is cut short")
                yield None
    return pickle.loads(outline, buffers=blocks)


def progress_line(progress: Progress) -> bytes:
    return json.dumps(asdict(progress), default=lambda number: number.item()).encode() + b"\n"


def read_progress(path: Path, offset: int) -> tuple[list[Progress], int]:
    """The whole lines after `offset`, and where they end."""
    with opened(path, "rb") as file:
        file.seek(offset)
        lines, newline, _ = file.read().rpartition(b"\n")
    return [Progress(**json.loads(line)) for line in lines.splitlines()], offset + len(lines + newline)
