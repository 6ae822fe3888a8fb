"""Table and chart nodes, and putting them in view."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import slicer
import vtk

from .writing import output_node


def table_node(name: str, rows: Sequence[Mapping[str, Any]]) -> Any:
    """The first row's keys are the columns. None is NaN."""
    node = output_node(None, "vtkMRMLTableNode", name)
    with slicer.util.NodeModify(node):
        for title, first in rows[0].items():
            column = vtk.vtkStringArray() if isinstance(first, str) else vtk.vtkDoubleArray()
            column.SetName(title)
            for row in rows:
                column.InsertNextValue(math.nan if row[title] is None else row[title])
            node.GetTable().AddColumn(column)
        node.SetUseColumnTitleAsColumnHeader(True)
        node.SetLocked(True)
    return node


def chart_node(name: str, table: Any, x: str, curves: Mapping[str, Sequence[float]], y_title: str) -> Any:
    """`curves` has a colour, from 0 to 1, for each column to plot against the column `x`."""
    chart = output_node(None, "vtkMRMLPlotChartNode", name)
    chart.SetTitle(name)
    chart.SetXAxisTitle(x)
    chart.SetYAxisTitle(y_title)
    for column, colour in curves.items():
        series = output_node(None, "vtkMRMLPlotSeriesNode", column)
        series.SetAndObserveTableNodeID(table.GetID())
        series.SetPlotType(slicer.vtkMRMLPlotSeriesNode.PlotTypeScatter)
        series.SetXColumnName(x)
        series.SetYColumnName(column)
        series.SetColor(*colour)
        chart.AddAndObservePlotSeriesNodeID(series.GetID())
    return chart


def show_chart(chart: Any) -> None:
    slicer.modules.plots.logic().ShowChartInLayout(chart)


def show_table(table: Any) -> None:
    if layout := slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLLayoutNode"):
        layout.SetViewArrangement(slicer.modules.tables.logic().GetLayoutWithTable(layout.GetViewArrangement()))
    slicer.app.applicationLogic().GetSelectionNode().SetActiveTableID(table.GetID())
    slicer.app.applicationLogic().PropagateTableSelection()
