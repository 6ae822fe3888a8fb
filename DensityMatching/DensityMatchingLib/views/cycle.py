"""A volume sequence followed through the breath."""

import math
from typing import Any

import slicer

from ..controls.form import Form
from ..controls.job_controls import JobControls
from ..controls.parts import Summary
from ..controls.plot import BLUE, GREY, ORANGE, Axes, Canvas, Plot
from ..cycle import display as cycle_display
from ..cycle.example import ExampleCycle, example_cycle_job
from ..cycle.job import NODE_CLASSES, CycleRequest, cycle_job
from ..cycle.result import BreathingCycle
from ..cycle.tables import CURVES, Rows, lung_rows
from ..job import Job
from ..scene import sequences
from ..scene.reading import quoted
from ..state.choices import State
from ..state.slice_views import SliceViews

PHASE_CHOICES = {  # label, what stands for no choice, tooltip
    "reference": (
        "Reference",
        "Full inhale (automatic)",
        "The phase that all others are registered to.",
    ),
    "drawn_on": ("Drawn on", "The reference", "The phase on which the points and segments lie."),
}
MOST_LETTERS = 48  # under the plot


class CycleView:
    def __init__(self, form: Form, state: State, views: SliceViews) -> None:
        self._state, self._slice_views, self._updates = state, views, form.updates
        self._drawn: Any = None
        tip = "A 4D-CT: a sequence with one volume for each phase, in breathing order."
        images = form.node("cycle_images", sequences.SEQUENCE, tip, none="Select a sequence", put=self._choose_images)
        form.row("Volume sequence", images)
        tip = "Add six phases of a generated chest, with a tumour and a region that does not ventilate."
        JobControls(form, "cycle_example", "Load example cycle", tip, example_cycle_job, self._select_example)
        self._add_phase_choice(form, "reference")
        for role, label, tip in (
            ("points", "Points to follow", "Optional. Each gets a path and an amplitude."),
            ("segmentation", "Segments to follow", "Optional. Each visible one is carried to all phases, for its ITV."),
        ):
            form.row(label, form.node(f"cycle_{role}", NODE_CLASSES[role], tip))
        self._add_phase_choice(form, "drawn_on")
        tip = (
            "Register every phase to the reference, with the preset and settings of Register. Each run adds new nodes."
        )
        self.controls = JobControls(
            form, "cycle_apply", "Register all phases", tip, self._make_job, self._select_result, problem=self._problem
        )
        self._results, results = form.group()
        self._summary = Summary(results, "cycle_")
        self._plot = Plot(results, "cycle_plot", "Of the lungs, in % of the reference phase. Mass should stay level.")
        tip = "What the views show. Play or step through the phases with Slicer's sequence toolbar."
        results.row("Show", results.choice("cycle_view", tip, self._views, self._view, self._show))
        tip = "Remove all that this run added. The images stay."
        results.row("", results.button("cycle_delete", "Delete these results…", tip, self._delete))
        form.updates.on_refresh(self._refresh)

    def _refresh(self) -> None:
        if segmentation := self._state.node("cycle_segmentation"):
            self._updates.watch_segments(segmentation, segmentation.DisplayModifiedEvent)
        cycle = self._result()
        self._results.visible = cycle is not None
        if cycle:
            self._summary.show(cycle.summary, cycle.warnings)
            if cycle.record != self._drawn:
                self._drawn = cycle.record
                self._draw(lung_rows(cycle.record))

    def _add_phase_choice(self, form: Form, name: str) -> None:
        label, automatic, tip = PHASE_CHOICES[name]

        def options() -> dict[str, str]:
            if (images := self._state.node("cycle_images")) is None:
                return {"": automatic}
            index, unit = images.GetIndexName(), images.GetIndexUnit()
            return {"": automatic} | {at: f"{index} {at} {unit}".strip() for at in sequences.index_values(images)}

        key = f"cycle_{name}"
        box = form.choice(
            key, tip, options, lambda: self._state.value(key, ""), lambda at: self._state.set_value(key, at)
        )
        form.row(label, box)

    def _request(self) -> CycleRequest:
        nodes = {role: self._state.node(f"cycle_{role}") for role in NODE_CLASSES}
        phases = {name: self._state.value(f"cycle_{name}", "") or None for name in PHASE_CHOICES}
        return CycleRequest(**nodes | phases, preset=self._state.preset, settings=self._state.settings)

    def _problem(self) -> str | None:
        return self._request().problem() or self._state.problem()

    def _make_job(self) -> Job:
        self._slice_views.take_back()
        return cycle_job(self._request())

    def _choose_images(self, images: Any) -> None:
        if images is self._state.node("cycle_images"):
            return
        if self._state.node("cycle_images"):  # what is drawn on one scan means nothing on another
            self._state.set_node("cycle_points", None)
            self._state.set_node("cycle_segmentation", None)
        for name in PHASE_CHOICES:
            self._state.set_value(f"cycle_{name}", "")
        self._state.set_node("cycle_images", images)
        cycles = map(BreathingCycle.of, slicer.util.getNodesByClass(*sequences.SEQUENCE))
        own = [cycle.transforms for cycle in cycles if cycle and images and cycle.images is images]
        self._state.set_node("cycle_result", own[-1] if own else None)

    def _select_example(self, example: ExampleCycle) -> None:
        self._choose_images(example.images)
        self._state.set_node("cycle_points", example.points)
        self._state.set_node("cycle_segmentation", example.segmentation)
        self._state.set_value("cycle_drawn_on", "0")

    def _result(self) -> Any:
        return BreathingCycle.of(self._state.node("cycle_result"))

    def _select_result(self, cycle: BreathingCycle) -> None:
        self._state.set_node("cycle_result", cycle.transforms)
        self._state.set_value("cycle_view", "motion")

    def _views(self) -> dict[str, str]:
        return cycle_display.views_of(cycle) if (cycle := self._result()) else {}

    def _view(self) -> str:
        return self._state.value("cycle_view", "motion")

    def _show(self, view: str) -> None:
        self._slice_views.take_back()
        self._state.set_value("cycle_view", view)
        cycle_display.show(self._result(), view)

    def _delete(self) -> None:
        cycle = self._result()
        question = f"Delete {quoted(cycle.transforms)} and the other results of that run, with any edits to them?"
        if slicer.util.confirmOkCancelDisplay(question):
            if "motion" in self._views():
                self._show("motion")
            cycle.delete()

    def _draw(self, rows: Rows) -> None:
        curves = [[row[title] or 0.0 for row in rows] for title in CURVES]
        reach = 5 * math.ceil(max(abs(value - 100) for curve in curves for value in curve) / 5) or 5
        numbers, names = range(len(rows)), [row["Phase"][-7:] for row in rows]
        ticks = numbers if len(names) * (max(map(len, names)) + 1) <= MOST_LETTERS else [0, len(rows) - 1]

        def paint(canvas: Canvas) -> None:
            for curve, colour in zip(curves, (BLUE, ORANGE, GREY), strict=True):
                canvas.line(numbers, curve, colour)

        title = "By phase: volume (blue), density (orange), mass (grey), %"
        self._plot.draw(Axes(title, ticks, (100 - reach, 100, 100 + reach), [names[at] for at in ticks]), paint)
