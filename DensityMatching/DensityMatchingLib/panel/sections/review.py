"""Judging a transform: the check, its tables, the ways to look at it, and the report."""

from collections.abc import Callable, Sequence

import ctk
import qt
import slicer

from ...job import Job
from ...registration.job import NODE_CLASSES
from ...review.job import OUT_OF_DATE, Review, review_job
from ...review.request import OWN_CLASSES, SHARED_ROLES, SIDES, ReviewRequest
from ...scene.reading import quoted
from ...scene.review_modes import MODES
from ...scene.review_views import ReviewViews
from ..form import Form, set_note, typed_path
from ..job_controls import JobControls
from ..parts import Summary, group
from ..report_controls import ReportControls
from ..review_tables import ReviewTables
from ..section import Section
from .guides import LANDMARKS

TOLERANCES = "DensityMatching/Tolerances"  # in Slicer's settings: a clinic's limits outlast the scene
FLICKER_MILLISECONDS = 450
MODES_IN_A_ROW = 3
SEGMENTS = {
    "fixed": "Drawn on the fixed volume. Each segment gets a row in the Jacobian table.",
    "moving": "Drawn on the moving volume. A segment that is named like a fixed one is compared with it.",
}


class ReviewSection(Section):
    title = "Review"
    collapsed = True

    def build(self, form: Form) -> None:
        self.review: Review | None = None
        self._is_current = False
        self._views = ReviewViews()
        self._timer = qt.QTimer()
        self._timer.setInterval(FLICKER_MILLISECONDS)
        self._timer.connect("timeout()", self.panel.slot(self._views.flip))
        self.panel.on_refresh(self._follow_scene)  # before the controls, which ask whether the review is current
        self._add_inputs(form)
        tip = "Measure the transform between the fixed and the moving volume, and find places to look."
        self._check = JobControls(
            form, "review", "Check", tip, self._job, self._take, problem=lambda: self._request().problem()
        )
        self._results, below = group(form)
        self._summary = Summary(below, "review_")
        self._tables = ReviewTables(below, self._go_to)
        self._add_modes(below)
        self._report = ReportControls(below, lambda: self.review, lambda: self._is_current)

    def refresh(self) -> None:
        review, mode = self.review, self._views.mode
        self._results.visible = review is not None
        self._tables.show(review)
        for name, button in self._modes.items():
            button.setChecked(name == mode)
        self._leave.enabled = mode is not None
        caption = MODES[mode].caption if mode else ""
        if review:
            if mode and MODES[mode].leaves_out_shift and review.images.shift:
                caption += f" A shift of {review.images.shift:.0f} mm between the scans is left out."
            warnings = review.warnings if self._is_current else [f"{OUT_OF_DATE}.", *review.warnings]
            self._summary.show([f"{quoted(review.request.transform)}: {review.headline}"], warnings)
        set_note(self._caption, caption)

    def tidy_scene(self) -> None:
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
        self._tolerances = form.path("tolerances", tip, files, lambda path: qt.QSettings().setValue(TOLERANCES, path))
        self._tolerances.currentPath = str(qt.QSettings().value(TOLERANCES) or "")
        form.row("Tolerances", self._tolerances)
        consistency = form.checkbox(
            "inverse_consistency",
            "Measure inverse consistency",
            "Register again in the other direction, and measure how far each point ends from its start.",
            lambda: self.state.value("inverse_consistency", False),
            lambda on: self.state.set_value("inverse_consistency", on),
        )
        form.row("", consistency)

    def _add_modes(self, form: Form) -> None:
        box = qt.QWidget()
        grid = qt.QGridLayout(box)
        grid.setContentsMargins(0, 0, 0, 0)
        self._modes = {}
        for place, (name, mode) in enumerate(MODES.items()):
            self._modes[name] = form.button(f"view_{name}", mode.title, mode.caption, self._shower(name))
            self._modes[name].checkable = True
            grid.addWidget(self._modes[name], *divmod(place, MODES_IN_A_ROW))
        self._caption = form.note("review_caption")
        tip = "Put the slice views back as you had them."
        self._leave = form.button("leave_review", "Leave review", tip, self.panel.tidy_scene)
        for widget in (box, self._caption, self._leave):
            form.row("", widget)

    def _request(self) -> ReviewRequest:
        tolerances = self._tolerances.currentPath
        return ReviewRequest(
            transform=self.state.node("review_transform") or self.state.node("output_transform"),
            **{role: self.state.node(role) for role in (*SHARED_ROLES, "fixed_segments", "moving_segments")},
            inverse_consistency=self.state.value("inverse_consistency", False),
            tolerances=typed_path(tolerances) if tolerances.strip() else {},
            settings=self.state.settings,
        )

    def _job(self) -> Job:
        return review_job(self._request())

    def _take(self, review: Review) -> None:
        if self.review is None or self.review.request.fixed is not review.request.fixed:
            self._report.forget_patient()
        self._report.forget_report()
        self.review = review
        if self._views.mode:
            self._show(self._views.mode)

    def _follow_scene(self) -> None:
        for side in SIDES:
            self.panel.watch_segments(self.state.node(f"{side}_segments"))
            self.panel.watch(self.state.node(f"{side}_landmarks"), slicer.vtkMRMLMarkupsNode.PointModifiedEvent)
            self.panel.watch(self.state.node(side), slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent)
        judged = self.review and self.review.request
        if judged and not all(node.GetScene() for node in (judged.transform, judged.fixed, judged.moving)):
            self.review = None
        if self.review is None or self._views.mode is None or not self._views.is_intact:
            self.tidy_scene()
        self._is_current = bool(self.review and self.review.request == self._request() and self.review.is_current)

    def _shower(self, mode: str) -> Callable[[], None]:
        return lambda: self.panel.tidy_scene() if mode == self._views.mode else self._show(mode)

    def _show(self, mode: str) -> None:
        assert self.review
        for section in self.panel.sections:
            if section is not self:
                section.tidy_scene()  # or their passing layers would be kept as the user's
        self._views.show(self.review.images, mode)
        if mode == "flicker":
            self._timer.start()
        else:
            self._timer.stop()

    def _go_to(self, position: Sequence[float], mode: str) -> None:
        if self._views.mode is None:
            self._show(mode)
        self._views.go_to(position)
