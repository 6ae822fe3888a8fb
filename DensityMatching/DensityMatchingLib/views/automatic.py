"""Stepping through the automatic landmarks, and adding them to the scene."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..controls.form import Form, set_note
from ..review.job import Review
from ..review.publishing import add_automatic_landmarks
from ..scene.reading import quoted
from ..state.checking import Checking

ALL = ""
STEPS = {-1: ("previous", "Go to the automatic landmark before."), 1: ("next", "Go to the next automatic landmark.")}


class AutomaticView:
    """`go_to` gets the row of a pair in the review's automatic landmarks."""

    def __init__(self, form: Form, checking: Checking, go_to: Callable[[int], object]) -> None:
        self._checking, self._go_to = checking, go_to
        self._review: Review | None = None
        self._regions: dict[str, str] = {}
        self._region, self._place, self._told = ALL, -1, ""
        self._order: list[int] = []  # worst first
        tip = "The automatic landmarks to step through, worst first. The program matched them; no person did."
        region = form.choice("automatic_region", tip, lambda: self._regions, lambda: self._region, self._choose)
        self._steps = {
            way: form.small_button(f"automatic_{name}", name.capitalize(), tip, partial(self.step, way))
            for way, (name, tip) in STEPS.items()
        }
        form.row("", region, *self._steps.values())
        self._note = form.note("automatic_note", lines=2)
        tip = "Add these pairs to the scene as two point lists, which Slicer can save as markups files."
        self._export = form.button("automatic_export", "Add as markups", tip, self._add_to_scene)
        form.row("", self._note)
        form.row("", self._export)

    @property
    def row(self) -> int | None:
        """Of the pair that was gone to last."""
        return self._order[self._place] if self._place >= 0 else None

    def refresh(self) -> None:
        if (review := self._checking.review) is not self._review:
            self._review, regions = review, review.automatic_landmarks.regions if review else ()
            self._regions = {name: f"{name} ({regions.count(name):,})" for name in dict.fromkeys(regions)}
            self._regions = {ALL: f"All regions ({len(regions):,})"} | self._regions
            self._choose(ALL)
        for way, button in self._steps.items():
            button.enabled = 0 <= self._place + way < len(self._order)
        self._export.enabled = bool(self._order) and self._checking.is_current
        set_note(self._note, self._told)

    def step(self, way: int) -> None:
        if self._review is None or not 0 <= self._place + way < len(self._order):
            return
        self._place += way
        pairs, row = self._review.automatic_landmarks, self._order[self._place]
        self._told = (
            f"{self._place + 1:,} of {len(self._order):,}: {pairs.labels[row]}, {pairs.regions[row].lower()}. "
            f"The map misses it by {pairs.errors_mm[row]:.1f} mm; "
            f"the patches' correlation is {pairs.correlation[row]:.2f}."
        )
        self._go_to(row)

    def _choose(self, region: str) -> None:
        self._region, self._place, self._order = region, -1, []
        if self._review:
            pairs = self._review.automatic_landmarks
            worst_first = np.argsort(-pairs.errors_mm, kind="stable").tolist()
            self._order = [row for row in worst_first if region in (ALL, pairs.regions[row])]
        self._told = "Next goes to the one that the map misses most." if self._order else "None could be matched."

    def _add_to_scene(self) -> None:
        assert self._review
        self._told = f"Added {' and '.join(map(quoted, add_automatic_landmarks(self._review, self._order)))}."
