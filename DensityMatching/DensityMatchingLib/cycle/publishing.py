"""Putting a breathing cycle's results in the scene."""

import json
from typing import Any

import numpy as np
import slicer
import vtk

from density_matching._host import Landmarks

from ..scene import overlay, placement, sequences
from ..scene.dicom import INSTANCES
from ..scene.geometry import FLIP
from ..scene.segments import write_segments
from ..scene.tables import chart_node, table_node
from ..scene.writing import (
    all_or_nothing,
    name_scans,
    output_node,
    unused_name,
    write_field,
    write_landmarks,
    write_volume,
)
from ..worker.exchange import Steps
from . import display as cycle_display
from .result import LIES_ON, REPORT, ROLES, BreathingCycle
from .tables import CURVES, NUMBER, lung_rows, motion_rows, path_rows, tracks_of, ventilation_rows

CURVE_COLOURS = dict(zip(CURVES, ((0.18, 0.49, 0.86), (0.92, 0.49, 0.06), (0.5, 0.5, 0.5)), strict=True))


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
                sequence.SetName(unused_name(f"{name} {role.replace('jacobians', 'Jacobians')}"))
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
            name_scans(transform, nodes["reference"], images)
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
        "lung_table": ("lungs", lung_rows(record)),
        "motion_table": ("amplitudes", motion_rows(record)),
        "path_table": ("positions", path_rows(record)),
        "ventilation_table": ("ventilation shares (surrogate)", ventilation_rows(record)),
    }
    nodes = {role: table_node(f"{name} {title}", rows) for role, (title, rows) in listed.items() if rows}
    nodes["lung_chart"] = chart_node(
        f"{name} lung curves", nodes["lung_table"], NUMBER, CURVE_COLOURS, "% of the reference phase"
    )
    if tracks := tracks_of(record):
        points, lines, loops = vtk.vtkPoints(), vtk.vtkCellArray(), vtk.vtkPolyData()
        for track in tracks:
            ids = [points.InsertNextPoint(position) for position in (FLIP * track["positions_lps_mm"]).tolist()]
            lines.InsertNextCell(len(ids) + 1, [*ids, ids[0]])
        loops.SetPoints(points)
        loops.SetLines(lines)
        nodes["paths"] = output_node(None, "vtkMRMLModelNode", f"{name} paths")
        nodes["paths"].SetAndObservePolyData(loops)
    return nodes
