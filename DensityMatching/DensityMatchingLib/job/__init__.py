"""One piece of work for the worker, as Slicer sees it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import slicer

from density_matching._host import Cancelled, Progress

from ..worker.exchange import Steps


class WorkerError(RuntimeError):
    """The worker crashed, or met a fault that is not in the input."""


@dataclass(eq=False)
class Job:
    """Hand it to `job_queue().submit`. The scene changes only in `publish`, so a job that stops leaves no trace."""

    kind: str  # a key of worker.jobs.JOBS
    inputs: dict[str, Any] | Steps[dict[str, Any]]  # steps, if they are read from the scene
    publish: Callable[[Any], Any] = lambda value: value  # gets the function's value, and returns the job's
    nodes: tuple[Any, ...] = ()  # deleting one of these cancels the job
    ends_with_scene: bool = True
    writes_files: bool = False  # then a Cancel that comes after the worker has written them is too late
    patience: float = 1.0  # seconds between Cancel and killing a worker that has not heard it
    prepare: Callable[[Any], Steps[Any]] | None = None  # long work on the value before `publish`, outside the scene

    finished: bool = field(default=False, init=False)
    value: Any = field(default=None, init=False)
    error: Exception | None = field(default=None, init=False)  # Cancelled, InputError or WorkerError
    reports: list[Progress] = field(default_factory=list, init=False)
    listeners: list[Callable[[], object]] = field(default_factory=list, init=False)  # told of reports and the end
    cancelled_at: float | None = field(default=None, init=False)
    cancel_reason: str = field(default="", init=False)

    def cancel(self, reason: str = "Cancelled.") -> None:
        if not self.finished and self.cancelled_at is None:
            self.cancelled_at, self.cancel_reason = time.monotonic(), reason

    def raise_if_cancelled(self) -> None:
        if self.cancelled_at is not None:
            raise Cancelled(self.cancel_reason)

    def wait(self) -> Any:
        """The job's value, or its error raised. The window stays alive meanwhile."""
        try:
            while not self.finished:
                slicer.app.processEvents()
                time.sleep(0.005)
        finally:
            self.cancel()
        if self.error:
            raise self.error
        return self.value
