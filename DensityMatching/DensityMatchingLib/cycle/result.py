"""A breathing cycle's results in the scene."""

import json
from dataclasses import dataclass, fields
from typing import Any

import slicer

from ..scene import placement, sequences

REPORT = "DensityMatching.Cycle"  # attribute of the sequence of transforms: JSON with the summary and the record
LIES_ON = "DensityMatching.LiesOn"  # a node's reference to the scan on which we put it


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
