"""Summing dose over the breathing cycle that the panel shows."""

import re

import qt

from ..controls.form import Form, set_note
from ..controls.job_controls import JobControls
from ..controls.parts import Summary, heading
from ..cycle.result import BreathingCycle
from ..planning.carried import Carried
from ..planning.carrying import DOSE_METHODS
from ..planning.dose_sum import DOSE_CLASSES, SumRequest, sum_job
from ..state.choices import State
from ..state.slice_views import SliceViews
from .uncertainty import UncertaintyControls

METHOD_TIP = (
    "Direct interpolation gives each voxel the dose of the point that it comes from. Energy-and-mass transfer moves "
    "both and divides them, which conserves the deposited energy."
)


class DoseSumView:
    def __init__(self, form: Form, state: State, views: SliceViews) -> None:
        self._state, self._slice_views = state, views
        heading(form, "Sum dose over the breathing cycle")
        self._inputs, inputs = form.group()
        tip = (
            "A sequence with the dose computed on each phase, or one volume that stands still while the patient moves."
        )
        inputs.row("Dose", inputs.node("sum_dose", DOSE_CLASSES, tip, none="Select a dose"))
        tip = "Each phase's share of the time, in order, such as 20 10 10 30. They are scaled to add up to 1."
        self._weights = inputs.named(qt.QLineEdit(), "sum_weights", tip)
        self._weights.placeholderText = "equal"
        inputs.on_use(self._weights, "textEdited(QString)", lambda text: state.set_value("sum_weights", text))
        inputs.row("Weights", self._weights)
        self._shares = inputs.note("sum_shares")
        inputs.row("", self._shares)
        partial = inputs.checkbox(
            "sum_partial",
            "Each dose is only its phase's part",
            "Add the doses as they are. Otherwise each is the whole plan, computed on that phase.",
            lambda: state.value("sum_partial", False),
            lambda on: state.set_value("sum_partial", on),
        )
        inputs.row("", partial)
        method = inputs.choice(
            "sum_method",
            METHOD_TIP,
            lambda: {name: text.capitalize() for name, text in DOSE_METHODS.items()},
            lambda: state.value("sum_method", "direct"),
            lambda name: state.set_value("sum_method", name),
        )
        inputs.row("Method", method)
        self._uncertainty = UncertaintyControls(inputs, state, "sum_")
        JobControls(
            form,
            "sum_apply",
            "Sum on the reference phase",
            "Carry each phase's dose to the reference of the result under Cycle, and add them up.",
            lambda: sum_job(self._request()),
            self._select_result,
            problem=lambda: self._request().problem(),
        )
        self._summary = Summary(form, "sum_")
        form.updates.on_refresh(self._refresh)

    def _request(self) -> SumRequest:
        state = self._state
        is_partial = state.value("sum_partial", False)
        weights = [part for part in re.split(r"[,;\s]+", state.value("sum_weights", "")) if part]
        return SumRequest(
            cycle=BreathingCycle.of(state.node("cycle_result")),
            dose=state.node("sum_dose"),
            weights=None if is_partial else weights or None,
            partial=is_partial,
            dose_method=state.value("sum_method", "direct"),
            **self._uncertainty.options("dose"),
        )

    def _select_result(self, done: Carried) -> None:
        self._state.set_node("sum_result", done.node)
        self._slice_views.take_back()
        done.show()

    def _refresh(self) -> None:
        request, text = self._request(), self._state.value("sum_weights", "")
        self._inputs.visible = request.cycle is not None
        self._weights.enabled = not request.partial
        if self._weights.text != text:
            self._weights.text = text
        shares = request.shares() if request.weights and not request.problem() else {}
        set_note(self._shares, ", ".join(f"phase {phase}: {share:.3g}" for phase, share in shares.items()))
        done = Carried.of(self._state.node("sum_result"))
        self._summary.show(*((done.summary, done.warnings) if done else ()))
