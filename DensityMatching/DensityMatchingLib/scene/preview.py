"""The tissue that will keep its volume, tinted in the slice views."""

from typing import Any

import numpy as np
import slicer
from numpy.typing import NDArray

from density_matching._values.volume import Volume

from ..worker.jobs.survey import FIRST_LEVEL, FREE, INCOMPRESSIBLE, LEVELS
from .overlay import refresh_legends
from .placement import result_above
from .writing import write_volume

RESISTS, MARKED = (1.0, 0.55, 0.1), (0.75, 0.1, 0.75)
OPACITY = 0.5
LAYERS = ("BackgroundVolumeID", "ForegroundVolumeID", "LabelVolumeID", "LabelOpacity")


class Preview:
    """Its nodes exist only while it is shown, and are never saved. Moving a slider changes only their colour table."""

    def __init__(self) -> None:
        self.node: Any = None
        self._parts: list[Any] = []
        self._labels: Volume | None = None
        self._layers_before: list[tuple[Any, list[Any]]] = []

    def show(self, image: Any, labels: Volume, resistance: NDArray[np.float64]) -> None:
        """`resistance` runs from 0 to 1, with one value for each of the survey's levels."""
        is_new = labels is not self._labels or self.node.GetScene() is None
        if is_new:
            self.hide()
            self._add_nodes(labels)
        colours = self._parts[0]
        with slicer.util.NodeModify(colours):
            table = colours.GetLookupTable()
            for label, share in enumerate(resistance.tolist(), FIRST_LEVEL):
                table.SetTableValue(label, *RESISTS, share)
            colours.Modified()
        result = result_above(image)  # the survey leaves it out, but the views do not
        self.node.SetAndObserveTransformNodeID(result.GetID() if result else None)
        if is_new:
            views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
            self._layers_before = [(view, [getattr(view, f"Get{layer}")() for layer in LAYERS]) for view in views]
            slicer.util.setSliceViewerLayers(background=image, foreground=None, label=self.node, labelOpacity=OPACITY)
            refresh_legends()

    def hide(self) -> None:
        """The views get back the layers that they had, unless the user has chosen others since."""
        for view, values in self._layers_before:
            if self.node.GetScene() and view.GetLabelVolumeID() == self.node.GetID():
                for layer, value in zip(LAYERS, values, strict=True):
                    is_gone = isinstance(value, str) and slicer.mrmlScene.GetNodeByID(value) is None
                    getattr(view, f"Set{layer}")(None if is_gone else value)
        if self._layers_before:
            refresh_legends()
        for part in reversed(self._parts):
            if part.GetScene():
                slicer.mrmlScene.RemoveNode(part)
        self.node, self._parts, self._labels, self._layers_before = None, [], None, []

    def _add_nodes(self, labels: Volume) -> None:
        colours, display = slicer.vtkMRMLColorTableNode(), slicer.vtkMRMLLabelMapVolumeDisplayNode()
        colours.SetTypeToUser()
        colours.SetNumberOfColors(FIRST_LEVEL + len(LEVELS))
        colours.SetColor(FREE, "free", 0.0, 0.0, 0.0, 0.0)
        colours.SetColor(INCOMPRESSIBLE, "marked incompressible", *MARKED, 1.0)
        for label, level in enumerate(LEVELS.tolist(), FIRST_LEVEL):
            colours.SetColor(label, f"{level:g} HU", *RESISTS, 0.0)
        self.node, self._labels = slicer.vtkMRMLLabelMapVolumeNode(), labels
        self._parts = [colours, display, self.node]
        for part in self._parts:
            part.SetName("Resistance to volume change")
            part.SetHideFromEditors(part is not self.node)  # the views' own selectors cannot hold a hidden layer
            part.SetSaveWithScene(False)
            slicer.mrmlScene.AddNode(part)
        display.SetAndObserveColorNodeID(colours.GetID())
        self.node.SetAndObserveDisplayNodeID(display.GetID())
        write_volume(self.node, labels)
