"""Progress and warnings go to standard error, the summary to standard output."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from .._values.progress import Progress, ProgressCallback, ignore_progress


@contextmanager
def progress_display(quiet: bool = False) -> Iterator[ProgressCallback]:
    """A bar on a terminal; in a log, a line for each stage."""
    if quiet:
        yield ignore_progress
    elif sys.stderr.isatty():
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
                print(f"{100 * progress.fraction:3.0f} % {progress.stage}", file=sys.stderr, flush=True)

        yield log


def show(lines: Iterable[str], warnings: Iterable[str] = ()) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(*lines, sep="\n")
