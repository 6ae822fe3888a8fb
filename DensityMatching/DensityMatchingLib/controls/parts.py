"""Small parts of views."""

from collections.abc import Sequence

import qt

from .form import Form, set_note

# Pale grounds under black text can be read in Slicer's light and dark themes alike.
GROUNDS = {"good": "#d5efd5", "warning": "#ffe6b0", "bad": "#ffc9c2"}


def style_of(tone: str) -> str:
    """For a label. A tone without a ground takes the theme's colours."""
    colours = f"background-color: {GROUNDS[tone]}; color: #000000; " if tone in GROUNDS else ""
    return f"QLabel {{ {colours}border: 1px solid #909090; border-radius: 3px; padding: 2px; }}"


def heading(form: Form, text: str) -> None:
    form.row("", qt.QLabel(f"<b>{text}</b>"))


class Summary:
    """Adds the notes `summary` and `warnings`, with `prefix` before their names."""

    def __init__(self, form: Form, prefix: str = "", *, warnings_first: bool = False) -> None:
        self._summary, self._warnings = form.note(f"{prefix}summary"), form.note(f"{prefix}warnings")
        self._warnings.styleSheet = style_of("warning")
        for note in (self._warnings, self._summary) if warnings_first else (self._summary, self._warnings):
            form.row("", note)

    def show(self, summary: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        set_note(self._summary, "\n".join(summary))
        set_note(self._warnings, "\n".join(f"Warning: {warning}" for warning in warnings))
