"""The last run in full: its regions, its warnings, its summary, and the energy as it fell."""

import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from ..controls.form import Form
from ..controls.parts import Summary
from ..controls.plot import BLUE, Axes, Canvas, Plot
from ..job import Job
from ..scene import overlay, placement
from ..scene.geometry import FLIP
from ..scene.reading import quoted
from ..state.checking import Checking
from ..state.choices import State
from ..state.slice_views import SliceViews
from .regions import RegionsTable

REDRAW_SECONDS = 0.15


class ResultsView:
    def __init__(self, form: Form, state: State, checking: Checking, views: SliceViews) -> None:
        self._state, self._checking, self._views = state, checking, views
        self._box, inner = form.section("Result")
        self._regions = RegionsTable(inner, "regions", _go_to)
        self._summary = Summary(inner, warnings_first=True)
        self._toggle = inner.button(
            "transform_moving",
            "",
            "Show the moving volume deformed by the result, or where it was. Its voxels are not changed.",
            self._toggle_moving,
        )
        inner.row("", self._toggle)
        tip = "Of the last Apply: mismatch plus penalties, for each pass. A pass has converged when it runs flat."
        self._plot = Plot(inner, "energy_plot", tip)
        self._plot.box.visible = False
        self._drawn_at, self._is_running = -math.inf, False
        form.updates.on_refresh(self._refresh)

    def draw_energy(self, job: Job) -> None:
        self._is_running = not job.finished
        if self._is_running and time.monotonic() - self._drawn_at < REDRAW_SECONDS:
            return
        if not (reports := [report for report in job.reports if report.energy is not None]):
            return
        self._drawn_at = time.monotonic()

        def paint(canvas: Canvas) -> None:
            start = 0
            for _, level in itertools.groupby(reports, lambda report: report.level):
                energy = np.array([report.energy for report in level], dtype=float)
                canvas.line(start + np.arange(len(energy)), 100 * energy / (energy[0] or 1), BLUE)
                start += len(energy)

        x_ticks = np.linspace(0, 40 * math.ceil(len(reports) / 40), 5).tolist()
        self._plot.draw(Axes("Energy by iteration, in % of each pass's first", x_ticks, (0, 50, 100)), paint)
        self._box.visible = self._plot.box.visible = True

    def _refresh(self) -> None:
        result = self._state.result
        self._box.visible = result is not None or self._is_running
        self._toggle.visible = result is not None
        if result is None:
            self._summary.show()
            self._regions.show((), ())
            self._plot.box.visible = self._is_running
            return
        if review := self._checking.of_result:
            self._regions.show(review.regions, review.places, review.segment_centres)
        else:
            self._regions.show(result.regions, result.check.get("places", ()))
        fixed, moving = (quoted(node) if node else "(deleted)" for node in (result.fixed, result.moving))
        self._summary.show([f"Moving {moving} onto fixed {fixed}.", *result.summary], result.warnings)
        self._toggle.enabled = result.moving is not None
        self._toggle.text = (
            "Put the moving volume back" if result.is_applied else "Put the moving volume under the transform"
        )

    def _toggle_moving(self) -> None:
        result = self._state.result
        assert result
        self._views.take_back()
        if result.is_applied:
            placement.take_from_under(result.moving)
        else:
            placement.put_under(result.moving, result.transform)
        if result.fixed:
            overlay.show(result.fixed, result.moving, 0.5)


def _go_to(lps: Sequence[float], _: str) -> None:
    overlay.centre_views((FLIP * lps).tolist())
