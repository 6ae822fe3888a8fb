"""The slice views during a review. The user's own nodes are never changed, and ours are never saved."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import slicer
import vtk
from numpy.typing import ArrayLike

from ..worker.review_images import ReviewImages
from . import overlay
from .geometry import FLIP
from .review_modes import MODES, PAIR, Layers
from .saved_views import keep_views, restore_views
from .temporary import adding_temporary, remove_temporary


class ReviewViews:
    def __init__(self) -> None:
        self.mode: str | None = None  # a key of MODES, during a review
        self._layers: Layers | None = None
        self._nodes: list[Any] = []
        self._window = overlay.CT_WINDOW

    @property
    def is_intact(self) -> bool:
        """False once the user has deleted a node of the review."""
        return all(node.GetScene() for node in self._nodes)

    def show(self, images: ReviewImages, mode: str) -> None:
        added: list[Any] = []
        with adding_temporary(added):
            layers = MODES[mode].add_nodes(images)
        # The colours of the last mode may be in use by this one.
        shared = (node for node in self._nodes if any(map(node.GetAttribute, overlay.SHARED_COLOURS)))
        reused = list(shared) if mode == self.mode else []
        earlier = [node for node in self._nodes if node not in reused]
        self._nodes = reused + added
        is_first, self.mode, self._layers = self.mode is None, mode, layers
        keep_views("review")
        for scan in layers.scans:
            scan.GetDisplayNode().SetWindowLevel(*self._window)
            scan.GetDisplayNode().AddObserver(vtk.vtkCommand.ModifiedEvent, self._share_window)
        for view in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
            with slicer.util.NodeModify(view):
                view.SetBackgroundVolumeID(layers.background.GetID())
                view.SetForegroundVolumeID(layers.foreground.GetID() if layers.foreground else None)
                view.SetLabelVolumeID(None)
                view.SetForegroundOpacity(layers.opacity)
                view.SetCompositing(view.Add if layers.is_added else view.Alpha)
        remove_temporary(earlier)
        if is_first:
            _bring_into_view(images)
        overlay.refresh_legends()

    def flip(self) -> None:
        """From the fixed scan to the warped one, or back."""
        if self._layers and self._layers.foreground:
            views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
            views = [view for view in views if view.GetForegroundVolumeID() == self._layers.foreground.GetID()]
            opacity = float(all(view.GetForegroundOpacity() < 0.5 for view in views))
            for view in views:
                view.SetForegroundOpacity(opacity)

    def go_to(self, lps: Sequence[float]) -> None:
        keep_views("review")
        ras = (FLIP * lps).tolist()
        overlay.centre_views(ras)
        for crosshair in slicer.util.getNodesByClass("vtkMRMLCrosshairNode"):
            crosshair.SetCrosshairRAS(*ras)
            crosshair.SetCrosshairMode(crosshair.ShowSmallBasic)

    def lay_on_each_other(self, images: ReviewImages, fixed: ArrayLike, moving: ArrayLike) -> None:
        """Two LPS points, if the mode is PAIR."""
        if self.mode == PAIR and self._layers:
            origin = np.add(images.moving.grid.origin, images.shift_lps) + np.subtract(fixed, moving)
            self._layers.foreground.SetOrigin((FLIP * origin).tolist())

    def leave(self) -> None:
        """It also restores the views of a scene that was saved during a review."""
        nodes, self._nodes, self._layers, self.mode = self._nodes, [], None, None
        restore_views("review")
        remove_temporary(nodes)

    def _share_window(self, changed: Any, *_: object) -> None:
        """Two scans can be compared only in the same window, and it should outlast a change of mode."""
        displays = [scan.GetDisplayNode() for scan in self._layers.scans] if self._layers else []
        if changed in displays and self._window != (changed.GetWindow(), changed.GetLevel()):
            self._window = (changed.GetWindow(), changed.GetLevel())
            for display in filter(None, displays):
                display.SetWindowLevel(*self._window)


def _bring_into_view(images: ReviewImages) -> None:
    """A view that looks at the scan stays where it is."""
    grid = images.fixed.grid
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        to_ras, (width, height, _) = view.GetXYToRAS(), view.GetDimensions()
        if not grid.contains(FLIP * to_ras.MultiplyPoint((width / 2, height / 2, 0, 1))[:3]):
            view.JumpSliceByCentering(*(FLIP * grid.centre).tolist())
