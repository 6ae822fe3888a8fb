"""What a registration is asked to do."""

from dataclasses import dataclass, field
from typing import Any

import slicer

from density_matching._host import DEFAULT_PRESET, Settings

from ..scene import placement, reading
from ..scene.arrows import Arrow
from ..scene.reading import quoted
from .result import Registration

SIDES = ("fixed", "moving")
OF_THIS_COMPUTER = ("backend", "threads")  # settings that neither a preset nor an earlier result brings along
VOLUME, MASKS = ("vtkMRMLScalarVolumeNode",), ("vtkMRMLSegmentationNode", "vtkMRMLLabelMapVolumeNode")
NODE_CLASSES = {  # for each node of a request
    "fixed": VOLUME,
    "moving": VOLUME,
    "fixed_mask": MASKS,
    "moving_mask": MASKS,
    "initial_transform": ("vtkMRMLTransformNode",),
    "fixed_landmarks": ("vtkMRMLMarkupsFiducialNode",),
    "moving_landmarks": ("vtkMRMLMarkupsFiducialNode",),
    "fixed_guide_points": ("vtkMRMLMarkupsFiducialNode",),
    "moving_guide_points": ("vtkMRMLMarkupsFiducialNode",),
    "fixed_guide_contours": ("vtkMRMLSegmentationNode",),
    "moving_guide_contours": ("vtkMRMLSegmentationNode",),
    "segmentation": ("vtkMRMLSegmentationNode",),
    "painting": ("vtkMRMLSegmentationNode",),
    "output_transform": ("vtkMRMLGridTransformNode",),
    "output_jacobian": VOLUME,
    "output_warped": VOLUME,
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """All that a run needs. An output that is None becomes a new node."""

    fixed: Any = None
    moving: Any = None
    fixed_mask: Any = None
    moving_mask: Any = None
    initial_transform: Any = None
    fixed_landmarks: Any = None
    moving_landmarks: Any = None
    fixed_guide_points: Any = None
    moving_guide_points: Any = None
    fixed_guide_contours: Any = None  # their visible segments pair by name
    moving_guide_contours: Any = None
    start_from: Any = None  # the transform of an earlier result, which may be the output too
    segmentation: Any = None
    painting: Any = None  # the panel's corrections: see scene/painting.py and scene/arrows.py
    arrows: tuple[Arrow, ...] = ()
    output_transform: Any = None
    output_jacobian: Any = None
    output_warped: Any = None
    incompressible_segments: tuple[str, ...] = ()  # IDs in `segmentation`
    free_segments: tuple[str, ...] = ()
    mass_conserving_warp: bool = False
    preset: str = DEFAULT_PRESET
    settings: Settings = field(default_factory=Settings)

    @property
    def input_nodes(self) -> tuple[Any, ...]:
        nodes = (getattr(self, role) for role in NODE_CLASSES if not role.startswith("output_"))
        return tuple(node for node in nodes if node is not None)

    @property
    def output_nodes(self) -> tuple[Any, ...]:
        nodes = (self.output_transform, self.output_jacobian, self.output_warped)
        return tuple(node for node in nodes if node is not None)

    def problem(self) -> str | None:
        """What stands in the way, in a few words."""
        missing = [role for role in ("fixed", "moving") if getattr(self, role) is None]
        if missing:
            return f"Select the {' and '.join(missing)} volume" + "s" * (len(missing) - 1)
        if problem := reading.classes_problem(self, NODE_CLASSES):
            return problem
        if self.fixed is self.moving:
            return "Select two different volumes"
        if problem := reading.volume_problem(self.fixed) or reading.volume_problem(self.moving):
            return problem
        for kind in ("landmarks", "guide_points", "guide_contours"):
            if (getattr(self, f"fixed_{kind}") is None) != (getattr(self, f"moving_{kind}") is None):
                return f"Select both sets of {kind.replace('_', ' ')}, or neither"
        if self.start_from is not None:
            earlier = Registration.of(self.start_from) if isinstance(self.start_from, slicer.vtkMRMLNode) else None
            if earlier is None or (earlier.fixed, earlier.moving) != (self.fixed, self.moving):
                return "The result to start from must be one for these two volumes"
        known = reading.segment_names(self.segmentation) if self.segmentation else {}
        for segment in (*self.incompressible_segments, *self.free_segments):
            if segment not in known:
                return f"The segmentation has no segment with the ID “{segment}”"
        if self.output_jacobian is not None and self.output_jacobian is self.output_warped:
            return "Select two different output volumes"
        inputs = [*self.input_nodes, *(parent for node in self.input_nodes for parent in placement.placed_by(node))]
        for output in self.output_nodes:
            if output in inputs:
                return f"Select another output: {quoted(output)} is an input"
        return None
