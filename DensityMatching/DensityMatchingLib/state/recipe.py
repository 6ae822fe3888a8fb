"""All that decides a result, as a value that can be compared, and put back."""

from dataclasses import dataclass
from typing import Any

import slicer

from density_matching._host import Settings

from ..registration.request import SIDES, Request
from ..scene import arrows, fields, painting, reading
from .choices import State


@dataclass(frozen=True)
class Tuning:
    """The part that Undo puts back."""

    preset: str
    settings: Settings
    segmentation: Any
    marks: dict[str, str]
    arrows: tuple[arrows.Arrow, ...]
    paint: tuple[painting.Paint, ...]


@dataclass(frozen=True)
class Recipe:
    tuning: Tuning
    scans: tuple[Any, ...]  # changes when their voxels or their place do
    guides: tuple[Any, ...]  # and this when a mask, a guide or a marked segment does

    @property
    def without_settings(self) -> tuple[Any, ...]:
        return self.scans, self.guides, self.tuning.marks, self.tuning.arrows, self.tuning.paint


class Recipes:
    def __init__(self, state: State) -> None:
        self._state = state
        self._painted: object = None
        self._paint: tuple[painting.Paint, ...] = ()

    def read(self, request: Request) -> Recipe:
        node, marks = request.painting, self._state.value("segments", {})
        if (painted := node and (node, reading.segment_fingerprint(node, painting.COLOURS))) != self._painted:
            self._painted, self._paint = painted, painting.read_paint(node) if node else ()
        tuning = Tuning(request.preset, request.settings, request.segmentation, marks, request.arrows, self._paint)
        parts = ("_mask", "_guide_points", "_guide_contours")
        nodes = [request.initial_transform, *(getattr(request, side + part) for side in SIDES for part in parts)]
        marked = (*request.incompressible_segments, *request.free_segments)
        edits = reading.segment_fingerprint(request.segmentation, marked) if marked else ()
        scans = tuple(scan and reading.fingerprint(scan) for scan in (request.fixed, request.moving))
        return Recipe(tuning, scans, (*(node and (node, _content(node)) for node in nodes), edits))

    def restore(self, tuning: Tuning) -> None:
        state = self._state
        state.mistyped.clear()
        state.set_value("preset", tuning.preset)
        state.set_value("settings", tuning.settings.as_dict())
        if tuning.segmentation is None or tuning.segmentation.GetScene():
            state.set_node("segmentation", tuning.segmentation)
            state.set_value("segments", tuning.marks)
        if tuning.arrows != state.request().arrows:
            for line in state.lines:
                slicer.mrmlScene.RemoveNode(line)
            for arrow in tuning.arrows:
                state.add_line(arrows.new_line(arrow))
        if tuning.paint != self._paint and state.node("fixed"):
            state.set_node("painting", painting.ready_to_paint(state.node("painting"), state.node("fixed")))
            painting.write_paint(state.node("painting"), tuning.paint)


def _content(node: Any) -> Any:
    if node.IsA("vtkMRMLVolumeNode"):
        return reading.fingerprint(node)
    if node.IsA("vtkMRMLSegmentationNode"):
        return reading.segment_fingerprint(node, reading.visible_segments(node))
    if node.IsA("vtkMRMLTransformNode"):
        return fields.field_fingerprint(node)
    return node.GetNumberOfControlPoints() and slicer.util.arrayFromMarkupsControlPoints(node).tobytes()
