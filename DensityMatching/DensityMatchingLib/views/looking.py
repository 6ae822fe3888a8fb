"""Looking at the result: the overlay, the result before, the morph, and what lies under the cursor."""

from typing import Any

import qt
import slicer

from ..controls.form import Form
from ..state.display import Display

MORPH_STEPS = 100


class LookingView:
    def __init__(self, form: Form, display: Display) -> None:
        self._display, self._updates = display, form.updates
        self._crosshair: Any = None
        self._tag = 0
        tip = "What the slice views lay over the fixed scan. Choose it again to get it back."
        overlay = form.choice("overlay", tip, lambda: display.offered, lambda: display.overlay, display.choose)
        tip = "Show the result before this one, and back again. The output nodes keep the latest."
        self._flick = form.small_button("flick", "Flick", tip, lambda: display.flick(not display.shows_earlier))
        self._flick.checkable = True
        form.row("Show", overlay, self._flick)

        tip = "Deform the fixed scan into the moving one. Under a good map nothing is seen double on the way."
        self._morph = form.named(qt.QSlider(qt.Qt.Horizontal), "morph", tip)
        self._morph.maximum = MORPH_STEPS
        form.on_use(self._morph, "valueChanged(int)", lambda step: display.morph_to(step / MORPH_STEPS))
        form.row("Morph", qt.QLabel("fixed"), self._morph, qt.QLabel("moving"), wide=1)

        self._words = form.note("cursor_words", lines=2)
        form.row("", self._words)
        form.updates.on_refresh(self._refresh)

    def close(self) -> None:
        self._follow_cursor(None)

    def _refresh(self) -> None:
        display = self._display
        self._flick.enabled, self._flick.checked = display.can_flick, display.shows_earlier
        self._morph.enabled, self._morph.value = display.can_morph, round(display.morph * MORPH_STEPS)
        is_wanted = self._updates.is_entered and display.result
        self._follow_cursor(slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode") if is_wanted else None)
        self._tell()

    def _follow_cursor(self, crosshair: Any) -> None:
        if crosshair is not self._crosshair:
            if self._crosshair:
                self._crosshair.RemoveObserver(self._tag)
            self._crosshair = crosshair
            if crosshair:
                self._tag = crosshair.AddObserver(crosshair.CursorPositionModifiedEvent, self._tell)

    def _tell(self, *_: object) -> None:
        ras, display = [0.0] * 3, self._display
        if self._crosshair and self._crosshair.GetCursorPositionRAS(ras):
            self._words.text = display.words_at(ras)
        else:
            hint = "Move the mouse over a slice to read the map there." if display.result else ""
            self._words.text = display.caption or hint
