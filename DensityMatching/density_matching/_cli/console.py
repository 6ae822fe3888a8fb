"""Progress and warnings go to standard error, the summary to standard output."""

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .._values.progress import Progress, ProgressCallback, ignore_progress

_NO_READER = (errno.EPIPE, errno.EINVAL, errno.EIO)  # a closed pipe, the same on Windows, and a closed terminal


@contextmanager
def progress_display(quiet: bool = False) -> Iterator[ProgressCallback]:
    """A bar on a terminal; in a log, a line for each stage."""
    if quiet:
        yield ignore_progress
    elif sys.stderr and sys.stderr.isatty():
        from tqdm import tqdm

        with tqdm(total=1.0, leave=False, bar_format="{percentage:3.0f} % |{bar:30}| {elapsed} {desc}") as bar:

            def move(progress: Progress) -> None:
                new_stage = progress.stage != bar.desc
                bar.set_description_str(progress.stage, refresh=new_stage)
                bar.update(min(progress.fraction, 1.0) - bar.n)

            yield move
    else:
        shown = [""]

        def log(progress: Progress) -> None:
            if progress.stage != shown[0]:
                shown[0] = progress.stage
                tell(f"{100 * progress.fraction:3.0f} % {progress.stage}", sys.stderr)

        yield log


def show(lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for warning in warnings:
        tell(f"Warning: {warning}", sys.stderr)
    tell("\n".join(lines), sys.stdout)


def tell(text: str, stream: TextIO | None) -> None:
    """A run outlives its reader, as in `| head`. A windowed program has no streams at all."""
    if stream is None:
        return
    try:
        print(text, file=stream, flush=True)
    except OSError as error:
        if error.errno not in _NO_READER:
            raise
        with Path(os.devnull).open("wb") as nowhere:  # or Python would fail again, flushing it at the end
            os.dup2(nowhere.fileno(), stream.fileno())
