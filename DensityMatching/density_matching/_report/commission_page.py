"""The report of a commissioning."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._qa.findings import OUTSIDE
from .colours import CT, size_scale
from .figures import data_uri, new_figure
from .pages import write_page
from .slices import Cut, add_colour_bar, draw_overlay, draw_slice

ACROSS = 3


class View(NamedTuple):
    """One slice of a case: the fixed scan in HU, and the true error in millimetres."""

    cut: Cut
    scan: NDArray[np.float32]
    errors: NDArray[np.float32]


def write_commission_page(record: dict[str, Any], views: Sequence[View], path: Path) -> None:
    """`record` is the content of commissioning.json."""
    cases, rows = record["cases"], -(-len(views) // ACROSS)
    figure = new_figure(height=2.7 * rows)
    panels = figure.subplots(rows, ACROSS, squeeze=False)
    scale = size_scale("True error (mm)", 2 * max(case["p95_limit_mm"] for case in cases))
    for panel, case, view in zip(panels.flat, cases, views, strict=False):
        draw_slice(panel, view.cut, view.scan, CT, f"{case['subject']}\n{case['title']}")
        draw_overlay(panel, view.cut, view.errors, scale)
    for panel in panels.flat[len(views) :]:
        panel.set_axis_off()
    add_colour_bar(figure, panels, scale)
    any_outside = any(case["status"] == OUTSIDE for case in cases)
    write_page(path, "commission.html", **record, any_outside=any_outside, picture=data_uri(figure))
