"""The sentence with which a tab opens."""

from collections.abc import Callable
from typing import Any

import qt

from ..controls.form import Form
from ..controls.parts import style_of
from ..state.verdict import Verdict


class VerdictView:
    """Adds the notes `name` and `name_facts`. `beside` goes beside the second."""

    def __init__(self, form: Form, name: str, verdict: Callable[[], Verdict], *beside: Any) -> None:
        self._verdict = verdict
        self._label, self._facts = form.note(name, lines=1), form.note(f"{name}_facts", lines=1)
        for label in (self._label, self._facts):
            label.alignment = qt.Qt.AlignVCenter
        self._least = self._label.minimumHeight
        form.row("", self._label)
        form.row("", self._facts, *beside)
        form.updates.on_refresh(self._refresh)

    def _refresh(self) -> None:
        verdict, label = self._verdict(), self._label
        if label.text != verdict.text:
            # A short notice keeps the sentence's room, or the controls would jump away from under the mouse.
            label.minimumHeight = max(label.height, self._least) if verdict.is_passing else self._least
            label.text = verdict.text
        self._facts.text = verdict.facts
        if label.styleSheet != style_of(verdict.tone):
            label.styleSheet = style_of(verdict.tone)
