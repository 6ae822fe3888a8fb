"""A whole breath of the generated chest, as a volume sequence."""

from dataclasses import dataclass
from typing import Any

import slicer

from ..job import Job
from ..registration.example import points_node, tumour_node
from ..scene import overlay, sequences
from ..scene.writing import all_or_nothing, output_node, write_volume


@dataclass(frozen=True)
class ExampleCycle:
    """The points and the tumour lie on phase "0", which is full inhale."""

    images: Any
    points: Any
    segmentation: Any


def example_cycle_job(voxel: float = 3.0, phases: int = 6) -> Job:
    return Job("example_cycle", {"voxel": voxel, "count": phases}, _publish)


def _publish(breath: dict[str, Any]) -> ExampleCycle:
    with all_or_nothing():
        images = output_node(None, "vtkMRMLSequenceNode", "Breath")
        images.SetIndexName("phase")
        images.SetIndexUnit("%")
        for value, volume in breath["phases"].items():
            write_volume(sequences.new_item(images, "vtkMRMLScalarVolumeNode", value), volume)
        proxy = sequences.play_together(images, ()).GetProxyNode(images)
        overlay.set_window(proxy, 1800, -100)
        points = points_node("Points at inhale", breath["points"], (0.1, 0.9, 0.3))
        example = ExampleCycle(images, points, tumour_node(breath["tumour"], proxy))
    overlay.show(proxy)
    slicer.modules.sequences.showSequenceBrowser(sequences.browser_of(images))
    return example
