"""The findings, the places to look, the landmarks and the Jacobian's regions, as tables."""

from collections.abc import Callable, Sequence
from typing import Any

import qt

from density_matching._host import OUTSIDE, STATUSES

from ..controls.form import Form, set_note
from ..controls.table import Row, Table
from ..review.job import Review
from ..scene.geometry import FLIP
from .regions import TONES, place_of_region

KINDS = {  # the title of each kind of place, and the mode that shows it best
    "fold": ("Fold", "jacobian"),
    "change": ("Changed anatomy", "two_colours"),
    "volume_change": ("Volume change", "jacobian"),
    "residual": ("Mismatch", "two_colours"),
    "inconsistency": ("Inconsistency", "two_colours"),
}
PLACES_OF = {  # for a measure, the kinds of place that explain it, the best first
    "folded_cells": ("fold",),
    "inverse_consistency_mm": ("inconsistency",),
    "automatic_error_mm": ("residual",),
    "residual_hu": ("residual", "change"),
    "lung_mass_percent": ("change", "volume_change"),
}


def _findings(review: Review) -> list[Row]:
    rows = []
    for each in sorted(review.findings, key=lambda finding: STATUSES.index(finding["status"])):
        limit = each["limit_text"].replace("at most", "≤").replace("at least", "≥")
        cells = (each["title"], each["value_text"], limit, each["status"].removesuffix(" tolerance"))
        tone = TONES.get(each["status"], "plain")
        rows.append(Row(cells, f"{each['title']}. {each['detail']}", tone, *_place_of(each, review)))
    return rows


def _place_of(finding: dict[str, Any], review: Review) -> tuple[Sequence[float] | None, str]:
    """Where it is worst, if it is anywhere, and the mode that shows that best."""
    for region in review.regions:  # a segment may be named like a region of ours
        if region["region"] == finding["region"] and region["local_error_mm"] == finding["value"]:
            return place_of_region(region, review.places) or review.segment_centres.get(region["region"]), Row.mode
    for kind in PLACES_OF.get(finding["measure"], ()):
        for place in review.places:
            if place["kind"] == kind:
                return place["position_lps_mm"], KINDS[kind][1]
    if finding["measure"] == "landmark_error_mm" and (worst_first := _landmarks(review)):
        return worst_first[0].position, Row.mode
    return review.segment_centres.get(finding["segment"]), Row.mode


def _places(review: Review) -> list[Row]:
    rows = []
    for place in review.places:
        title, mode = KINDS.get(place["kind"], (place["kind"].replace("_", " ").capitalize(), Row.mode))
        position = place["position_lps_mm"]
        cells = (
            f"{title} in {place['region']}",
            f"{place['size_ml']:,.1f} ml",
            place["status"].removesuffix(" tolerance"),
        )
        detail = f"{place['reason']} At R, A, S = {_as_ras(position)} mm."
        rows.append(Row(cells, detail, "bad" if place["status"] == OUTSIDE else "plain", position, mode))
    return rows


def _landmarks(review: Review) -> list[Row]:
    points = (review.measures["landmarks"] or {}).get("points", ())
    return [
        Row(
            (point["label"], f"{point['error_mm']:.2f} mm", f"{point['before_mm']:.2f} mm"),
            f"{point['label']} lands off its partner by R, A, S = {_as_ras(point['error_lps_mm'], 1)} mm.",
            position=point["position_lps_mm"],
        )
        for point in sorted(points, key=lambda point: -point["error_mm"])
    ]


def _jacobian(review: Review) -> list[Row]:
    rows = []
    for region in review.measures["jacobian"]:
        if region["min"] is not None:
            numbers = [_number(region[key], 2) for key in ("min", "mean", "max", "sd")]
            detail = f"{region['region']}: {region['volume_ml']:,.1f} ml; 5th to 95th percentile "
            detail += f"{_number(region['p5'], 2)} to {_number(region['p95'], 2)}."
            rows.append(Row((region["region"], *numbers, f"{region['folded_cells']:,}"), detail))
    return rows


def _number(value: float | None, decimals: int) -> str:
    return "" if value is None else f"{round(value, decimals) + 0:.{decimals}f}".replace("-", "−")


def _as_ras(lps: Sequence[float], decimals: int = 0) -> str:
    return ", ".join(_number(value, decimals) for value in (FLIP * lps).tolist())


TABLES = {  # name: title, columns, rows, tooltip
    "findings": ("Measures", ("Measure", "Value", "Limit", "Status"), _findings, "Click a row to go to its place."),
    "places": ("Places", ("Place to look", "Size", "Status"), _places, "Worst first. Click a row to go there."),
    "landmarks": ("Landmarks", ("Landmark", "Error", "Before"), _landmarks, "Worst first. Click a row to go there."),
    "jacobian": (
        "Jacobian",
        ("Region", "Min", "Mean", "Max", "SD", "Folds"),
        _jacobian,
        "Local volume in the moving scan over that in the fixed scan.",
    ),
}


class ReviewTables:
    """Adds the widgets `review_tables` and `review_detail`, and `review_` with each name of TABLES."""

    def __init__(self, form: Form, go_to: Callable[[Sequence[float], str], object]) -> None:
        self._go_to = go_to
        self._review: Review | None = None
        self._tabs = form.named(qt.QTabWidget(), "review_tables", "What the check found.")
        self._tabs.usesScrollButtons, self._tabs.elideMode = False, qt.Qt.ElideRight
        self._tables = {}
        for name, (title, columns, _, tip) in TABLES.items():
            self._tables[name] = Table(form, f"review_{name}", columns, tip, self._choose)
            self._tabs.addTab(self._tables[name].widget, title)
        self._detail = form.note("review_detail")
        form.row("", self._tabs)
        form.row("", self._detail)
        form.on_use(self._tabs, "currentChanged(int)", lambda _: set_note(self._detail, ""))

    def show(self, review: Review | None) -> None:
        if review is self._review:
            return
        self._review = review
        set_note(self._detail, "")
        for place, (name, (title, _, rows_of, _)) in enumerate(TABLES.items()):
            rows = rows_of(review) if review else []
            self._tabs.setTabText(place, f"{title} ({len(rows)})" if name == "places" else title)
            self._tables[name].show(rows)

    def _choose(self, row: Row) -> None:
        set_note(self._detail, row.detail)
        if row.position is not None:
            self._go_to(row.position, row.mode)
