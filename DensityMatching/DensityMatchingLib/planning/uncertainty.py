"""The uncertainty of a carried node or a summed dose: what is asked for, and the nodes that show it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import slicer

from density_matching._host import InputError

from ..registration.request import VOLUME
from ..scene import overlay, reading
from ..scene.reading import class_problem, quoted
from ..scene.tables import chart_node, table_node
from ..scene.writing import output_node, write_volume
from ..worker.exchange import Steps
from .carried import REPORT

SEGMENTATION = ("vtkMRMLSegmentationNode",)
IS_COLOURS = "DensityMatching.UncertaintyColours"
COLOURS = ((0.15, 0.2, 0.55), (0.1, 0.65, 0.6), (1.0, 0.85, 0.1), (0.9, 0.1, 0.1))
CURVES = {"volume_percent": "", "volume_percent_lower": ", lower", "volume_percent_upper": ", upper"}
TITLES = {"segment": "Segment", "structure": "Structure", "volume_ml": "Volume (ml)"}
TITLES |= {"median_mm": "Median (mm)", "p95_mm": "95th percentile (mm)", "max_mm": "Maximum (mm)"}


@dataclass(frozen=True, kw_only=True)
class Wanted:
    uncertainty: bool = True
    error_bound: Any = None  # millimetres, or a volume of them on the fixed scan; without it the map is checked
    structures: Any = None  # a segmentation on the target scan, whose visible segments get histograms

    def uncertainty_problem(self, kind: str) -> str | None:
        if self.error_bound is not None:
            if not self.uncertainty or kind in ("image", "points"):
                return "An error bound serves only the uncertainty of segments, labels and dose"
            if not isinstance(self.error_bound, Real) and (
                problem := class_problem("error_bound", self.error_bound, VOLUME)
                or reading.volume_problem(self.error_bound)
            ):
                return problem
        if self.structures is None:
            return None
        if kind != "dose":
            return "Only a dose has histograms"
        return class_problem("structures", self.structures, SEGMENTATION)

    def read_wanted(self) -> Steps[dict[str, Any]]:
        """`structures` has the name, the colour and the mask of each."""
        bound, structures = self.error_bound, []
        if bound is not None:
            bound = float(bound) if isinstance(bound, Real) else (yield from reading.read_volume(bound))
        if node := self.structures:
            names = reading.segment_names(node)
            for each in reading.visible_segments(node):
                colour = node.GetSegmentation().GetSegment(each).GetColor()
                structures.append([names[each], tuple(colour), (yield from reading.read_segment(node, each))])
            if not structures:
                raise InputError(f"{quoted(node)} has no visible segment; show those that are to get a histogram.")
        return {"is_wanted": self.uncertainty, "bound": bound, "structures": structures}

    @property
    def needs_scans(self) -> bool:
        return self.uncertainty and self.error_bound is None

    @property
    def wanted_nodes(self) -> tuple[Any, ...]:
        return tuple(node for node in (self.error_bound, self.structures) if isinstance(node, slicer.vtkMRMLNode))


def publish_uncertainty(node: Any, result: dict[str, Any]) -> None:
    """`node` refers to all that is added."""
    found, name, added = result["doubt"], node.GetName(), {}
    if found is None:
        return
    measures = result["measures"]["uncertainty"]
    is_dose, unit = "unit" in measures, f" ({measures['unit']})" if measures.get("unit") else ""
    if found["volume"]:
        ending, title = (
            ("uncertainty", f"Dose\nuncertainty{unit}") if is_dose else ("surface bound", "Error\nbound (mm)")
        )
        added["uncertainty"] = _map_node(f"{name} {ending}", found["volume"], title)
    if found["rows"]:
        rows = [{_title(key): value for key, value in row.items() if "_at_" not in key} for row in found["rows"]]
        added["table"] = table_node(f"{name} {'dose metrics' if is_dose else 'surface bounds'}", rows)
    if found["curves"]:
        added["histograms"], added["chart"] = _histogram_nodes(name, found["curves"], result["colours"], f"Dose{unit}")
    for role, each in added.items():
        node.SetNodeReferenceID(f"{REPORT}.{role}", each.GetID())


def _title(key: str) -> str:
    return TITLES.get(key) or key.capitalize().replace("_", ", ")


def _map_node(name: str, volume: Any, title: str) -> Any:
    ramps = slicer.util.getNodesByClass("vtkMRMLProceduralColorNode")
    colours = next((each for each in ramps if each.GetAttribute(IS_COLOURS)), None)
    if colours is None:
        colours = overlay.ramp_node("Uncertainty colours", COLOURS)
        colours.SetAttribute(IS_COLOURS, "1")
        colours.SetHideFromEditors(False)
    node, top = output_node(None, *VOLUME, name), float(np.nanmax(volume.array)) or 1.0
    overlay.set_window(node, top, top / 2)
    node.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    overlay.style_as_map(node, title, "%.3g", 6)
    node.GetDisplayNode().SetInterpolate(False)  # or a surface of one voxel would vanish among the NaN
    write_volume(node, volume)
    return node


def _histogram_nodes(name: str, curves: dict[str, Any], colours: dict[str, Any], dose: str) -> tuple[Any, Any]:
    columns, shades, dashed = {dose: next(iter(curves.values()))["dose"]}, {}, []
    for structure, own in curves.items():
        for key in (key for key in CURVES if key in own):
            column = f"{structure}{CURVES[key]} (%)"
            columns[column], shades[column] = own[key], colours[structure]
            dashed.append(bool(CURVES[key]))
    rows = [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]
    table = table_node(f"{name} histograms", rows)
    chart = chart_node(f"{name} dose-volume histograms", table, dose, shades, "Volume (%)")
    for number, is_dashed in enumerate(dashed):
        series = chart.GetNthPlotSeriesNode(number)
        series.SetMarkerStyle(series.MarkerStyleNone)
        series.SetLineStyle(series.LineStyleDash if is_dashed else series.LineStyleSolid)
    return table, chart
