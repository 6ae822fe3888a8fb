"""The breathing chest as nodes, so that a newcomer needs no data."""

from dataclasses import dataclass
from typing import Any

from density_matching._values.landmarks import Landmarks
from density_matching._values.volume import Volume

from .job import Job
from .scene import overlay
from .scene.preview import MARKED
from .scene.writing import add_segment, all_or_nothing, output_node, write_landmarks, write_volume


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
            _points("Inhale landmarks", chest["inhale_landmarks"], (0.1, 0.9, 0.3)),
            _points("Exhale landmarks", chest["exhale_landmarks"], (1.0, 0.4, 0.9)),
            _tumour(chest["tumour"], inhale),
        )
    overlay.show(inhale)
    return example


def _scan(name: str, volume: Volume) -> Any:
    node = output_node(None, "vtkMRMLScalarVolumeNode", name)
    overlay.set_window(node, 1800, -100)
    write_volume(node, volume)
    return node


def _points(name: str, landmarks: Landmarks, colour: tuple[float, float, float]) -> Any:
    node = output_node(None, "vtkMRMLMarkupsFiducialNode", name)
    node.CreateDefaultDisplayNodes()
    write_landmarks(node, landmarks)
    node.SetLocked(True)
    display = node.GetDisplayNode()
    display.SetSelectedColor(*colour)
    display.SetPointLabelsVisibility(False)
    display.SetGlyphScale(1.5)
    return node


def _tumour(mask: Volume, scan: Any) -> Any:
    node = output_node(None, "vtkMRMLSegmentationNode", "Inhale segments")
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    add_segment(node, "Tumour", MARKED, mask)
    node.GetDisplayNode().SetVisibility2DFill(False)
    return node
