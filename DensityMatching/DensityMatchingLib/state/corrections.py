"""The tool with which the user is correcting the map."""

from typing import Any

import slicer

from ..scene import arrows, painting
from .choices import State
from .display import Display
from .overlays import OVERLAYS, TWO_COLOURS

POINT, ERASE = "point", "erase"
PAINTS = {"changed": painting.CHANGED, "rigid": painting.RIGID}


class Corrections:
    def __init__(self, state: State, display: Display) -> None:
        self.tool: str | None = None
        self._state, self._display = state, display
        self._line: Any = None  # that is being placed

    @property
    def exist(self) -> bool:
        return bool(self._state.lines) or self._state.node("painting") is not None

    def is_possible(self, tool: str) -> bool:
        if tool == POINT:
            is_steerable = self._state.correctable is not None and self._state.settings.method == "refined"
            return is_steerable and TWO_COLOURS in self._display.offered
        return self._state.node("painting" if tool == ERASE else "fixed") is not None

    def take_up(self, tool: str) -> None:
        self.put_down()
        state, display = self._state, self._display
        if tool == POINT:
            display.shows_earlier = False
            display.choose(display.overlay if OVERLAYS[display.overlay].style is None else TWO_COLOURS)
            self._line = arrows.new_line()
            state.add_line(self._line)
            arrows.start_placing(self._line)
        else:
            if display.morph:
                display.morph_to(0.0)
            state.set_node("painting", painting.ready_to_paint(state.node("painting"), state.node("fixed")))
        self.tool = tool

    def put_down(self) -> None:
        line, self._line, self.tool = self._line, None, None
        if line:
            arrows.stop_placing(line)

    def clear(self) -> None:
        self.put_down()
        for node in filter(None, (*self._state.lines, self._state.node("painting"))):
            slicer.mrmlScene.RemoveNode(node)

    def follow(self) -> None:
        """Call it after any change of the scene."""
        lines = self._state.lines
        if lines and self._state.correctable and (frame := self._display.frame):
            for line in lines:
                arrows.anchor(line, frame.to_moving)
        if self.tool == POINT:
            if self._display.morph or not (self._line in lines and arrows.is_being_placed(self._line)):
                self.put_down()
        elif self.tool and (self._display.morph or self._state.node("painting") is None):
            self.put_down()
