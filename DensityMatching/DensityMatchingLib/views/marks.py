"""Marking segments as incompressible or free."""

from collections.abc import Callable

from ..controls.form import Form, set_note
from ..registration.request import NODE_CLASSES
from ..scene.reading import segment_names
from ..state.choices import State

BEHAVIOURS = {"": "By its density", "incompressible": "Incompressible", "free": "Free"}


class MarksView:
    def __init__(self, form: Form, state: State, on_change: Callable[[], object]) -> None:
        self._updates, self._state, self._on_change = form.updates, state, on_change
        self._picked = ""
        tip = "Segments drawn on the fixed volume, for tissue that its density misjudges."
        form.row("Segmentation", form.node("segmentation", NODE_CLASSES["segmentation"], tip))
        segment = form.choice("segment", "The segment to mark.", self._segments, self._current, self._pick)
        behaviour = form.choice(
            "segment_behaviour",
            "Incompressible keeps its volume whatever its density (a tumour). Free may change it (bowel gas).",
            lambda: BEHAVIOURS if self._current() else {},
            lambda: self._state.value("segments", {}).get(self._current(), ""),
            self._mark,
        )
        form.row("Segment", segment)
        form.row("Treat it as", behaviour)
        self._marked = form.note("marked_segments")
        form.row("", self._marked)
        form.updates.on_refresh(self._refresh)

    def _segments(self) -> dict[str, str]:
        segmentation = self._state.node("segmentation")
        return segment_names(segmentation) if segmentation else {}

    def _current(self) -> str:
        segments = self._segments()
        return self._picked if self._picked in segments else next(iter(segments), "")

    def _pick(self, segment_id: str) -> None:
        self._picked = segment_id

    def _mark(self, behaviour: str) -> None:
        self._state.mark_segment(self._current(), behaviour)
        self._on_change()

    def _refresh(self) -> None:
        self._updates.watch_segments(self._state.node("segmentation"))
        names = self._segments()
        marked = {title: self._state.segments(behaviour) for behaviour, title in BEHAVIOURS.items() if behaviour}
        lines = [f"{title}: {', '.join(names[each] for each in ids)}" for title, ids in marked.items() if ids]
        set_note(self._marked, "\n".join(lines))
