"""What a running job reports."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One report. `level`, `iteration` and `energy` are set while a solver iterates."""

    stage: str
    fraction: float
    level: int | None = None
    iteration: int | None = None
    energy: float | None = None


ProgressCallback = Callable[[Progress], object]


def ignore_progress(progress: Progress) -> None:
    """The callback of a caller who does not watch."""


def part_of(callback: ProgressCallback, start: float, end: float, prefix: str = "") -> ProgressCallback:
    """A callback for one part of a job, which maps that part's 0..1 onto `start`..`end`."""

    def report(progress: Progress) -> None:
        fraction = start + (end - start) * progress.fraction
        callback(Progress(prefix + progress.stage, fraction, progress.level, progress.iteration, progress.energy))

    return report
