"""A note on what lies under the mouse in the slice views."""

from collections.abc import Callable, Sequence
from typing import Any

import slicer

from .form import Form


class CursorNote:
    """`words_at` gets a RAS point. `otherwise` is said while the mouse is in no view."""

    def __init__(
        self,
        form: Form,
        name: str,
        lines: int,
        words_at: Callable[[Sequence[float]], str],
        otherwise: Callable[[], str],
    ) -> None:
        self._words_at, self._otherwise = words_at, otherwise
        self._crosshair: Any = None
        self._tag = 0
        self._label = form.note(name, lines)
        form.row("", self._label)

    def follow(self, is_wanted: object) -> None:
        """Call it at each refresh, and with False at the end."""
        crosshair = slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode") if is_wanted else None
        if crosshair is not self._crosshair:
            if self._crosshair:
                self._crosshair.RemoveObserver(self._tag)
            self._crosshair = crosshair
            if crosshair:
                self._tag = crosshair.AddObserver(crosshair.CursorPositionModifiedEvent, self._tell)
        self._tell()

    def _tell(self, *_: object) -> None:
        ras = [0.0] * 3
        is_in_view = self._crosshair and self._crosshair.GetCursorPositionRAS(ras)
        self._label.text = self._words_at(ras) if is_in_view else self._otherwise()
