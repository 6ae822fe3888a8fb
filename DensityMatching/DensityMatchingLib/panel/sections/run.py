"""Apply, with the energy as it falls."""

import itertools
import math
import time

import numpy as np
import slicer

from ...job import Job
from ...registration.job import Registration, Request, registration_job
from ...registration.ownership import foreign_outputs
from ...scene.reading import quoted
from ..form import Form
from ..job_controls import JobControls
from ..plot import BLUE, Plot
from ..section import Section

REDRAW_SECONDS = 0.15


def _may_overwrite(request: Request) -> bool:
    names = " and ".join(map(quoted, foreign_outputs(request)))
    return not names or slicer.util.confirmOkCancelDisplay(
        f"Overwrite {names} with the result? The present content is not from an earlier Apply, and will be lost.\n\n"
        "To keep it, cancel and choose “Create new” under Outputs."
    )


class RunSection(Section):
    def build(self, form: Form) -> None:
        self._drawn_at = -math.inf
        self.controls = JobControls(
            form,
            "apply",
            "Apply",
            "Register the moving volume to the fixed one. Slicer stays usable meanwhile.",
            self._make_job,
            self._select_outputs,
            problem=self._problem,
            on_progress=self._draw_energy,
        )
        self.controls.button.minimumHeight = 32
        tip = "Mismatch plus penalties, for each pass from coarse to fine. A pass has converged when it runs flat."
        self._plot = Plot(form, "energy_plot", tip)
        self._plot.box.visible = False

    def refresh(self) -> None:
        if not self.controls.is_running and self.state.node("output_transform") is None:
            self._plot.box.visible = False

    def _problem(self) -> str | None:
        mistyped = next(iter(self.panel.mistyped.values()), None)
        return self.state.problem() or self.state.request().problem() or mistyped

    def _make_job(self) -> Job | None:
        request = self.state.request()
        if not _may_overwrite(request):
            return None
        job = registration_job(request)
        self._plot.box.visible = False
        publish = job.publish

        def tidy_and_publish(result: object) -> object:
            self.panel.tidy_scene()  # the preview makes way for the Jacobian
            return publish(result)

        job.publish = tidy_and_publish
        return job

    def _select_outputs(self, result: Registration) -> None:
        for kind in ("transform", "jacobian", "warped"):
            self.state.set_node(f"output_{kind}", getattr(result, kind))

    def _draw_energy(self, job: Job) -> None:
        if not job.finished and time.monotonic() - self._drawn_at < REDRAW_SECONDS:
            return
        reports = [report for report in job.reports if report.energy is not None]
        if not reports:
            return
        self._drawn_at = time.monotonic()
        most = 40 * math.ceil(len(reports) / 40)
        x_ticks = np.linspace(0, most, 5).tolist()
        with self._plot.drawing("Energy, in % of each pass's first", "Iteration", x_ticks, (0, 50, 100)) as canvas:
            start = 0
            for _, level in itertools.groupby(reports, lambda report: report.level):
                energy = np.array([report.energy for report in level], dtype=float)
                canvas.line(start + np.arange(len(energy)), 100 * energy / (energy[0] or 1), BLUE)
                start += len(energy)
        self._plot.box.visible = True
