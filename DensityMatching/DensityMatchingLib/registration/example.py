"""The breathing chest as nodes, so that a newcomer needs no data."""

from dataclasses import dataclass
from typing import Any

import slicer

from density_matching._host import Landmarks, Volume

from ..job import Job
from ..scene import overlay
from ..scene.segments import write_segments
from ..scene.tint import MARKED
from ..scene.writing import all_or_nothing, output_node, write_landmarks, write_volume
from ..worker.masks import Masks


@dataclass(frozen=True)
class Example:
    """The nodes of the example. The segmentation holds the tumour at inhale."""

    inhale: Any
    exhale: Any
    inhale_landmarks: Any
    exhale_landmarks: Any
    segmentation: Any


def example_job(voxel: float = 2.5) -> Job:
    return Job("example", {"voxel": voxel}, _publish)


def _publish(chest: dict[str, Any]) -> Example:
    with all_or_nothing():
        inhale, exhale = _scan("Inhale", chest["inhale"]), _scan("Exhale", chest["exhale"])
        example = Example(
            inhale,
            exhale,
            points_node("Inhale landmarks", chest["inhale_landmarks"], (0.1, 0.9, 0.3)),
            points_node("Exhale landmarks", chest["exhale_landmarks"], (1.0, 0.4, 0.9)),
            tumour_node(chest["tumour"], inhale),
        )
    overlay.show(inhale)
    return example


def _scan(name: str, volume: Volume) -> Any:
    node = output_node(None, "vtkMRMLScalarVolumeNode", name)
    overlay.set_window(node, 1800, -100)
    write_volume(node, volume)
    return node


def points_node(name: str, landmarks: Landmarks, colour: tuple[float, float, float]) -> Any:
    node = output_node(None, "vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    write_landmarks(node, landmarks)
    node.SetLocked(True)
    display = node.GetDisplayNode()
    display.SetSelectedColor(*colour)
    display.SetPointLabelsVisibility(False)
    display.SetGlyphScale(1.5)
    return node


def tumour_node(mask: Volume, scan: Any) -> Any:
    node = output_node(None, "vtkMRMLSegmentationNode", "Inhale segments")
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    blank = slicer.vtkSegment()
    blank.SetName("Tumour")
    blank.SetColor(*MARKED)
    write_segments(node, {"Tumour": blank}, Masks(mask.grid, (mask.with_array(mask.array != 0),)))
    node.GetDisplayNode().SetVisibility2DFill(False)
    return node
