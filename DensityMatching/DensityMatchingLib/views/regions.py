"""The findings by region, of the quick check or of the whole."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from density_matching._host import OUTSIDE, STATUSES, WITHIN

from ..controls.form import Form, set_note
from ..controls.table import Row, Table

TONES = {OUTSIDE: "bad", WITHIN: "good"}
SAME_FAULT = 50.0  # mm


def place_of_region(region: dict[str, Any], places: Sequence[dict[str, Any]]) -> Sequence[float] | None:
    """The middle of its fault if it has one, or else its worst neighbourhood."""
    worst = region["position_lps_mm"]
    if region["status"] != OUTSIDE:
        return worst
    is_lung = region["kind"] == "lung"
    faults = [
        place["position_lps_mm"]
        for place in places
        if place["status"] == OUTSIDE and place["error_mm"] is not None and (place["region"] == "lung") == is_lung
    ]
    nearest = min(faults, key=lambda position: math.dist(position, worst), default=worst)
    return nearest if math.dist(nearest, worst) < SAME_FAULT else worst


class RegionsTable:
    """Adds the widgets `name` and `name_detail`."""

    def __init__(self, form: Form, name: str, go_to: Callable[[Sequence[float], str], object]) -> None:
        self._go_to = go_to
        tip = "By the automatic landmarks: each region's worst neighbourhood. Click a row to go there."
        self._table = Table(form, name, ("Region", "Error", "Checked", "Status"), tip, self._choose, compact=True)
        self._detail = form.note(f"{name}_detail")
        form.row("", self._table.widget)
        form.row("", self._detail)

    def show(
        self,
        regions: Sequence[dict[str, Any]],
        places: Sequence[dict[str, Any]],
        centres: Mapping[str, Sequence[float]] | None = None,
    ) -> None:
        """`centres` are those of segments, for any that could not be measured."""
        rows = []
        for region in sorted(regions, key=lambda region: STATUSES.index(region["status"])):
            error, status = region["local_error_mm"], region["status"]
            cells = (
                region["region"],
                "" if error is None else f"{error:.1f} mm",
                f"{region['checked_percent']:.0f} %",
                status.removesuffix(" tolerance"),
            )
            centre = (centres or {}).get(region["region"]) if region["kind"] == "segment" else None
            rows.append(
                Row(cells, _detail(region), TONES.get(status, "warning"), place_of_region(region, places) or centre)
            )
        self._table.widget.visible = bool(rows)
        if self._table.show(rows):
            set_note(self._detail, "")

    def _choose(self, row: Row) -> None:
        set_note(self._detail, row.detail)
        if row.position is not None:
            self._go_to(row.position, row.mode)


def _detail(region: dict[str, Any]) -> str:
    text = f"{region['region']}: {region['count']:,} automatic landmarks"
    if region["local_error_mm"] is None:
        text += ", too few to judge by."
    else:
        text += f"; {region['local_error_mm']:.1f} mm at worst, against a limit of {region['limit_mm']:.1f} mm."
    if region["bound_median_mm"] is not None:
        text += f" The error bound is typically {region['bound_median_mm']:.1f} mm."
    return text
