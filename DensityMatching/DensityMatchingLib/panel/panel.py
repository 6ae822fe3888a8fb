"""Holds the sections, and keeps them in step with the parameter node."""

import logging
from collections.abc import Callable
from typing import Any

import qt
import slicer
import vtk

from density_matching._values.errors import InputError

from ..job_queue import job_queue
from ..state import State
from .sections import SECTIONS

SEGMENT_EVENTS = ("SegmentAdded", "SegmentRemoved", "SegmentModified", "SourceRepresentationModified")
SAVE_DIALOG = "qSlicerSaveDataDialogPrivate"


class Panel:
    """Controls write to `state`, and only `refresh` writes to controls."""

    def __init__(self, layout: Any, parameter_node: Callable[[], Any]) -> None:
        self.state = State(parameter_node)
        self.widgets: dict[str, Any] = {}  # every control, by name
        self.mistyped: dict[str, str] = {}  # for each field whose text is not a valid value, why
        self.is_entered = False
        self._refreshers: list[Callable[[], object]] = []
        self._refreshing = self._closed = False
        self._watched: dict[Any, list[int]] = {}
        self._to_watch: dict[Any, tuple[int, ...]] = {}
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self.slot(self.refresh))
        # The scene has an event for the start of saving, but Slicer never sends it.
        self._save_watch = qt.QTimer()
        self._save_watch.setInterval(200)
        self._save_watch.connect("timeout()", self.slot(self._tidy_if_saving))
        self.sections = [section(self) for section in SECTIONS]
        for section in self.sections:
            layout.addWidget(section.box)
        layout.addStretch(1)
        scene = slicer.mrmlScene
        changes = (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent)
        self._scene_tags = [scene.AddObserver(event, self.refresh_soon) for event in changes]
        self._scene_tags.append(scene.AddObserver(scene.StartCloseEvent, self.tidy_scene))
        self.refresh()

    def slot(self, action: Callable[..., object]) -> Callable[..., None]:
        """`action` for `connect`. It is deaf during a refresh, and shows the errors that Slicer would only print."""

        def guarded(*arguments: Any) -> None:
            if self._refreshing or self._closed:
                return
            try:
                action(*arguments)
            except InputError as error:
                slicer.util.errorDisplay(str(error))
            except Exception as error:
                logging.exception("Density Matching met an unexpected error")
                slicer.util.errorDisplay(f"Unexpected error ({type(error).__name__}: {error}). See Slicer's log.")

        return guarded

    def on_refresh(self, refresher: Callable[[], object]) -> None:
        self._refreshers.append(refresher)

    def watch(self, node: Any, *events: int) -> None:
        """Call during a refresh: the next one comes when this node is modified or sends one of `events`."""
        if node is not None:
            self._to_watch[node] = (*self._to_watch.get(node, (vtk.vtkCommand.ModifiedEvent,)), *events)

    def watch_segments(self, segmentation: Any, *events: int) -> None:
        """`watch`, and also when a segment is added, removed or edited."""
        self.watch(segmentation, *(getattr(slicer.vtkSegmentation, name) for name in SEGMENT_EVENTS), *events)

    def refresh_soon(self, *_: object) -> None:
        if not self._closed:
            self._timer.start(0)

    def refresh(self) -> None:
        if slicer.mrmlScene.IsBatchProcessing():
            return  # its end brings another refresh
        self._refreshing = True
        try:
            self.watch(self.state.parameter_node())
            for refresher in self._refreshers:
                refresher()
        finally:
            self._refreshing = False
            self._rewatch()

    def enter(self) -> None:
        self.is_entered = True
        self._save_watch.start()
        self.refresh_soon()

    def leave(self) -> None:
        self.is_entered = False
        self._save_watch.stop()
        self.tidy_scene()

    def close(self) -> None:
        self.leave()
        self._closed = True
        self._timer.stop()
        self._rewatch()
        while self._scene_tags:
            slicer.mrmlScene.RemoveObserver(self._scene_tags.pop())
        job_queue().close()

    def tidy_scene(self, *_: object) -> None:
        for section in self.sections:
            section.tidy_scene()
        self.refresh_soon()

    def _tidy_if_saving(self) -> None:
        dialog = qt.QApplication.activeModalWidget()
        if dialog is not None and dialog.inherits(SAVE_DIALOG):
            self.tidy_scene()

    def _rewatch(self) -> None:
        for node, tags in self._watched.items():
            for tag in tags:
                node.RemoveObserver(tag)
        self._watched = {
            node: [node.AddObserver(event, self.refresh_soon) for event in set(events)]
            for node, events in self._to_watch.items()
        }
        self._to_watch = {}
