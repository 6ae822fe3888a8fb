"""A node that was carried to a scan, or a dose that was summed on one."""

import json
from dataclasses import dataclass
from typing import Any

import slicer

from density_matching._host import Volume

from ..cycle.result import LIES_ON
from ..scene import overlay
from ..scene.tables import show_chart
from ..scene.writing import output_node, write_volume

REPORT = "DensityMatching.Carried"  # attribute: JSON with the summary, warnings and measures
PHASE = "DensityMatching.Phase"  # attribute: the index value that its scan showed, if that is a proxy
IS_DOSE = "DicomRtImport.DoseVolume"  # SlicerRT's attribute


@dataclass(frozen=True)
class Carried:
    node: Any
    scan: Any  # on which it lies; None if that has been deleted
    summary: list[str]
    warnings: list[str]
    measures: dict[str, Any]

    @classmethod
    def of(cls, node: Any) -> "Carried | None":
        """Also after the scene was saved and loaded."""
        if node is None or not node.GetAttribute(REPORT):
            return None
        report = json.loads(node.GetAttribute(REPORT))
        return cls(node, node.GetNodeReference(LIES_ON), report["summary"], report["warnings"], report["measures"])

    @property
    def uncertainty(self) -> Any:
        """A volume: how far a dose may be off, or the bound in mm on the segments' surfaces. Like the rest, or None."""
        return self.node.GetNodeReference(f"{REPORT}.uncertainty")

    @property
    def table(self) -> Any:
        """A row for each segment's surface, or for each structure's dose."""
        return self.node.GetNodeReference(f"{REPORT}.table")

    @property
    def histograms(self) -> Any:
        return self.node.GetNodeReference(f"{REPORT}.histograms")

    @property
    def chart(self) -> Any:
        return self.node.GetNodeReference(f"{REPORT}.chart")

    def show(self) -> None:
        if self.chart is not None:
            show_chart(self.chart)
        if self.scan is not None:
            is_scalar = self.node.GetClassName() == "vtkMRMLScalarVolumeNode"
            overlay.show(self.scan, self.node if is_scalar else self.uncertainty, 0.5)
            if self.node.IsA("vtkMRMLLabelMapVolumeNode"):
                slicer.util.setSliceViewerLayers(label=self.node)


def as_carried(node: Any, scan: Any, heading: str, result: dict[str, Any], phase: str | None = None) -> Carried:
    node.SetAttribute(PHASE, phase)
    report = {"summary": [heading, *result["summary"]], "warnings": result["warnings"], "measures": result["measures"]}
    node.SetAttribute(REPORT, json.dumps({"format_version": 1} | report))
    node.SetNodeReferenceID(LIES_ON, scan.GetID())
    return Carried(node, scan, **report)


def volume_like(model: Any, name: str, volume: Volume) -> Any:
    """A new node of the model's class, with its window and colours."""
    node = output_node(None, model.GetClassName(), name)
    node.CreateDefaultDisplayNodes()
    if display := model.GetDisplayNode():
        node.GetDisplayNode().CopyContent(display)
        node.GetDisplayNode().SetAndObserveColorNodeID(display.GetColorNodeID())
    node.SetAttribute(IS_DOSE, model.GetAttribute(IS_DOSE))
    write_volume(node, volume)
    return node
