"""A button that starts a job and turns into Cancel, with a progress bar and a line for what went wrong."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import qt
import slicer

from density_matching._host import Cancelled, InputError

from ..job import Job
from ..job.queue import job_queue
from .form import Form, set_note, tooltip

LONGEST_BUTTON_TEXT = 46  # characters; a longer reason goes below the button, where it can wrap


class JobControls:
    """Adds the widgets `name`, `name_progress` and `name_status`."""

    def __init__(
        self,
        form: Form,
        name: str,
        text: str,
        tip: str,
        make_job: Callable[[], Job | None],  # None if the user thought better of it
        on_done: Callable[[Any], object],
        *,
        problem: Callable[[], str | None] = lambda: None,  # why the job cannot start
        on_progress: Callable[[Job], object] = lambda job: None,
        place: Callable[[Any], object] | None = None,  # puts a small button in a row of the caller's
    ) -> None:
        self.job: Job | None = None  # the last one
        self.text, self.tip, self.message = text, tip, ""
        self._make_job, self._on_done, self._problem, self._on_progress = make_job, on_done, problem, on_progress
        self._updates = form.updates
        self.button = (form.small_button if place else form.button)(name, text, tip, self._press)
        (place or partial(form.row, ""))(self.button)
        self._bar = form.named(qt.QProgressBar(), f"{name}_progress", "How much of the work is done.")
        self._status = form.note(f"{name}_status")
        for widget in (self._bar, self._status):
            form.row("", widget)
        form.updates.on_refresh(self._refresh)

    @property
    def is_running(self) -> bool:
        return self.job is not None and not self.job.finished

    def _press(self) -> None:
        if self.job and self.is_running:
            self.job.cancel()
        else:
            self.start()

    def start(self) -> None:
        if self.is_running:
            return
        self.message = ""
        try:
            job = None if self._problem() else self._make_job()
        except InputError as error:
            self.message = str(error)
            return
        if job:
            self.job = job
            job.listeners.append(self._updates.slot(self._hear))
            job_queue().submit(job)

    def _hear(self) -> None:
        assert self.job
        self._on_progress(self.job)
        if not self.job.finished:
            self._refresh()
            return
        self._updates.refresh_soon()
        if self.job.error is None:
            self._on_done(self.job.value)
        else:
            self.message = ("" if isinstance(self.job.error, Cancelled) else "Stopped: ") + str(self.job.error)

    def _refresh(self) -> None:
        self._bar.visible = self.is_running
        if self.job and self.is_running:
            is_cancelling = self.job.cancelled_at is not None
            self._label_button("Cancelling…" if is_cancelling else "Cancel", "Stop, and change nothing.")
            self.button.enabled = not is_cancelling
            self._bar.value = round(100 * self.job.reports[-1].fraction) if self.job.reports else 0
            set_note(self._status, job_queue().stage_of(self.job))
            return
        problem = self._problem() or ""
        fits = len(problem) <= LONGEST_BUTTON_TEXT
        self._label_button(problem if problem and fits else self.text, self.tip)
        self.button.enabled = not problem
        set_note(self._status, self.message if fits else f"{problem}.")

    def _label_button(self, text: str, tip: str) -> None:
        self.button.text, self.button.toolTip = text.replace("&", "&&"), tooltip(tip)


def install_job(what: str, requirement: str) -> Job | None:
    """None unless the user consents."""
    question = (
        f"Download {what} from the Python Package Index, and install into Slicer's Python?\n\n"
        "Slicer's own NumPy, SciPy, SimpleITK and VTK are not changed."
    )
    if not slicer.util.confirmOkCancelDisplay(question):
        return None
    return Job("install", {"requirement": requirement}, ends_with_scene=False, writes_files=True, patience=math.inf)
