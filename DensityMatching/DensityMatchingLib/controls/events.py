"""Hearing a widget's events."""

from collections.abc import Callable
from typing import Any

import qt


class Listener(qt.QObject):
    """Keep it for as long as the widget. `hear` returns whether it has used the event up."""

    def __init__(self, widget: Any, hear: Callable[[Any], bool]) -> None:
        qt.QObject.__init__(self)
        self._hear = hear
        widget.installEventFilter(self)

    def eventFilter(self, _: Any, event: Any) -> bool:
        return self._hear(event)
