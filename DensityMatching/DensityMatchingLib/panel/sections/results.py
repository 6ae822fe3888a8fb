"""The summary of the last run, and ways to look at it."""

from typing import Any

from ...registration.job import Registration
from ...scene import overlay, placement
from ...scene.reading import quoted
from ..form import Form
from ..parts import Summary
from ..section import Section


class ResultsSection(Section):
    title = "Result"

    def build(self, form: Form) -> None:
        self._summary = Summary(form)
        self._views = {
            "jacobian": form.button(
                "show_jacobian",
                "Show Jacobian",
                "Colour the fixed volume by the local change in volume.",
                lambda: self._show("jacobian", overlay.OPACITY),
            ),
            "jacobian_without_seams": form.button(
                "show_jacobian_without_seams",
                "Show it without seams",
                "The Jacobian with the bands of 4D-CT's sorting seams taken out: the one to read ventilation from.",
                lambda: self._show("jacobian_without_seams", overlay.OPACITY),
            ),
            "warped": form.button(
                "show_warped",
                "Show warped over fixed",
                "Blend the warped volume over the fixed one. Ctrl-drag up and down in a view to fade between them.",
                lambda: self._show("warped", 0.5),
            ),
        }
        self._toggle = form.button(
            "transform_moving",
            "",
            "Show the moving volume deformed by the result, or where it was. Its voxels are not changed.",
            self._toggle_moving,
        )
        form.row("", self._views["jacobian"], self._views["warped"])
        form.row("", self._views["jacobian_without_seams"])
        form.row("", self._toggle)

    def refresh(self) -> None:
        result = self._result()
        self.box.visible = result is not None
        if result is None:
            return
        fixed, moving = (quoted(node) if node else "(deleted)" for node in (result.fixed, result.moving))
        self._summary.show([f"Moving {moving} onto fixed {fixed}.", *result.summary], result.warnings)
        for kind, button in self._views.items():
            button.enabled = result.fixed is not None and getattr(result, kind) is not None
        self._views["jacobian_without_seams"].visible = result.jacobian_without_seams is not None
        self._toggle.enabled = result.moving is not None
        self._toggle.text = (
            "Put the moving volume back" if result.is_applied else "Put the moving volume under the transform"
        )

    def _result(self) -> Any:
        return Registration.of(self.state.node("output_transform"))

    def _show(self, kind: str, opacity: float) -> None:
        self.panel.tidy_scene()
        result = self._result()
        overlay.show(result.fixed, getattr(result, kind), opacity)

    def _toggle_moving(self) -> None:
        result = self._result()
        if result.is_applied:
            placement.take_from_under(result.moving)
        else:
            placement.put_under(result.moving, result.transform)
        if result.fixed:
            self._show("moving", 0.5)
