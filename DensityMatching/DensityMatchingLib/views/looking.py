"""Looking at the result: the overlay, the result before, the morph, and what lies under the cursor."""

import qt

from ..controls.cursor import CursorNote
from ..controls.form import Form
from ..state.display import Display

MORPH_STEPS = 100


class LookingView:
    def __init__(self, form: Form, display: Display) -> None:
        self._display, self._updates = display, form.updates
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

        self._words = CursorNote(form, "cursor_words", 3, display.words_at, self._hint)
        form.updates.on_refresh(self._refresh)

    def close(self) -> None:
        self._words.follow(False)

    def _refresh(self) -> None:
        display = self._display
        self._flick.enabled, self._flick.checked = display.can_flick, display.shows_earlier
        self._morph.enabled, self._morph.value = display.can_morph, round(display.morph * MORPH_STEPS)
        self._words.follow(self._updates.is_entered and display.result)

    def _hint(self) -> str:
        display = self._display
        return display.caption or ("Move the mouse over a slice to read the map there." if display.result else "")
