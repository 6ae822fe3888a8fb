"""Carrying a node to the other scan, then summing dose and exporting."""

from typing import Any

from ..controls.form import Form, set_note
from ..controls.job_controls import JobControls
from ..controls.parts import Summary, heading
from ..cycle.result import BreathingCycle
from ..planning.carried import IS_DOSE, Carried
from ..planning.carrying import DOSE_METHODS, KINDS, OTHER, CarryRequest, carry_job
from ..planning.pair import TRANSFORM, Pair
from ..registration.request import VOLUME
from ..scene import sequences
from ..scene.reading import quoted
from ..state.choices import State
from ..state.slice_views import SliceViews
from .dose_sum import METHOD_TIP, DoseSumView
from .export import ExportView
from .uncertainty import UncertaintyControls

TREATMENTS = {"image": "An image"} | {method: f"A dose, by {text}" for method, text in DOSE_METHODS.items()}
# The scans are named in a note below, which wraps; a list box would cut their names short.
DIRECTIONS = {None: "Choose…"} | {to: f"From the {source} scan onto the {to} one" for to, source in OTHER.items()}
SCAN_TIPS = {
    "fixed": "The scan onto which the transform puts the moving one.",
    "moving": "The scan that would go under the transform.",
}


def _plan(request: CarryRequest) -> str:
    if not all(map(request.pair.scan, OTHER)):
        return ""
    names = {role: sequences.described(request.pair.scan(role)) for role in OTHER}
    if request.node is None or request.to is None:
        return f"The fixed scan is {names['fixed']}. The moving scan is {names['moving']}."
    return f"{quoted(request.node)} lies on {names[OTHER[request.to]]}. The new node will lie on {names[request.to]}."


class CarryView:
    def __init__(self, form: Form, state: State, views: SliceViews) -> None:
        self._state, self._slice_views, self._updates = state, views, form.updates
        heading(form, "Carry a dose, contours or points")
        tip = "A result of this module, the transform that plays with a cycle, or any other. For carrying and export."
        transform = form.node("carry_transform", TRANSFORM, tip, none="The latest result", put=self._choose_transform)
        form.row("Transform", transform)
        self._scans, scans = form.group()
        for role, tip in SCAN_TIPS.items():
            scans.row(f"Its {role} volume", scans.node(f"carry_{role}", VOLUME, tip, none="Select a volume"))
        tip = "A volume, dose, label map, segmentation, point list, line, angle or curve. It is not changed."
        form.row("Carry", form.node("carry_node", tuple(KINDS), tip, none="Select a node", put=self._choose_node))
        tip = "From the scan on which it lies now, onto the scan on which you want it. There is no default."
        form.row("Direction", form.choice("carry_direction", tip, self._directions, self._direction, self._direct))
        self._plan = form.note("carry_plan")
        form.row("", self._plan)
        self._treatment, treatment = form.group()
        box = treatment.choice(
            "carry_as",
            f"An image is interpolated onto the other scan's voxels; a dose keeps its voxel size. {METHOD_TIP}",
            lambda: TREATMENTS,
            lambda: self._state.value("carry_as", "image"),
            lambda value: self._state.set_value("carry_as", value),
        )
        treatment.row("Treat it as", box)
        self._uncertainty = UncertaintyControls(form, state, "carry_")
        self._insist = form.checkbox(
            "carry_anyway",
            "I have checked the direction",
            "Carry it although it seems to lie on the other scan.",
            lambda: self._state.value("carry_anyway", False),
            lambda on: self._state.set_value("carry_anyway", on),
        )
        form.row("", self._insist)
        self.controls = JobControls(
            form,
            "carry_apply",
            "Carry",
            "Make a new node on the other scan.",
            lambda: carry_job(self._request()),
            self._select_result,
            problem=lambda: self._request().problem(),
        )
        self._summary = Summary(form, "carry_")
        DoseSumView(form, state, views)
        ExportView(form, state, self._pair)
        form.updates.on_refresh(self._refresh)

    def _refresh(self) -> None:
        request = self._request()
        pair, node = request.pair, request.node
        self._updates.watch(pair.transform)
        self._scans.visible = pair.transform is not None and not all(map(pair.named, OTHER))
        self._treatment.visible = node is not None and node.GetClassName() in VOLUME
        self._uncertainty.show_for(self._kind())
        self._insist.visible = request.doubt() is not None
        set_note(self._plan, _plan(request))
        done = Carried.of(self._state.node("carry_result"))
        self._summary.show(*((done.summary, done.warnings) if done else ()))

    def _pair(self) -> Pair:
        transform = self._state.node("carry_transform") or self._state.node("output_transform")
        if transform is None and (cycle := BreathingCycle.of(self._state.node("cycle_result"))):
            transform = cycle.proxy("transforms")
        return Pair(transform, *(Pair(transform).named(role) or self._state.node(f"carry_{role}") for role in OTHER))

    def _kind(self) -> str | None:
        node = self._state.node("carry_node")
        kind = node and KINDS.get(node.GetClassName())
        return "dose" if kind == "image" and self._state.value("carry_as", "image") in DOSE_METHODS else kind

    def _request(self) -> CarryRequest:
        kind = self._kind()
        return CarryRequest(
            node=self._state.node("carry_node"),
            pair=self._pair(),
            to=self._direction(),
            dose_method=self._state.value("carry_as", "image") if kind == "dose" else None,
            ignore_references=self._state.value("carry_anyway", False),
            **self._uncertainty.options(kind),
        )

    def _directions(self) -> dict[str | None, str]:
        return DIRECTIONS if all(map(self._pair().scan, OTHER)) else {}

    def _direction(self) -> str | None:
        """The choice is kept as the two scans, so that it keeps its meaning after a swap and another run."""
        pair, chosen = self._pair(), (self._state.node("carry_from"), self._state.node("carry_onto"))
        if None in chosen:
            return None
        return next((to for to, source in OTHER.items() if (pair.scan(source), pair.scan(to)) == chosen), None)

    def _direct(self, to: str | None) -> None:
        self._state.set_node("carry_from", self._pair().scan(OTHER[to]) if to else None)
        self._state.set_node("carry_onto", self._pair().scan(to) if to else None)
        self._state.set_value("carry_anyway", False)

    def _choose_transform(self, transform: Any) -> None:
        if transform is not self._state.node("carry_transform"):
            self._direct(None)
            for role in (*OTHER, "bound"):
                self._state.set_node(f"carry_{role}", None)
        self._state.set_node("carry_transform", transform)

    def _choose_node(self, node: Any) -> None:
        if node is not self._state.node("carry_node"):
            self._direct(None)
            self._state.set_value("carry_as", "direct" if node and node.GetAttribute(IS_DOSE) else "image")
        self._state.set_node("carry_node", node)

    def _select_result(self, done: Carried) -> None:
        self._state.set_node("carry_result", done.node)
        self._slice_views.take_back()
        done.show()
