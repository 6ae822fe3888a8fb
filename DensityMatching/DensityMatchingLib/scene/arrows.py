"""Corrections by pointing. Each is a line from where the warped scan shows something to where the fixed scan does."""

import json
from dataclasses import dataclass
from typing import Any

import slicer

from .geometry import FLIP
from .writing import unused_name

LINE = "vtkMRMLMarkupsLineNode"
ANCHOR = "DensityMatching.Anchor"  # attribute: JSON with the line's start, and the moving point that was shown there
COLOUR = (1.0, 0.85, 0.1)

Point = tuple[float, ...]


@dataclass(frozen=True)
class Arrow:
    """In LPS. The map is to take `end` to `moving`."""

    name: str
    start: Point
    end: Point
    moving: Point

    @classmethod
    def of(cls, line: Any) -> "Arrow | None":
        """None until it has both ends; the second may still hang on the mouse."""
        ends = _ends(line)
        if len(ends) < 2 or not line.GetAttribute(ANCHOR):
            return None
        return cls(line.GetName(), ends[0], ends[1], tuple(json.loads(line.GetAttribute(ANCHOR))["moving_lps_mm"]))


def new_line(arrow: Arrow | None = None) -> Any:
    line = slicer.mrmlScene.AddNewNodeByClass(LINE, arrow.name if arrow else unused_name("Correction"))
    line.CreateDefaultDisplayNodes()
    line.GetDisplayNode().SetSelectedColor(*COLOUR)
    line.GetDisplayNode().SetPropertiesLabelVisibility(False)
    if arrow:
        _write_anchor(line, arrow.start, arrow.moving)
        for point in (arrow.start, arrow.end):
            line.AddControlPoint((FLIP * point).tolist())
    return line


def anchor(line: Any, to_moving: Any) -> None:
    """Note what the map shows at the line's start. That is done once: the map will move, and the anchor must not."""
    if not (ends := _ends(line)):
        return
    if not line.GetAttribute(ANCHOR) or tuple(json.loads(line.GetAttribute(ANCHOR))["start_lps_mm"]) != ends[0]:
        _write_anchor(line, ends[0], _rounded(to_moving.TransformPoint((FLIP * ends[0]).tolist())))
    if len(ends) == 2 and not line.GetNthControlPointLocked(0):
        line.SetNthControlPointLocked(0, True)


def is_in_hand(line: Any) -> bool:
    """Whether the user is placing or dragging one of its ends."""
    statuses = map(line.GetNthControlPointPositionStatus, range(line.GetNumberOfControlPoints()))
    return line.PositionPreview in statuses or bool(line.GetAttribute("Markups.MovingInSliceView"))


def start_placing(line: Any) -> None:
    """The next two clicks in a view set its ends."""
    logic = slicer.app.applicationLogic()
    logic.GetSelectionNode().SetReferenceActivePlaceNodeClassName(LINE)
    logic.GetSelectionNode().SetActivePlaceNodeID(line.GetID())
    logic.GetInteractionNode().SwitchToSinglePlaceMode()


def is_being_placed(line: Any) -> bool:
    logic = slicer.app.applicationLogic()
    mouse = logic.GetInteractionNode()
    is_active = line.GetScene() is not None and logic.GetSelectionNode().GetActivePlaceNodeID() == line.GetID()
    return is_active and mouse.GetCurrentInteractionMode() == mouse.Place


def stop_placing(line: Any) -> None:
    """A line that did not get both its ends goes."""
    if is_being_placed(line):
        slicer.app.applicationLogic().GetInteractionNode().SwitchToViewTransformMode()
    if line.GetScene() and line.GetNumberOfDefinedControlPoints() < 2:
        slicer.mrmlScene.RemoveNode(line)


def _ends(line: Any) -> list[Point]:
    ends = []
    for number in range(min(line.GetNumberOfControlPoints(), 2)):
        if line.GetNthControlPointPositionStatus(number) not in (line.PositionDefined, line.PositionPreview):
            break
        ras = [0.0] * 3
        line.GetNthControlPointPositionWorld(number, ras)
        ends.append(_rounded(ras))
    return ends


def _rounded(ras: Any) -> Point:
    """As LPS, and to what survives saving."""
    return tuple((FLIP * ras).round(3).tolist())


def _write_anchor(line: Any, start: Point, moving: Point) -> None:
    line.SetAttribute(ANCHOR, json.dumps({"format_version": 1, "start_lps_mm": start, "moving_lps_mm": moving}))
