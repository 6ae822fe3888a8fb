"""The slice views as the user had them. They are kept in a node, so that a scene saved meanwhile holds them too."""

import json
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import slicer

from .overlay import refresh_legends

IS_SAVED_VIEWS = "DensityMatching.SavedViews"  # attribute: for what they are kept
IMAGE_LAYERS, LABEL_LAYER = ("BackgroundVolumeID", "ForegroundVolumeID"), ("LabelVolumeID",)
LAYERS = IMAGE_LAYERS + LABEL_LAYER
BLENDING = dict(zip(LAYERS, ((), ("ForegroundOpacity", "Compositing"), ("LabelOpacity",)), strict=True))
PROPERTIES = {
    "vtkMRMLSliceCompositeNode": ("ForegroundOpacity", "LabelOpacity", "Compositing"),
    "vtkMRMLSliceNode": ("FieldOfView", "XYZOrigin", "UVWOrigin"),
    "vtkMRMLCrosshairNode": ("CrosshairMode", "CrosshairRAS"),
}


def keep_views(purpose: str) -> None:
    """Their layers and positions, and the crosshair. Views that are kept already stay as they were kept."""
    _keep(purpose, PROPERTIES, LAYERS)


def keep_layers(purpose: str, layers: tuple[str, ...]) -> None:
    """Only these, with their opacities; not the positions, as the user scrolls meanwhile."""
    _keep(purpose, {"vtkMRMLSliceCompositeNode": [name for layer in layers for name in BLENDING[layer]]}, layers)


def _keep(purpose: str, properties: Mapping[str, Sequence[str]], layers: tuple[str, ...]) -> None:
    keeper = next(iter(_keepers(purpose)), None)
    if keeper is None:
        keeper = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScriptedModuleNode", f"Views before {purpose}")
        keeper.SetAttribute(IS_SAVED_VIEWS, purpose)
    kept = json.loads(keeper.GetParameter("views") or "{}")
    for class_name, names in properties.items():
        for view in slicer.util.getNodesByClass(class_name):
            if view.GetID() in kept:
                continue
            values = kept[view.GetID()] = {name: getattr(view, f"Get{name}")() for name in names}
            if class_name == "vtkMRMLSliceNode":
                values["SliceToRAS"] = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS()).tolist()
            elif class_name == "vtkMRMLSliceCompositeNode":
                values["layers"] = layers
                for layer in layers:  # as references, which follow a volume that is deleted or gets a new ID
                    keeper.SetNodeReferenceID(view.GetID() + layer, getattr(view, f"Get{layer}")())
    keeper.SetParameter("format_version", "1")
    keeper.SetParameter("views", json.dumps(kept))


def restore_views(purpose: str, only: Callable[[Any], bool] = lambda view: True) -> None:
    """Does nothing if none are kept."""
    for keeper in _keepers(purpose):
        for view_id, values in json.loads(keeper.GetParameter("views") or "{}").items():
            if (view := slicer.mrmlScene.GetNodeByID(view_id)) and only(view):
                _restore(view, values, keeper)
        slicer.mrmlScene.RemoveNode(keeper)
        refresh_legends()


def _restore(view: Any, values: dict[str, Any], keeper: Any) -> None:
    with slicer.util.NodeModify(view):
        if view.IsA("vtkMRMLSliceCompositeNode"):
            for layer in values.get("layers", LAYERS):
                volume = keeper.GetNodeReference(view.GetID() + layer)
                getattr(view, f"Set{layer}")(volume.GetID() if volume else None)
        elif view.IsA("vtkMRMLSliceNode"):
            slicer.util.updateVTKMatrixFromArray(view.GetSliceToRAS(), np.array(values["SliceToRAS"]))
            values["FieldOfView"] = _fitted(values["FieldOfView"], view.GetFieldOfView())
        for name in filter(values.__contains__, PROPERTIES[view.GetClassName()]):
            value = values[name]
            getattr(view, f"Set{name}")(*(value if isinstance(value, list) else [value]))
        if view.IsA("vtkMRMLSliceNode"):
            view.UpdateMatrices()


def _fitted(kept: list[float], now: tuple[float, ...]) -> list[float]:
    """The window may have been resized meanwhile, and the old field of view would then stretch the image."""
    width = kept[1] * now[0] / now[1] if now[1] else kept[0]
    return kept if abs(width - kept[0]) < 1e-6 * kept[0] else [width, *kept[1:]]


def _keepers(purpose: str) -> list[Any]:
    nodes = slicer.util.getNodesByClass("vtkMRMLScriptedModuleNode")
    return [node for node in nodes if node.GetAttribute(IS_SAVED_VIEWS) == purpose]
