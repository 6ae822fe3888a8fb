"""Keeping controls in step with the scene. Controls write to the state, and only a refresh writes to controls."""

import logging
from collections.abc import Callable
from typing import Any

import qt
import slicer
import vtk

from density_matching._host import InputError

SEGMENT_EVENTS = ("SegmentAdded", "SegmentRemoved", "SegmentModified", "SourceRepresentationModified")


class Updates:
    def __init__(self) -> None:
        self.is_entered = False
        self._refreshers: list[Callable[[], object]] = []
        self._refreshing = self._closed = False
        self._watched: dict[Any, list[int]] = {}
        self._to_watch: dict[Any, tuple[int, ...]] = {}
        self._timer = qt.QTimer()
        self._timer.setSingleShot(True)
        self._timer.connect("timeout()", self.slot(self.refresh))
        scene = slicer.mrmlScene
        changes = (scene.NodeAddedEvent, scene.NodeRemovedEvent, scene.EndBatchProcessEvent)
        self._scene_tags = [scene.AddObserver(event, self.refresh_soon) for event in changes]

    @property
    def is_pending(self) -> bool:
        return self._timer.active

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
            for refresher in self._refreshers:
                refresher()
        finally:
            self._refreshing = False
            self._rewatch()

    def close(self) -> None:
        self._closed = True
        self._timer.stop()
        self._rewatch()
        while self._scene_tags:
            slicer.mrmlScene.RemoveObserver(self._scene_tags.pop())

    def _rewatch(self) -> None:
        for node, tags in self._watched.items():
            for tag in tags:
                node.RemoveObserver(tag)
        self._watched = {
            node: [node.AddObserver(event, self.refresh_soon) for event in set(events)]
            for node, events in self._to_watch.items()
        }
        self._to_watch = {}
