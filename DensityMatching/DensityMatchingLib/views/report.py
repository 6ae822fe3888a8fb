"""Saving the report of a check, and installing what that needs."""

from collections.abc import Callable
from pathlib import Path

import ctk
import qt
import slicer

from ..controls.form import Form, typed_path
from ..controls.job_controls import JobControls, install_job
from ..job import Job
from ..job.queue import job_queue
from ..review.job import OUT_OF_DATE, Review, report_job

PAGE = "report.html"


class ReportView:
    """`review` gives the check that is shown, and `is_current` whether the panel and the scene still match it."""

    def __init__(self, form: Form, review: Callable[[], Review | None], is_current: Callable[[], bool]) -> None:
        self._review, self._is_current = review, is_current
        self._page: Path | None = None
        self._show_names = False
        tip = "Where the report goes, with the measures as JSON and CSV. The folder is made if need be."
        self._folder = form.path("report_folder", tip, ctk.ctkPathLineEdit.Dirs)
        form.row("Report folder", self._folder)
        self._patient = form.named(qt.QLineEdit(), "report_patient", "A name or ID for the head of the report.")
        self._patient.placeholderText = "not named"
        form.row("Patient", self._patient)
        tip = "Nodes are often named after the patient, so the report leaves their names out unless you tick this."
        text = "Include the names of nodes"
        form.row("", form.checkbox("report_names", text, tip, lambda: self._show_names, self._set_show_names))
        tip = "Download what the report needs. You are asked first, and Slicer's own packages stay."
        self._install = JobControls(form, "report_install", "Install", tip, self._ask_to_install, self._installed)
        tip = "Write one HTML file that stands alone and prints, and the tables beside it."
        self._save = JobControls(form, "report", "Save report", tip, self._job, self._saved, problem=self._problem)
        self._open = form.button("report_open", "Open report", "Show it in your web browser.", self._open_page)
        form.row("", self._open)
        form.updates.on_refresh(self._refresh)

    def forget_report(self) -> None:
        self._page, self._save.message = None, ""

    def forget_patient(self) -> None:
        """One patient's name must never head the next one's report."""
        self._patient.text, self._show_names = "", False

    def _set_show_names(self, show: bool) -> None:
        self._show_names = show

    def _missing(self) -> dict[str, str]:
        review = self._review()
        return review.missing if review else {}

    def _refresh(self) -> None:
        self._open.visible = self._page is not None
        self._install.button.visible = bool(self._missing())
        if not self._install.is_running:
            self._install.text = self._install.button.text = f"Install {' and '.join(self._missing())}…"

    def _path(self) -> Path:
        return typed_path(self._folder.currentPath)

    def _problem(self) -> str | None:
        if not self._is_current():
            return OUT_OF_DATE
        if self._missing():
            return f"A report needs {' and '.join(self._missing())}"
        return None if self._path().is_absolute() else "Choose a folder for the report"

    def _job(self) -> Job | None:
        review, folder = self._review(), self._path()
        assert review
        is_taken = any((folder / name).exists() for name in (PAGE, "qa.json"))
        if is_taken and not slicer.util.confirmOkCancelDisplay("This folder holds a report already. Replace it?"):
            return None
        patient = self._patient.text.strip() or None
        return report_job(review, folder, overwrite=is_taken, patient=patient, show_names=self._show_names)

    def _saved(self, folder: Path) -> None:
        self._page = folder / PAGE
        self._save.message = f"Saved {self._page}"

    def _open_page(self) -> None:
        if not qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(self._page))):
            self._save.message = f"No browser could be started; open {self._page} yourself."

    def _ask_to_install(self) -> Job | None:
        return install_job(f"{' and '.join(self._missing())} for the report", " ".join(self._missing().values()))

    def _installed(self, _: list[str]) -> None:
        job_queue().stop_worker()  # it remembers that the packages were missing
        self._missing().clear()
