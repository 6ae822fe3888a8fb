"""Carrying a node through a transform: what is asked for, and the job."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer

from density_matching._host import InputError, Settings

from ..cycle.result import LIES_ON
from ..job import Job
from ..registration.result import JACOBIAN, WARPED, Registration
from ..scene import reading, sequences
from ..scene.fields import read_map
from ..scene.geometry import FLIP
from ..scene.placement import leaving_out, placed_by
from ..scene.reading import class_problem, quoted
from ..scene.segments import blanks_of, write_segments
from ..scene.writing import all_or_nothing, output_node
from ..worker.exchange import Steps
from .carried import PHASE, Carried, as_carried, volume_like
from .dose_files import files_of
from .pair import Pair
from .uncertainty import Wanted, publish_uncertainty

KINDS = {  # boxes and planes are left out: a deformation does not keep them boxes and planes
    "vtkMRMLScalarVolumeNode": "image",
    "vtkMRMLLabelMapVolumeNode": "labels",
    "vtkMRMLSegmentationNode": "segments",
    **{f"vtkMRMLMarkups{kind}Node": "points" for kind in ("Fiducial", "Line", "Angle", "Curve", "ClosedCurve")},
}
DOSE_METHODS = {"direct": "direct interpolation", "energy-mass": "energy-and-mass transfer"}
OTHER = {"fixed": "moving", "moving": "fixed"}


def method_problem(method: object) -> str | None:
    return None if method in DOSE_METHODS else f"The dose method is {' or '.join(DOSE_METHODS)}, not {method!r}"


@dataclass(frozen=True, kw_only=True)
class CarryRequest(Wanted):
    node: Any
    pair: Pair
    to: str | None  # "fixed" or "moving": the scan on which the output lies
    dose_method: str | None = None  # None unless the node is a dose
    ignore_references: bool = False

    @property
    def kind(self) -> str:
        return "dose" if self.dose_method else KINDS[self.node.GetClassName()]

    def problem(self) -> str | None:
        if problem := self._input_problem() or self.uncertainty_problem(self.kind):
            return problem
        return None if self.ignore_references else self.doubt()

    def doubt(self) -> str | None:
        """Why the node seems not to lie on the scan that it is to be carried from, or its structures on the other."""
        if self._input_problem() or self.uncertainty_problem(self.kind):
            return None
        node, source, target = self.node, self.pair.scan(OTHER[str(self.to)]), self.pair.scan(str(self.to))
        products = (self.pair.transform.GetNodeReference(role) for role in (JACOBIAN, WARPED))
        phase = node.GetAttribute(PHASE)
        if phase and node.GetNodeReference(LIES_ON) is source and phase != sequences.shown_phase(source):
            return f"{quoted(node)} was carried onto phase {phase}; go to that phase"
        if node is target:
            cause = "it is that scan"
        elif node.GetNodeReference(LIES_ON) is target or (self.to == "fixed" and node in products):
            cause = "this module put it there"
        elif node.GetNodeReference("referenceImageGeometryRef") is target and not sequences.browser_playing(target):
            cause = "it was drawn on that scan"
        elif node.IsA("vtkMRMLVolumeNode") and self._has_grid_of(target) and not self._has_grid_of(source):
            cause = "it has that scan's voxels"
        else:
            return self._structures_doubt(source, target)
        return f"{quoted(node)} seems to lie on {quoted(target)} already, as {cause}; check the direction"

    def _structures_doubt(self, source: Any, target: Any) -> str | None:
        if (node := self.structures) is None:
            return None
        # What was drawn on a proxy may be of any phase, the reference too.
        drawn_on = None if sequences.browser_playing(source) else node.GetNodeReference("referenceImageGeometryRef")
        if (node.GetNodeReference(LIES_ON) or drawn_on) is source:
            return f"{quoted(node)} seems to lie on {quoted(source)}; histograms need segments on {quoted(target)}"
        return None

    def _has_grid_of(self, scan: Any) -> bool:
        if self.node.GetImageData().GetDimensions() != scan.GetImageData().GetDimensions():
            return False
        with leaving_out([self.pair.transform]):
            return np.allclose(reading.fingerprint(self.node)[1:], reading.fingerprint(scan)[1:], rtol=0, atol=0.01)

    def _input_problem(self) -> str | None:
        if problem := self.pair.problem():
            return problem
        if self.node is None:
            return "Select what to carry"
        if problem := class_problem("node", self.node, tuple(KINDS)):
            return problem
        if self.node.GetClassName() not in KINDS:
            return f"{quoted(self.node)} has more than one value per voxel"
        if self.to not in OTHER:
            return "Choose the direction" if self.to is None else f'to is "fixed" or "moving", not {self.to!r}'
        if self.dose_method is not None and KINDS[self.node.GetClassName()] != "image":
            return f"{quoted(self.node)} is not a scalar volume, so it cannot be a dose"
        if self.dose_method is not None and (problem := method_problem(self.dose_method)):
            return problem
        if self.node not in self.pair.nodes and self.pair.transform in placed_by(self.node):
            return f"{quoted(self.node)} is under {quoted(self.pair.transform)} already; take it out"
        return reading.volume_problem(self.node) if self.node.IsA("vtkMRMLVolumeNode") else None


def carry_job(request: CarryRequest) -> Job:
    """Its value is a `Carried`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    node, kind = request.node, request.kind
    source, target = (request.pair.scan(role) for role in (OTHER[str(request.to)], str(request.to)))
    heading = f"Carried {quoted(node)} from {sequences.described(source)} onto {sequences.described(target)}."
    phase = sequences.shown_phase(target)
    name = f"{node.GetName()} on {target.GetName() if phase is None else f'phase {phase}'}"
    # The user may go on editing the node meanwhile.
    segments = blanks_of(node, reading.segment_names(node)) if kind == "segments" else {}
    markups = type(node)() if kind == "points" else None

    def publish(result: dict[str, Any]) -> Carried:
        with all_or_nothing():
            if kind == "segments":
                output = output_node(None, node.GetClassName(), name)
                output.CreateDefaultDisplayNodes()
                write_segments(output, segments, result["content"])
            elif kind == "points":
                output = _markups_like(node, markups, name, FLIP * result["content"].points)
            else:
                output = volume_like(node, name, result["content"])
            publish_uncertainty(output, result)
            return as_carried(output, target, heading, result, phase)

    steps = request.pair.reading(_read(request, segments, markups), node, *request.wanted_nodes)
    return Job("carry", steps, publish, (node, *request.pair.nodes, *request.wanted_nodes))


def _read(request: CarryRequest, segments: dict[str, Any], markups: Any) -> Steps[dict[str, Any]]:
    node, pair, kind, scans = request.node, request.pair, request.kind, {}
    content: Any
    if kind == "points":
        content = reading.read_landmarks(node)
        markups.CopyContent(node)
    elif kind == "segments":
        content = []
        for segment_id in segments:
            content.append((yield from reading.read_segment(node, segment_id)))
        if not any(content):
            raise InputError(f"{quoted(node)} has nothing drawn in it.")
    else:
        content = yield from reading.read_volume(node, is_mask=kind == "labels")
    for role in OTHER:
        scans[role] = yield from reading.read_volume(pair.scan(role))
    wanted = None
    if kind in ("segments", "labels", "dose") and (request.uncertainty or request.structures):
        wanted = yield from request.read_wanted()
        if request.needs_scans:
            wanted |= {"scans": scans, "changed": (yield from _changed_regions(pair, scans["fixed"].grid))}
    return {
        "wanted": wanted,
        "dose_files": files_of(node) if kind == "dose" else [],
        "kind": kind,
        "content": content,
        "deformation": (yield from read_map(pair.transform, scans["fixed"].grid)),
        "to": request.to,
        "grids": {role: scan.grid for role, scan in scans.items()},
        "names": {role: sequences.described(pair.scan(role)) for role in OTHER},
        "registered": pair.registered_grids,
        "segment_names": [blank.GetName() for blank in segments.values()],
        "dose_method": request.dose_method,
        "source_scan": scans[OTHER[str(request.to)]] if request.dose_method == "energy-mass" else None,
        "settings": Settings().changed(pair.record.get("settings", {})),
    }


def _changed_regions(pair: Pair, grid: Any) -> Steps[Any]:
    """Those that the registration found, in which the bound is wider."""
    made = Registration.of(pair.transform)
    with suppress(reading.EmptySegmentsError):
        if made and (node := made.changed_regions):
            return (yield from reading.read_segments(node, reading.segment_names(node), grid))
    return None


def _markups_like(model: Any, content: Any, name: str, points: Any) -> Any:
    node = output_node(None, model.GetClassName(), name)
    node.CreateDefaultDisplayNodes()
    with slicer.util.NodeModify(node):
        node.CopyContent(content)
        for number, point in enumerate(points.tolist()):
            node.SetNthControlPointPosition(number, *point)
    if model.GetDisplayNode():
        node.GetDisplayNode().CopyContent(model.GetDisplayNode())
        node.SetDisplayVisibility(True)
    return node
