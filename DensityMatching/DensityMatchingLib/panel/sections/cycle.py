"""A volume sequence followed through the breath."""

import math
from typing import Any

import slicer

from ...cycle.example import ExampleCycle, example_cycle_job
from ...cycle.job import NODE_CLASSES, CycleRequest, cycle_job
from ...cycle.tables import CURVES, NUMBER, Rows, lung_rows
from ...cycle_nodes import BreathingCycle
from ...job import Job
from ...scene import cycle_display, sequences
from ...scene.reading import quoted
from ..form import Form
from ..job_controls import JobControls
from ..parts import Summary, group
from ..plot import BLUE, INK, ORANGE, Plot
from ..section import Section

PHASE_CHOICES = {  # label, what stands for no choice, tooltip
    "reference": (
        "Reference",
        "Full inhale, found from the lungs' air",
        "The phase that all others are registered to.",
    ),
    "drawn_on": ("Drawn on", "The reference", "The phase on which the points and segments lie."),
}


class CycleSection(Section):
    title = "Breathing cycle"
    collapsed = True

    def build(self, form: Form) -> None:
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
        tip = "Register every phase to the reference, with the preset and settings above. Each run adds new nodes."
        self.controls = JobControls(
            form, "cycle_apply", "Register all phases", tip, self._make_job, self._select_result, problem=self._problem
        )
        self._results, results = group(form)
        self._summary = Summary(results, "cycle_")
        self._plot = Plot(results, "cycle_plot", "Of the lungs, in % of the reference phase. Mass should stay level.")
        tip = "What the views show. Play or step through the phases with Slicer's sequence toolbar."
        results.row("Show", results.choice("cycle_view", tip, self._views, self._view, self._show))
        tip = "Remove all that this run added. The images stay."
        results.row("", results.button("cycle_delete", "Delete these results…", tip, self._delete))

    def refresh(self) -> None:
        if segmentation := self.state.node("cycle_segmentation"):
            self.panel.watch_segments(segmentation, segmentation.DisplayModifiedEvent)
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
            if (images := self.state.node("cycle_images")) is None:
                return {"": automatic}
            index, unit = images.GetIndexName(), images.GetIndexUnit()
            return {"": automatic} | {at: f"{index} {at} {unit}".strip() for at in sequences.index_values(images)}

        key = f"cycle_{name}"
        box = form.choice(
            key, tip, options, lambda: self.state.value(key, ""), lambda at: self.state.set_value(key, at)
        )
        form.row(label, box)

    def _request(self) -> CycleRequest:
        nodes = {role: self.state.node(f"cycle_{role}") for role in NODE_CLASSES}
        phases = {name: self.state.value(f"cycle_{name}", "") or None for name in PHASE_CHOICES}
        return CycleRequest(**nodes | phases, preset=self.state.preset, settings=self.state.settings)

    def _problem(self) -> str | None:
        return self._request().problem() or self.state.problem() or next(iter(self.panel.mistyped.values()), None)

    def _make_job(self) -> Job:
        self.panel.tidy_scene()
        return cycle_job(self._request())

    def _choose_images(self, images: Any) -> None:
        if images is self.state.node("cycle_images"):
            return
        if self.state.node("cycle_images"):  # what is drawn on one scan means nothing on another
            self.state.set_node("cycle_points", None)
            self.state.set_node("cycle_segmentation", None)
        for name in PHASE_CHOICES:
            self.state.set_value(f"cycle_{name}", "")
        self.state.set_node("cycle_images", images)
        cycles = map(BreathingCycle.of, slicer.util.getNodesByClass(*sequences.SEQUENCE))
        own = [cycle.transforms for cycle in cycles if cycle and images and cycle.images is images]
        self.state.set_node("cycle_result", own[-1] if own else None)

    def _select_example(self, example: ExampleCycle) -> None:
        self._choose_images(example.images)
        self.state.set_node("cycle_points", example.points)
        self.state.set_node("cycle_segmentation", example.segmentation)
        self.state.set_value("cycle_drawn_on", "0")

    def _result(self) -> Any:
        return BreathingCycle.of(self.state.node("cycle_result"))

    def _select_result(self, cycle: BreathingCycle) -> None:
        self.state.set_node("cycle_result", cycle.transforms)
        self.state.set_value("cycle_view", "motion")

    def _views(self) -> dict[str, str]:
        return cycle_display.views_of(cycle) if (cycle := self._result()) else {}

    def _view(self) -> str:
        return self.state.value("cycle_view", "motion")

    def _show(self, view: str) -> None:
        self.panel.tidy_scene()
        self.state.set_value("cycle_view", view)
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
        numbers = list(range(1, len(rows) + 1))
        ticks = numbers if len(numbers) <= 12 else [1, len(numbers)]
        title = "Lung volume (blue), density (orange) and mass (grey), %"
        with self._plot.drawing(title, NUMBER, ticks, (100 - reach, 100, 100 + reach)) as canvas:
            for curve, colour in zip(curves, (BLUE, ORANGE, INK), strict=True):
                canvas.line(numbers, curve, colour)
