"""Judging a transform: the check, its tables, the ways to look at it, and the report."""

from collections.abc import Callable, Sequence

import ctk
import qt

from ..controls.form import SPACING, Form, set_note, typed_path
from ..controls.job_controls import JobControls
from ..controls.parts import Summary
from ..registration.request import NODE_CLASSES
from ..review.job import OUT_OF_DATE, Review, review_job
from ..review.request import OWN_CLASSES, SIDES
from ..scene.reading import quoted
from ..scene.review_modes import MODES
from ..scene.review_views import ReviewViews
from ..scene.saved_views import LAYERS
from ..state.checking import Checking
from ..state.choices import State
from ..state.slice_views import SliceViews
from .guides import LANDMARKS
from .report import ReportView
from .review_tables import ReviewTables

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
        self._views = ReviewViews()
        self._timer = qt.QTimer()
        self._timer.setInterval(FLICKER_MILLISECONDS)
        self._timer.connect("timeout()", form.updates.slot(self._views.flip))
        views.borrowers.append(self)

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
        self._summary = Summary(below, "review_")
        self._tables = ReviewTables(below, self._go_to)
        self._add_modes(below)
        _, report = below.section("Report", collapsed=True)
        self._report = ReportView(report, lambda: checking.review, lambda: checking.is_current)
        form.updates.on_refresh(self._refresh)

    def _refresh(self) -> None:
        review = self._checking.review
        if review is None or self._views.mode is None or not self._views.is_intact:
            self.give_back()
        mode = self._views.mode
        self._results.visible = review is not None
        self._tables.show(review)
        for name, button in self._modes.items():
            button.setChecked(name == mode)
        self._leave.enabled = mode is not None
        caption = MODES[mode].caption if mode else ""
        if review:
            if mode and MODES[mode].leaves_out_shift and review.images.shift:
                caption += f" A shift of {review.images.shift:.0f} mm between the scans is left out."
            warnings = review.warnings if self._checking.is_current else [f"{OUT_OF_DATE}.", *review.warnings]
            self._summary.show([f"{quoted(review.request.transform)}: {review.headline}"], warnings)
        set_note(self._caption, caption)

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
        self._caption = form.note("review_caption")
        tip = "Put the slice views back as you had them."
        self._leave = form.button("leave_review", "Leave review", tip, self.give_back)
        for widget in (box, self._caption, self._leave):
            form.row("", widget)

    def _take(self, review: Review) -> None:
        earlier = self._checking.review
        if earlier is None or earlier.request.fixed is not review.request.fixed:
            self._report.forget_patient()
        self._report.forget_report()
        self._checking.review = review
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

    def _go_to(self, position: Sequence[float], mode: str) -> None:
        if self._views.mode is None:
            self._show(mode)
        self._views.go_to(position)
