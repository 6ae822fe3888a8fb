"""A breathing cycle's results in the scene."""

import json
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import slicer
import vtk

from density_matching._values.landmarks import Landmarks

from . import cycle_tables
from .scene import cycle_display, overlay, placement, sequences
from .scene.dicom import INSTANCES
from .scene.geometry import FLIP
from .scene.segments import write_segments
from .scene.tables import chart_node, table_node
from .scene.writing import _unused, all_or_nothing, output_node, write_field, write_landmarks, write_volume
from .worker.exchange import Steps

REPORT = "DensityMatching.Cycle"  # attribute of the sequence of transforms: JSON with the summary and the record
LIES_ON = "DensityMatching.LiesOn"  # a node's reference to the scan on which we put it
CURVE_COLOURS = dict(zip(cycle_tables.CURVES, ((0.18, 0.49, 0.86), (0.92, 0.49, 0.06), (0.5, 0.5, 0.5)), strict=True))


@dataclass(frozen=True)
class BreathingCycle:
    """A node is None if nothing called for it, or if it has been deleted. `transforms` refers to all the others."""

    transforms: Any
    summary: list[str]
    record: dict[str, Any]  # as in cycle.json, with index values for labels, and each phase's `grid`
    images: Any = None  # the input
    reference: Any = None
    jacobians: Any = None
    segments: Any = None
    points: Any = None
    paths: Any = None
    itv: Any = None
    mid_position: Any = None
    mid_position_segments: Any = None
    ventilation: Any = None
    lung_table: Any = None
    lung_chart: Any = None
    motion_table: Any = None
    path_table: Any = None
    ventilation_table: Any = None

    @classmethod
    def of(cls, transforms: Any) -> "BreathingCycle | None":
        """The result that a sequence of transforms holds, if any; also after the scene was saved and loaded."""
        if transforms is None or not transforms.GetAttribute(REPORT):
            return None
        report = json.loads(transforms.GetAttribute(REPORT))
        nodes = {role: transforms.GetNodeReference(f"{REPORT}.{role}") for role in ROLES}
        return cls(transforms, report["summary"], report["record"], **nodes)

    @property
    def phases(self) -> list[str]:
        return [phase["label"] for phase in self.record["phases"]]

    @property
    def grids(self) -> dict[str, Any]:
        """Where each phase lay when it was registered."""
        return {phase["label"]: phase["grid"] for phase in self.record["phases"]}

    @property
    def warnings(self) -> list[str]:
        return self.record["warnings"]

    @property
    def browser(self) -> Any:
        return sequences.browser_of(self.transforms)

    def proxy(self, role: str) -> Any:
        """The node that shows the current phase of "images", "transforms", "jacobians", "segments" or "points"."""
        sequence, browser = getattr(self, role), self.browser
        return browser.GetProxyNode(sequence) if sequence and browser else None

    def delete(self) -> None:
        """All but the images and their browser."""
        if (images := self.proxy("images")) and placement.result_above(images) is self.proxy("transforms"):
            placement.take_from_under(images)
        nodes = [self.proxy(role) for role in ("transforms", "jacobians", "segments", "points")]
        if chart := self.lung_chart:
            nodes += [chart.GetNthPlotSeriesNode(number) for number in range(chart.GetNumberOfPlotSeriesNodes())]
        own = [getattr(self, role) for role in (*ROLES, "transforms") if role != "images"]
        if browser := self.browser:
            with slicer.util.NodeModify(browser):
                for sequence in (node for node in own if node and node.IsA(*sequences.SEQUENCE)):
                    if browser.IsSynchronizedSequenceNodeID(sequence.GetID()):
                        browser.RemoveSynchronizedSequenceNode(sequence.GetID())
        for node in (*nodes, *own):
            if node and node.GetScene():
                slicer.mrmlScene.RemoveNode(node)


ROLES = tuple(entry.name for entry in fields(BreathingCycle) if entry.default is None)


class Publisher:
    """The sequences are large, so they are filled outside the scene, a phase at a time, and then added at once."""

    def __init__(self, images: Any) -> None:
        self.segments: dict[str, Any] = {}  # those that are followed, as `blanks_of` gives them
        self._images = images

    def prepare(self, result: dict[str, Any]) -> Steps[dict[str, Any]]:
        record = result["record"]
        wanted = {"transforms": True, "jacobians": True, "segments": self.segments, "points": record["points"]}
        made = {role: sequences.new_sequence(self._images) for role, is_wanted in wanted.items() if is_wanted}
        for number, value in enumerate(phase["label"] for phase in record["phases"]):
            phase = result["phases"].pop(0)
            # Slicer loads the items as this class, and would replace a proxy of another, references and all.
            write_field(sequences.new_item(made["transforms"], "vtkMRMLTransformNode", value), phase["deformation"])
            yield None
            write_volume(sequences.new_item(made["jacobians"], "vtkMRMLScalarVolumeNode", value), phase["jacobian"])
            yield None
            if self.segments:
                item = sequences.new_item(made["segments"], "vtkMRMLSegmentationNode", value)
                write_segments(item, self.segments, phase["segments"])
            if points := record["points"]:
                positions = np.array([point["positions_lps_mm"][number] for point in points])
                item = sequences.new_item(made["points"], "vtkMRMLMarkupsFiducialNode", value)
                write_landmarks(item, Landmarks(positions, tuple(point["name"] for point in points)))
                item.SetLocked(True)
        return result | {"sequences": made}

    def publish(self, result: dict[str, Any]) -> BreathingCycle:
        name, made, record = self._images.GetName(), result.pop("sequences"), result["record"]
        transforms = made["transforms"]
        with all_or_nothing():
            for role, sequence in made.items():
                sequence.SetName(_unused(f"{name} {role.replace('jacobians', 'Jacobians')}"))
                slicer.mrmlScene.AddNode(sequence)
            images = sequences.play_together(self._images, ()).GetProxyNode(self._images)
            nodes = {"images": self._images, **made, **self._still_images(result, images), **_tables(name, record)}
            for role in ROLES:
                if role in nodes:
                    transforms.SetNodeReferenceID(f"{REPORT}.{role}", nodes[role].GetID())
            report = {"format_version": 1, "summary": result["summary"], "record": record}
            transforms.SetAttribute(REPORT, json.dumps(report))
            # Only now, since every change to a sequence makes its browser copy all the proxies again.
            browser = sequences.play_together(self._images, made.values())
            transform = browser.GetProxyNode(transforms)
            # A proxy takes its attributes from the phase that it shows, but keeps its references.
            transform.SetNodeReferenceID(placement.IS_RESULT, transforms.GetID())
            transform.SetNodeReferenceID("spatialRegistrationFixed", nodes["reference"].GetID())
            transform.SetNodeReferenceID("spatialRegistrationMoving", images.GetID())
            for node in (browser.GetProxyNode(made["jacobians"]), nodes.get("ventilation"), nodes.get("itv")):
                if node:
                    node.SetNodeReferenceID(LIES_ON, nodes["reference"].GetID())
            for role in made.keys() & {"segments", "points"}:
                browser.GetProxyNode(made[role]).SetNodeReferenceID(LIES_ON, images.GetID())
            cycle = BreathingCycle.of(transforms)
            assert cycle
            cycle_display.style(cycle, result["ventilation_top"])
        cycle_display.show(cycle, "motion")
        return cycle

    def _still_images(self, result: dict[str, Any], model: Any) -> dict[str, Any]:
        name, reference = self._images.GetName(), result["record"]["reference"]
        titles = {
            "reference": f"reference (phase {reference})",
            "mid_position": "mid-position",
            "ventilation": "ventilation (surrogate)",
        }
        nodes = {}
        for role, title in titles.items():
            if result[role]:
                nodes[role] = output_node(None, "vtkMRMLScalarVolumeNode", f"{name} {title}")
                overlay.style_like(nodes[role], model)
                write_volume(nodes[role], result[role])
        if item := self._images.GetDataNodeAtValue(reference, True):
            nodes["reference"].SetAttribute(INSTANCES, item.GetAttribute(INSTANCES))
        for role, title, suffix in (("itv", "ITV", " ITV"), ("mid_position_segments", "mid-position segments", "")):
            if result[role]:
                nodes[role] = output_node(None, "vtkMRMLSegmentationNode", f"{name} {title}")
                nodes[role].CreateDefaultDisplayNodes()
                write_segments(nodes[role], self.segments, result[role], suffix)
        return nodes


def _tables(name: str, record: dict[str, Any]) -> dict[str, Any]:
    listed = {
        "lung_table": ("lungs", cycle_tables.lung_rows(record)),
        "motion_table": ("amplitudes", cycle_tables.motion_rows(record)),
        "path_table": ("positions", cycle_tables.path_rows(record)),
        "ventilation_table": ("ventilation shares (surrogate)", cycle_tables.ventilation_rows(record)),
    }
    nodes = {role: table_node(f"{name} {title}", rows) for role, (title, rows) in listed.items() if rows}
    nodes["lung_chart"] = chart_node(
        f"{name} lung curves", nodes["lung_table"], cycle_tables.NUMBER, CURVE_COLOURS, "% of the reference phase"
    )
    if tracks := cycle_tables.tracks_of(record):
        points, lines, loops = vtk.vtkPoints(), vtk.vtkCellArray(), vtk.vtkPolyData()
        for track in tracks:
            ids = [points.InsertNextPoint(position) for position in (FLIP * track["positions_lps_mm"]).tolist()]
            lines.InsertNextCell(len(ids) + 1, [*ids, ids[0]])
        loops.SetPoints(points)
        loops.SetLines(lines)
        nodes["paths"] = output_node(None, "vtkMRMLModelNode", f"{name} paths")
        nodes["paths"].SetAndObservePolyData(loops)
    return nodes
