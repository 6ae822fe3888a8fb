"""The paper's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._register.intensity import Scan
from .._register.padding import thinned
from .._report.colours import CT, Scale, jacobian_scale
from .._report.figures import PAGE_WIDTH, SMALL, label_plot, new_figure
from .._report.run_plots import energy_and_penalty
from .._report.slices import Cut, add_colour_bar, draw_slice
from .methods import TITLES
from .views import Plane, scan_on

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .comparison import Comparison

BINS, GRID_LINES = 120, 24
DENSEST_SHOWN = 1.4
DIFFERENCE = Scale("Absolute difference (HU)", 0.0, 200.0, "magma")


def figures_of(comparison: Comparison) -> dict[str, Figure]:
    cut, views, anatomy = comparison.cut, comparison.views, comparison.anatomy
    fixed, moving = scan_on(cut, comparison.fixed), scan_on(cut, comparison.moving)
    differences = {"Before": moving} | {TITLES[name]: views[name].deformed for name in ("weighted", "lddmm")}
    return {
        "histograms": _histograms({"Fixed": comparison.fixed, "Moving": comparison.moving}),
        "images": _images(comparison, fixed, moving),
        "differences": _row(cut, {title: np.abs(hu - fixed) for title, hu in differences.items()}, DIFFERENCE),
        "jacobians": _jacobians(comparison, fixed),
        "energy": energy_and_penalty(comparison.levels, comparison.settings, anatomy.density[anatomy.body]),
        "speed": _speed(comparison.record["methods"]),
    }


def _histograms(scans: Mapping[str, Scan]) -> Figure:
    """In the scans' own values, as in the paper, and as volumes, so that different grids compare."""
    figure = new_figure(height=3.0)
    axes = figure.subplots()
    calibrations = [scan.calibration for scan in scans.values()]
    low, high = (
        min(each.value_of(0) for each in calibrations),
        max(each.value_of(DENSEST_SHOWN) for each in calibrations),
    )
    whole_numbers = all(scan.volume.array.dtype.kind in "iu" for scan in scans.values())
    width = (high - low) / BINS
    width = np.ceil(width) if whole_numbers else width  # or bins would hold unequal numbers of values
    edges = np.arange(low - 4.5 * width, high, width)
    for title, scan in scans.items():
        inner = scan.volume.array[scan.box]
        values = thinned(inner, 10**6)
        millilitres = scan.volume.grid.voxel_volume / 1000 * inner.size / values.size
        if scan.padding is not None:
            values = values[~thinned(scan.padding, 10**6)]
        axes.stairs(millilitres * np.histogram(values, edges)[0], edges, label=title, linewidth=1.4, baseline=None)
    axes.set_yscale("log")
    axes.legend(fontsize=SMALL, frameon=False)
    label_plot(axes, "HU" if all(each.air == -1000 for each in calibrations) else "Value", "Volume in each bin (ml)")
    return figure


def _images(comparison: Comparison, fixed: Plane, moving: Plane) -> Figure:
    cut, view = comparison.cut, comparison.views["weighted"]
    planes = {"Moving": moving, "Deformed, mass conserved": view.deformed, "Fixed": fixed, "Deformation": view.deformed}
    figure = _row(cut, planes, CT, with_bar=False)
    step = max(cut.grid.shape) / GRID_LINES
    for coordinate in np.moveaxis(view.origins, -1, 0):
        levels = step * np.arange(np.floor(coordinate.min() / step), coordinate.max() / step + 1)
        figure.axes[-1].contour(coordinate, levels, colors="#ff9d00", linewidths=0.6, linestyles="solid")
    return figure


def _jacobians(comparison: Comparison, fixed: Plane) -> Figure:
    planes = {TITLES[name]: view.jacobian for name, view in comparison.views.items()}
    figure = _row(comparison.cut, planes, jacobian_scale(1.6))
    threshold = comparison.settings.threshold
    if np.nanmin(fixed) < threshold < np.nanmax(fixed):
        for axes in figure.axes[: len(planes)]:
            axes.contour(fixed, [threshold], colors="black", linewidths=0.4, linestyles="solid")
    return figure


def _speed(methods: Mapping[str, Mapping[str, Any]]) -> Figure:
    figure = new_figure(height=1.7)
    axes = figure.subplots()
    rates = [methods[name]["iterations_per_minute"] for name in TITLES]
    bars = axes.barh(list(TITLES.values()), [rate or 0 for rate in rates], color=["C0", "C0", "C1"])
    axes.bar_label(bars, [f"{rate:,.0f}" if rate else "no step taken" for rate in rates], padding=4, fontsize=SMALL)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    label_plot(axes, "Iterations per minute", "")
    axes.grid(False, axis="y")
    return figure


def _row(cut: Cut, planes: Mapping[str, Plane], scale: Scale, *, with_bar: bool = True) -> Figure:
    width, height = cut.size
    figure = new_figure(height=min((PAGE_WIDTH - with_bar) / len(planes) * height / width, 4.5) + 0.4)
    panels = figure.subplots(1, len(planes))
    for axes, (title, values) in zip(panels, planes.items(), strict=True):
        draw_slice(axes, cut, values, scale, title)
    if with_bar:
        add_colour_bar(figure, panels, scale)
    return figure
