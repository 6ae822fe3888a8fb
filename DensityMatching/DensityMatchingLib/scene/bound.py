"""The bound on a map's error in the slice views and in words."""

import math
from typing import Any, NamedTuple

import slicer

from ..worker.bounds import CHANGED, FEATURELESS, MISSED, UNCOVERED, Spread
from . import overlay

RAMP = ((0.0, 0.0, 0.05), (0.34, 0.06, 0.43), (0.73, 0.21, 0.33), (0.98, 0.55, 0.04), (0.99, 1.0, 0.64))
TOP = 2.4  # of the scale, in widths from which a reason is given
MOST_IN_TITLE = 3  # reasons; a longer title would run out of the view


class Reason(NamedTuple):
    short: str  # for a legend
    clause: str
    colour: tuple[float, float, float]  # as in the report


REASONS = {
    MISSED: Reason("map misses", "the map misses automatic landmarks", (0.84, 0.11, 0.11)),
    FEATURELESS: Reason("no features", "no feature could be matched nearby", (0.98, 0.78, 0.18)),
    CHANGED: Reason("changed", "the anatomy has changed", (0.67, 0.3, 0.85)),
    UNCOVERED: Reason("not scanned", "it is not in both scans, or beyond the field", (0.17, 0.55, 0.9)),
}


def style_as_bound(volume: Any, spread: Spread | None = None) -> None:
    """The legend says in how much of the body the bound is wide, and why."""
    spread = spread or Spread()
    top = TOP * spread.wide
    lines = [f"{f'{share:.0f}' if share >= 1 else '<1'} % {REASONS[key].short}" for key, share in spread.shares]
    del lines[MOST_IN_TITLE:]
    title = "\n".join(["Error bound", "(95 %, mm)", *[f"Over {spread.wide:.2g} mm:"] * bool(lines), *lines])
    overlay.set_window(volume, top, top / 2)
    colours = overlay.shared_colours(overlay.IS_BOUND_COLOURS, lambda: overlay.ramp_node("Error bound colours", RAMP))
    volume.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    overlay.style_as_map(volume, title, "%.2f", 7)


def style_as_reasons(volume: Any) -> None:
    overlay.set_window(volume, len(REASONS), (len(REASONS) + 1) / 2)
    display = volume.GetDisplayNode()
    display.SetAndObserveColorNodeID(overlay.shared_colours(overlay.IS_REASON_COLOURS, _reason_colours).GetID())
    display.SetInterpolate(False)
    legend = overlay.style_as_map(
        volume, "Why the bound\nis wide", "%s", len(REASONS), lowest=1
    )  # whole, as it is cast to the voxels' type
    legend.SetUseColorNamesForLabels(True)
    legend.SetSize(0.2, 0.4)


def bound_in_words(millimetres: float, reason: float) -> str:
    """Either may be NaN."""
    if math.isnan(millimetres):
        return ""
    why = f", as {REASONS[int(reason)].clause}" if reason in REASONS else ""
    return f"The error bound is {millimetres:.{0 if millimetres >= 10 else 1}f} mm{why}."


def _reason_colours() -> Any:
    table = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLColorTableNode", "Error bound reasons")
    table.SetTypeToUser()
    table.SetNumberOfColors(len(REASONS))
    for entry, reason in enumerate(REASONS.values()):
        table.SetColor(entry, reason.short, *reason.colour, 1.0)
    return table
