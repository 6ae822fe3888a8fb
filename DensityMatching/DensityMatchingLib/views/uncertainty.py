"""The controls for the uncertainty, which carrying and the dose sum share."""

from typing import Any

from ..controls.form import Form
from ..planning.uncertainty import SEGMENTATION
from ..registration.request import VOLUME
from ..state.choices import State


class UncertaintyControls:
    """Their names and roles start with `prefix`."""

    def __init__(self, form: Form, state: State, prefix: str) -> None:
        self._state, self._prefix = state, prefix
        self._all, rows = form.group()
        box = rows.checkbox(
            f"{prefix}uncertainty",
            "Estimate the uncertainty",
            "From the bound on the map's error: in mm on the surface of each segment, or in each voxel of a dose.",
            self._is_wanted,
            lambda on: state.set_value(f"{prefix}uncertainty", on),
        )
        rows.row("", box)
        tip = "A volume of millimetres on the fixed scan, such as the error_bound.nrrd of a full check."
        rows.row("Error bound", rows.node(f"{prefix}bound", VOLUME, tip, none="From a quick check"))
        self._of_dose, rows = rows.group()
        tip = "Segments on the scan that the dose is carried to. Each visible one gets a histogram with its band."
        rows.row("Histograms for", rows.node(f"{prefix}structures", SEGMENTATION, tip, none="None"))

    def show_for(self, kind: str | None) -> None:
        self._all.visible, self._of_dose.visible = kind in ("segments", "labels", "dose"), kind == "dose"

    def options(self, kind: str | None) -> dict[str, Any]:
        """Of a request. What is hidden or switched off does not count."""
        is_wanted = self._is_wanted() and kind in ("segments", "labels", "dose")
        return {
            "uncertainty": is_wanted,
            "error_bound": self._state.node(f"{self._prefix}bound") if is_wanted else None,
            "structures": self._state.node(f"{self._prefix}structures") if kind == "dose" else None,
        }

    def _is_wanted(self) -> bool:
        return self._state.value(f"{self._prefix}uncertainty", True)
