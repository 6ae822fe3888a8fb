"""Exporting the chosen transform as DICOM."""

from collections.abc import Callable
from pathlib import Path

import ctk
import slicer

from ..controls.form import Form, typed_path
from ..controls.job_controls import JobControls
from ..controls.parts import heading
from ..job import Job
from ..planning.dicom_export import export_job, export_problem
from ..planning.pair import Pair
from ..state.choices import State


class ExportView:
    def __init__(self, form: Form, state: State, pair: Callable[[], Pair]) -> None:
        self._state, self._pair, self._writing = state, pair, Path()
        heading(form, "Export the transform for a planning system")
        self._field = form.path(
            "export_path",
            "The DICOM file to write. Its name usually ends in .dcm.",
            ctk.ctkPathLineEdit.Files | ctk.ctkPathLineEdit.Writable,
            lambda path: self._state.set_value("export_path", path),
        )
        form.row("File", self._field)
        tip = "Write a Deformable Spatial Registration object. Both scans must be as they were loaded from DICOM."
        self._controls = JobControls(
            form, "export_apply", "Export DICOM registration", tip, self._make_job, self._tell, problem=self._problem
        )
        form.updates.on_refresh(self._refresh)

    def _path(self) -> Path:
        return typed_path(self._state.value("export_path", ""))

    def _problem(self) -> str | None:
        return export_problem(self._pair()) or (None if self._path().is_absolute() else "Choose the file to write")

    def _make_job(self) -> Job | None:
        path = self._writing = self._path()
        exists = path.is_file()
        if exists and not slicer.util.confirmOkCancelDisplay(f"Replace {path}?"):
            return None
        return export_job(self._pair(), path, exists)

    def _tell(self, warnings: list[str]) -> None:
        self._controls.message = "\n".join([f"Wrote {self._writing}.", *(f"Warning: {each}" for each in warnings)])

    def _refresh(self) -> None:
        if self._field.currentPath != (path := self._state.value("export_path", "")):
            self._field.currentPath = path
