"""Small parts of sections."""

from collections.abc import Sequence
from typing import Any

import qt

from .form import Form, set_note


def group(form: Form) -> tuple[Any, Form]:
    """A widget, and the form for rows that show and hide with it."""
    box = qt.QWidget()
    form.row("", box)
    inner = Form(form.panel, box)
    inner.layout.setContentsMargins(0, 0, 0, 0)
    return box, inner


def heading(form: Form, text: str) -> None:
    form.row("", qt.QLabel(f"<b>{text}</b>"))


class Summary:
    """Adds the notes `summary` and `warnings`, with `prefix` before their names."""

    def __init__(self, form: Form, prefix: str = "") -> None:
        self._summary, self._warnings = form.note(f"{prefix}summary"), form.note(f"{prefix}warnings")
        self._warnings.styleSheet = "color: #c85a00;"
        form.row("", self._summary)
        form.row("", self._warnings)

    def show(self, summary: Sequence[str] = (), warnings: Sequence[str] = ()) -> None:
        set_note(self._summary, "\n".join(summary))
        set_note(self._warnings, "\n".join(f"Warning: {warning}" for warning in warnings))
