"""Judging a transform: the check, its tables, the ways to look at it, and the report."""

import math
from collections.abc import Callable, Sequence

import ctk
import qt

from ..controls.cursor import CursorNote
from ..controls.form import SPACING, Form, set_note, typed_path
from ..controls.job_controls import JobControls
from ..controls.parts import style_of
from ..registration.request import NODE_CLASSES
from ..review.job import Review, review_job
from ..review.publishing import publish_bound
from ..review.request import OWN_CLASSES, SIDES
from ..scene.bound import bound_in_words
from ..scene.geometry import FLIP
from ..scene.review_modes import MODES, PAIR
from ..scene.review_views import ReviewViews
from ..scene.saved_views import LAYERS
from ..state.checking import Checking
from ..state.choices import State
from ..state.slice_views import SliceViews
from ..state.verdict import verdict_of_review
from .automatic import AutomaticView
from .guides import LANDMARKS
from .regions import RegionsTable
from .report import ReportView
from .review_tables import ReviewTables
from .verdict import VerdictView

TOLERANCES = "DensityMatching/Tolerances"  # in Slicer's settings: a clinic's limits outlast the scene
FLICKER_MILLISECONDS = 450
MODES_IN_A_ROW = 3
SEGMENTS = {
    "fixed": "Drawn on the fixed volume. Each segment gets a row in the Jacobian table.",
    "moving": "Drawn on the moving volume. A segment that is named like a fixed one is compared with it.",
}


class ReviewView:
    layers = LAYERS

    def __init__(self, form: Form, state: State, checking: Checking, views: SliceViews) -> None:
        self._state, self._checking, self._slice_views = state, checking, views
        self._views, self._updates = ReviewViews(), form.updates
        self._timer = qt.QTimer()
        self._timer.setInterval(FLICKER_MILLISECONDS)
        self._timer.connect("timeout()", form.updates.slot(self._views.flip))
        views.borrowers.append(self)

        VerdictView(form, "review_verdict", lambda: verdict_of_review(checking.review, checking.is_current))
        self._add_inputs(form.section("What to check", collapsed=True)[1])
        tip = "Measure the transform between the fixed and the moving volume, and find places to look."
        self.check = JobControls(
            form,
            "review",
            "Check",
            tip,
            lambda: review_job(checking.request()),
            self._take,
            problem=lambda: checking.request().problem(),
        )
        self._results, below = form.group()
        self._warnings = below.note("review_warnings")
        self._warnings.styleSheet = style_of("warning")
        self._regions = RegionsTable(below, "review_regions", self._go_to)
        below.row("", self._warnings)
        self._add_modes(below)
        self._automatic = AutomaticView(below.section("Automatic landmarks")[1], checking, self._go_to_pair)
        self._tables = ReviewTables(below, self._go_to)
        self._report = ReportView(below.section("Report", collapsed=True)[1], checking)
        form.updates.on_refresh(self._refresh)

    def close(self) -> None:
        self._caption.follow(False)

    def _refresh(self) -> None:
        review = self._checking.review
        if review is None or self._views.mode is None or not self._views.is_intact:
            self.give_back()
        mode = self._views.mode
        self._results.visible = review is not None
        self._tables.show(review)
        self._automatic.refresh()
        for name, button in self._modes.items():
            button.setChecked(name == mode)
        self._leave.enabled = mode is not None
        self._caption.follow(self._updates.is_entered and mode)
        if review:
            self._regions.show(review.regions, review.places, review.segment_centres)
            set_note(self._warnings, "\n".join(f"Warning: {warning}" for warning in review.warnings))

    def _caption_text(self) -> str:
        review, mode = self._checking.review, self._views.mode
        if not (review and mode):
            return ""
        if MODES[mode].leaves_out_shift and review.images.shift:
            return f"{MODES[mode].caption} A shift of {review.images.shift:.0f} mm between the scans is left out."
        return MODES[mode].caption

    def _words_at(self, ras: Sequence[float]) -> str:
        review, lps = self._checking.review, [FLIP * ras]
        if review is None or self._views.mode not in ("bound", "reasons"):
            return self._caption_text()
        bound = review.images.bound
        millimetres = float(bound.millimetres.sample(lps, outside=math.nan, nearest=True)[0])
        return bound_in_words(millimetres, int(bound.reasons.sample(lps, nearest=True)[0])) or "Outside the body."

    def give_back(self) -> None:
        self._timer.stop()
        self._views.leave()

    def _add_inputs(self, form: Form) -> None:
        tip = "Any transform that the moving volume would go under to match the fixed one, from any program."
        form.row("Transform", form.node("review_transform", OWN_CLASSES["transform"], tip, none="The latest result"))
        for side in SIDES:
            role = f"{side}_landmarks"
            selector = form.node(role, NODE_CLASSES[role], LANDMARKS.format(side), name=f"review_{role}")
            form.row(f"{side.capitalize()} landmarks", selector)
        for side in SIDES:
            role = f"{side}_segments"
            form.row(f"{side.capitalize()} segments", form.node(role, OWN_CLASSES[role], SEGMENTS[side]))
        tip = "Your clinic's limits: a CSV file with the columns measure and limit. Empty means the defaults."
        files = ctk.ctkPathLineEdit.Files | ctk.ctkPathLineEdit.Readable
        self._tolerances = form.path("tolerances", tip, files, self._choose_tolerances)
        self._tolerances.currentPath = str(qt.QSettings().value(TOLERANCES) or "")
        self._choose_tolerances(self._tolerances.currentPath)
        form.row("Tolerances", self._tolerances)
        consistency = form.checkbox(
            "inverse_consistency",
            "Measure inverse consistency",
            "Register again in the other direction, and measure how far each point ends from its start.",
            lambda: self._state.value("inverse_consistency", False),
            lambda on: self._state.set_value("inverse_consistency", on),
        )
        form.row("", consistency)

    def _choose_tolerances(self, path: str) -> None:
        qt.QSettings().setValue(TOLERANCES, path)
        self._checking.tolerances = typed_path(path) if path.strip() else None

    def _add_modes(self, form: Form) -> None:
        box = qt.QWidget()
        grid = qt.QGridLayout(box)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(SPACING)
        self._modes = {}
        for place, (name, mode) in enumerate(MODES.items()):
            self._modes[name] = form.small_button(f"view_{name}", mode.title, mode.caption, self._shower(name))
            self._modes[name].checkable = True
            self._modes[name].setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
            grid.addWidget(self._modes[name], *divmod(place, MODES_IN_A_ROW))
        form.row("", box)
        self._caption = CursorNote(form, "review_caption", 2, self._words_at, self._caption_text)
        tip = "Put the slice views back as you had them."
        self._leave = form.button("leave_review", "Leave review", tip, self.give_back)
        form.row("", self._leave)

    def _take(self, review: Review) -> None:
        earlier = self._checking.review
        if earlier is None or earlier.request.fixed is not review.request.fixed:
            self._report.forget_patient()
        self._report.forget_report()
        self._checking.review = review
        self._automatic.refresh()
        publish_bound(review)
        if self._views.mode:
            self._show(self._views.mode)

    def _shower(self, mode: str) -> Callable[[], None]:
        return lambda: self.give_back() if mode == self._views.mode else self._show(mode)

    def _show(self, mode: str) -> None:
        assert self._checking.review
        self._slice_views.lend_to(self)
        self._views.show(self._checking.review.images, mode)
        if mode == "flicker":
            self._timer.start()
        else:
            self._timer.stop()
        if mode == PAIR and (row := self._automatic.row) is not None:
            self._go_to_pair(row)
        elif mode == PAIR:
            self._automatic.step(1)

    def _go_to_pair(self, row: int) -> None:
        review = self._checking.review
        assert review
        fixed, moving = review.automatic_landmarks.fixed[row], review.automatic_landmarks.moving[row]
        if self._views.mode is None:
            self._show("two_colours")
        self._views.go_to(fixed.tolist())
        self._views.lay_on_each_other(review.images, fixed, moving)

    def _go_to(self, position: Sequence[float], mode: str) -> None:
        if self._views.mode in (None, PAIR):  # a shift that fits one pair says nothing of another place
            self._show(mode)
        self._views.go_to(position)
