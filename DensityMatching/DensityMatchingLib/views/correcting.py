"""Correcting the map by pointing and painting."""

from functools import partial

import qt
import slicer

from ..controls.brush import Brush
from ..controls.form import Form, set_note
from ..scene.painting import CHANGED
from ..state.choices import State
from ..state.corrections import ERASE, PAINTS, POINT, Corrections

SIZE = "Shift and the wheel size the brush."
TOOLS = {  # the tooltip, and what is said while it is in use
    POINT: (
        "Say where something belongs. The map is steered there, unless the vessels plainly disagree.",
        "Click something in the warped scan, then click its place in the fixed scan. That end can be dragged later.",
    ),
    "changed": (
        "Paint what differs between the scans. It is left out of the match, and moves with its surroundings.",
        f"Paint on the fixed scan what has changed. {SIZE}",
    ),
    "rigid": (
        "Paint what must keep its volume, whatever its density.",
        f"Paint on the fixed scan what is rigid. {SIZE}",
    ),
    ERASE: ("Rub out paint of either kind.", f"Rub the paint out. {SIZE}"),
}


class CorrectingView:
    def __init__(self, form: Form, state: State, corrections: Corrections) -> None:
        self._state, self._corrections, self._updates, self._brush = state, corrections, form.updates, Brush()
        self._tools = {}
        for tool, (tip, _) in TOOLS.items():
            self._tools[tool] = form.small_button(f"correct_{tool}", tool.capitalize(), tip, partial(self._press, tool))
            self._tools[tool].checkable = True
        tip = "Remove all lines and paint. Undo brings them back."
        self._clear = form.small_button("correct_clear", "Clear", tip, self._remove_all)
        form.row("", qt.QLabel("Correct:"), *self._tools.values(), self._clear, wide=None)
        self._hint = form.note("correct_hint")
        form.row("", self._hint)
        form.updates.on_refresh(self._refresh)

    def put_down(self) -> None:
        self._brush.stop()
        self._corrections.put_down()

    def _press(self, tool: str) -> None:
        if tool == self._corrections.tool:
            self.put_down()
            return
        if tool == POINT:
            self._brush.stop()
        self._corrections.take_up(tool)
        if tool != POINT:
            nodes = self._state.node("painting"), self._state.node("fixed")
            self._brush.start(*nodes, PAINTS.get(tool, CHANGED), erases=tool == ERASE)

    def _remove_all(self) -> None:
        self.put_down()
        self._corrections.clear()

    def _refresh(self) -> None:
        corrections = self._corrections
        if corrections.tool in (None, POINT):
            self._brush.stop()
        elif not self._brush.is_active:
            self.put_down()
        if corrections.tool:
            mouse = slicer.app.applicationLogic().GetInteractionNode()
            self._updates.watch(mouse, mouse.InteractionModeChangedEvent)
            self._updates.watch(self._brush.node)
        for tool, button in self._tools.items():
            button.enabled, button.checked = corrections.is_possible(tool), tool == corrections.tool
        self._clear.enabled = corrections.exist
        set_note(self._hint, TOOLS[corrections.tool][1] if corrections.tool else "")
