"""A registration from nodes to nodes. It knows no widget."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import slicer

from density_matching._values.errors import InputError
from density_matching._values.grid import Grid
from density_matching._values.presets import DEFAULT_PRESET
from density_matching._values.settings import Settings

from ..job import Job
from ..scene import fields, overlay, placement, reading
from ..scene.reading import quoted
from ..scene.writing import SCANS, all_or_nothing, output_node, write_transform, write_volume
from ..worker.exchange import Steps
from .companions import COMPANIONS, companion_of, publish_companions

REPORT = "DensityMatching.Report"  # attribute of the transform: JSON with the summary, warnings and record
JACOBIAN, WARPED = "DensityMatching.Jacobian", "DensityMatching.Warped"  # the transform's references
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


@dataclass(frozen=True)
class Registration:
    """A result in the scene. All but the transform may since have been deleted, and are then None."""

    transform: Any
    jacobian: Any
    warped: Any
    fixed: Any
    moving: Any
    summary: list[str]
    warnings: list[str]
    record: dict[str, Any]  # as in result.json
    inverse: Any = None  # a transform that the fixed volume goes under
    changed_regions: Any = None  # a segmentation; like the rest, None where the pair has none
    jacobian_without_seams: Any = None
    cone_beam_corrected: Any = None
    planning_on_cone_beam: Any = None

    @property
    def is_applied(self) -> bool:
        """Whether the moving volume lies under the transform."""
        return self.moving is not None and placement.result_above(self.moving) is self.transform

    @classmethod
    def of(cls, transform: Any) -> "Registration | None":
        """The result that a transform node holds, if any; also after the scene was saved and loaded."""
        if transform is None or not transform.GetAttribute(REPORT):
            return None
        report = json.loads(transform.GetAttribute(REPORT))
        roles = (JACOBIAN, WARPED, SCANS["fixed"], SCANS["moving"])
        jacobian, warped, fixed, moving = (transform.GetNodeReference(role) for role in roles)
        companions = {kind: companion_of(transform, kind) for kind in COMPANIONS}
        return cls(
            transform,
            jacobian,
            warped,
            fixed,
            moving,
            report["summary"],
            report["warnings"],
            report["record"],
            **companions,
        )


def registration_job(request: Request) -> Job:
    """Its value is a `Registration`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    as_read = {node: reading.fingerprint(node) for node in (request.fixed, request.moving)}

    def publish(result: dict[str, Any]) -> Registration | None:
        for node, fingerprint in as_read.items():
            if reading.fingerprint(node) != fingerprint:
                result["warnings"].append(f"{quoted(node)} was changed or moved during the run; run again.")
        return _publish(request, result)

    return Job("register", _read(request), publish, request.input_nodes)


def read_marked_segments(request: Request, grid: Grid) -> Steps[dict[str, Any]]:
    """`incompressible_mask` and `free_mask`, where segments are marked so."""
    masks = {}
    for kind in ("incompressible", "free"):
        if segments := getattr(request, f"{kind}_segments"):
            masks[f"{kind}_mask"] = yield from reading.read_segments(request.segmentation, segments, grid)
    return masks


def _read(request: Request) -> Steps[dict[str, Any]]:
    inputs = {"preset": request.preset, "settings": request.settings, "conserve_mass": request.mass_conserving_warp}
    for side in ("fixed", "moving"):
        volume = inputs[side] = yield from reading.read_volume(getattr(request, side))
        if mask := getattr(request, f"{side}_mask"):
            inputs[f"{side}_mask"] = yield from reading.read_mask(mask, volume.grid)
        for role in (f"{side}_landmarks", f"{side}_guide_points"):
            if points := getattr(request, role):
                inputs[role] = reading.read_landmarks(points)
        if contours := getattr(request, f"{side}_guide_contours"):
            inputs[f"{side}_guide_contours"] = yield from _read_contours(contours, volume.grid)
        if side == "fixed":
            grid = volume.grid
    inputs |= yield from read_marked_segments(request, grid)
    if earlier := Registration.of(request.start_from):  # it includes any initial transform
        inputs["start_from"] = {
            "field": (yield from fields.read_map(earlier.transform, grid)),
            "record": earlier.record,
        }
    elif request.initial_transform in placement.placed_by(request.moving):
        inputs["initial_transform"] = np.eye(4)  # the moving volume has been read with it applied
    elif request.initial_transform:
        inputs["initial_transform"] = yield from reading.read_transform(request.initial_transform, grid)
    return inputs


def _read_contours(node: Any, grid: Grid) -> Steps[dict[str, Any]]:
    masks, names = {}, reading.segment_names(node)
    for segment in reading.visible_segments(node):
        if names[segment] in masks:
            raise InputError(f"{quoted(node)} shows two segments named “{names[segment]}”; rename or hide one.")
        masks[names[segment]] = yield from reading.read_segments(node, [segment], grid)
    if not masks:
        raise InputError(f"{quoted(node)} has no visible segment; show those that are to guide the registration.")
    return masks


def _publish(request: Request, result: dict[str, Any]) -> Registration | None:
    pair = f"{request.moving.GetName()} to {request.fixed.GetName()}"
    warp_kind = "warped density" if request.mass_conserving_warp else "warped"
    report = json.dumps({"format_version": 1} | {key: result[key] for key in ("summary", "warnings", "record")})
    with all_or_nothing():
        transform = output_node(request.output_transform, "vtkMRMLGridTransformNode", f"{pair} transform")
        jacobian = output_node(request.output_jacobian, *VOLUME, f"{pair} Jacobian")
        warped = output_node(request.output_warped, *VOLUME, f"{pair} {warp_kind}")
        earlier = Registration.of(transform)
        if earlier and earlier.moving is not request.moving and earlier.is_applied:
            placement.take_from_under(earlier.moving)  # the new map is not its map
        transform.RemoveAttribute(REPORT)  # should the rest fail, the old summary must not describe the new map
        write_transform(transform, result["deformation"], request.fixed, request.moving)
        overlay.style_as_jacobian(jacobian)
        write_volume(jacobian, result["jacobian"])
        overlay.style_like(warped, request.moving)
        write_volume(warped, result["warped"])
        for role, volume in ((JACOBIAN, jacobian), (WARPED, warped)):
            for other in slicer.util.getNodesByClass("vtkMRMLTransformNode"):
                for stale in (JACOBIAN, WARPED):
                    if other.GetNodeReference(stale) is volume:
                        other.SetNodeReferenceID(stale, None)
            transform.SetNodeReferenceID(role, volume.GetID())
        in_use = [*request.input_nodes, *request.output_nodes]
        publish_companions(transform, result, (request.fixed, request.moving), in_use)
        transform.SetAttribute(REPORT, report)
    if placement.result_above(request.fixed):
        placement.take_from_under(request.fixed)  # or the Jacobian would be drawn over a scan that is elsewhere
    overlay.show(request.fixed, jacobian)
    return Registration.of(transform)
