"""Puts the panel together: makes the state, and hands each view the part that it shows."""

from collections.abc import Callable
from typing import Any

import qt
import slicer

from ..controls.form import Controls, Form
from ..controls.tabs import Tabs
from ..controls.updates import Updates
from ..job.queue import job_queue
from ..registration.request import SIDES
from ..state.checking import Checking
from ..state.choices import State
from ..state.corrections import Corrections
from ..state.display import Display
from ..state.live import Live
from ..state.slice_views import SliceViews
from ..state.tinting import Tinting
from ..state.verdict import verdict_of
from ..views.advanced import add_advanced
from ..views.carry import CarryView
from ..views.commissioning import CommissioningView
from ..views.correcting import CorrectingView
from ..views.cycle import CycleView
from ..views.guides import add_guides
from ..views.inputs import InputsView
from ..views.looking import LookingView
from ..views.marks import MarksView
from ..views.outputs import add_outputs
from ..views.penalty import PenaltyView, add_slider
from ..views.results import ResultsView
from ..views.review import ReviewView
from ..views.run import RunView
from ..views.speed import SpeedView
from ..views.verdict import VerdictView

SAVE_DIALOG = "qSlicerSaveDataDialogPrivate"


class Panel:
    def __init__(self, layout: Any, parameter_node: Callable[[], Any]) -> None:
        self.state = state = State(parameter_node)
        self.updates = updates = Updates()
        self.slice_views = SliceViews()
        self.display = Display(state, self.slice_views)
        self.tinting = Tinting(state, self.display, self.slice_views, updates.refresh_soon)
        self.live = Live(state, self.display, self.tinting, updates.refresh_soon)
        self.corrections = Corrections(state, self.display)
        self.checking = Checking(state)
        updates.on_refresh(self._follow_scene)  # before the views, which show what it finds

        self.controls = Controls(updates, state)
        self.widgets = self.controls.widgets
        self.tabs = Tabs(layout, self.controls)
        self._add_register_tab(self.tabs.add("Register"))
        reviewing = self.tabs.add("Review")
        self.review = ReviewView(reviewing, state, self.checking, self.slice_views)
        _, commissioning = reviewing.section("Commissioning", collapsed=True)
        self.commissioning = CommissioningView(commissioning, state, self.checking.missing)
        CycleView(self.tabs.add("Cycle"), state, self.slice_views)
        CarryView(self.tabs.add("Planning"), state, self.slice_views)
        settings = self.tabs.add("Settings")
        add_guides(settings.section("Masks, landmarks and guides")[1], state)
        add_outputs(settings.section("Outputs")[1], state)
        add_advanced(settings.section("Advanced", collapsed=True)[1], state)
        layout.addStretch(1)

        # The scene has an event for the start of saving, but Slicer never sends it.
        self._save_watch = qt.QTimer()
        self._save_watch.setInterval(200)
        self._save_watch.connect("timeout()", updates.slot(self._tidy_if_saving))
        self._closing_tag = slicer.mrmlScene.AddObserver(slicer.mrmlScene.StartCloseEvent, self._on_scene_closing)
        updates.refresh()

    @property
    def is_idle(self) -> bool:
        """Whether all that was asked for has been done, and is shown."""
        return job_queue().is_idle and not self.updates.is_pending and not self.live.is_busy

    def enter(self) -> None:
        self.updates.is_entered = self.live.is_watched = True
        self._save_watch.start()
        self.speed.ask_again()
        self.updates.refresh_soon()

    def leave(self) -> None:
        self.updates.is_entered = False
        self._save_watch.stop()
        self._tidy_scene()
        self.live.leave()

    def close(self) -> None:
        self.leave()
        self.updates.close()
        self._looking.close()
        self.review.close()
        slicer.mrmlScene.RemoveObserver(self._closing_tag)
        job_queue().close()

    def _add_register_tab(self, form: Form) -> None:
        state, live, tinting = self.state, self.live, self.tinting
        tip = "Run the full check, which is keener than the quick one, and show it under Review."
        check = form.small_button("verdict_check", "Check", tip, self._check)
        self.updates.on_refresh(lambda: check.setEnabled(self._can_check()))
        VerdictView(form, "verdict", lambda: verdict_of(state, live, self.display, self.checking), check)
        InputsView(form, state)
        self.penalty = PenaltyView(form, tinting, lambda is_held: setattr(live, "is_held", is_held))
        self.run = RunView(form, state, live, tinting, lambda job: results.draw_energy(job))
        self._looking = LookingView(form, self.display)
        self._correcting = CorrectingView(form, state, self.corrections)
        results = ResultsView(form, state, self.checking, self.slice_views)
        _, details = form.section("More on the penalty", collapsed=True)
        for name in ("lung_penalty", "tissue_penalty"):
            add_slider(details, tinting, name)
        MarksView(details, state, tinting.change)
        self.speed = SpeedView(form)

    def _follow_scene(self) -> None:
        state, updates, markups = self.state, self.updates, slicer.vtkMRMLMarkupsNode
        updates.watch(state.parameter_node())
        pointing = (markups.PointAddedEvent, markups.PointModifiedEvent, markups.PointRemovedEvent)
        lists = (state.node(f"{side}_{kind}") for side in SIDES for kind in ("landmarks", "guide_points"))
        for points in (*state.lines, *lists):
            updates.watch(points, *pointing, markups.PointEndInteractionEvent)
        for side in SIDES:
            updates.watch(state.node(side), slicer.vtkMRMLVolumeNode.ImageDataModifiedEvent)
            updates.watch_segments(state.node(f"{side}_segments"))
        updates.watch_segments(state.node("painting"))

        if self.tabs.current != "Register":
            self._correcting.put_down()
        if updates.is_entered:
            state.guess_volumes()
        self.display.follow()
        self.corrections.follow()
        self.live.follow()  # before the survey, which can wait
        self.tinting.follow(may_survey=updates.is_entered)
        self.checking.follow()

    def _can_check(self) -> bool:
        return self.state.correctable is not None and not self.live.is_busy

    def _check(self) -> None:
        self.state.set_node("review_transform", None)
        self.tabs.show("Review")
        self.review.check.start()

    def _tidy_scene(self) -> None:
        """Remove all temporary nodes."""
        self._correcting.put_down()
        self.slice_views.take_back()
        self.updates.refresh_soon()

    def _tidy_if_saving(self) -> None:
        dialog = qt.QApplication.activeModalWidget()
        if dialog is not None and dialog.inherits(SAVE_DIALOG):
            self._tidy_scene()

    def _on_scene_closing(self, *_: object) -> None:
        self._tidy_scene()
        self.live.forget()
        self.speed.ask_again()
