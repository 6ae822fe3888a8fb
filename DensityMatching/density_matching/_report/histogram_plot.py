"""Dose-volume histograms with their bands."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._apply.histograms import Histogram
from .figures import SMALL, label_plot, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TOGETHER = 6  # more bands than this would hide one another


def histogram_plot(histograms: Sequence[Histogram], unit: str | None, bound: str | None) -> Figure:
    """`bound` says in words what the bands rest on."""
    groups = [histograms[start : start + MOST_TOGETHER] for start in range(0, len(histograms), MOST_TOGETHER)]
    figure = new_figure(height=0.6 + 3.6 * len(groups))
    for axes, group in zip(figure.subplots(len(groups), squeeze=False)[:, 0], groups, strict=True):
        lines = [axes.plot(each.doses, each.percent[0], linewidth=1.6)[0] for each in group]
        for each, line in zip(group, lines, strict=True):
            if len(each.percent) > 1:
                axes.fill_between(each.doses, *each.percent[1:], color=line.get_color(), alpha=0.22, linewidth=0)
        names = [f"{each.name[:28]}, {each.millilitres:.{1 if each.millilitres < 100 else 0}f} ml" for each in group]
        legend = axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), fontsize=SMALL, frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        axes.set(xlim=(0, group[0].doses[-1]), ylim=(0, 102))
        label_plot(axes, f"Dose ({unit or 'in the unit of the input'})", "Volume with at least that dose (%)")
    bands = f"Bands: every voxel at its least and its greatest dose\nwithin {bound}" if bound else "No bands: no bound"
    figure.suptitle(bands, fontsize=SMALL + 1, parse_math=False)
    return figure
