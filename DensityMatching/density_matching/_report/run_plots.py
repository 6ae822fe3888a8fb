"""Plots of how a registration ran."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._solvers.penalty import penalty_of
from .._values.settings import Settings
from .figures import SMALL, label_plot, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def energy_and_penalty(levels: Sequence[dict[str, Any]], settings: Settings, density: NDArray[np.float32]) -> Figure:
    """`levels` are those of result.json; `density` holds the values of the body, for the histogram."""
    figure = new_figure(height=2.9)
    energy, penalty = figure.subplots(1, 2)
    done, shrinks = 0, sorted({level["shrink"] for level in levels}, reverse=True)
    labels = {shrink: "Full size" if shrink == 1 else f"1/{shrink} size" for shrink in shrinks}
    for level in levels:
        values = np.array(level["energy"], dtype=float)
        if values.size and values[0] > 0:  # each pass sums over its own voxels, so only ratios compare
            colour, label = f"C{shrinks.index(level['shrink'])}", labels.pop(level["shrink"], None)
            energy.plot(done + np.arange(values.size), values / values[0], color=colour, label=label)
            done += values.size
    if done:
        energy.legend(fontsize=SMALL, frameon=False)
    energy.set_ylim(bottom=0)
    label_plot(energy, "Iteration", "Share of the pass's first value", "Energy")

    hu = np.linspace(-1000, 600, 321)
    histogram = penalty.inset_axes((0, 0, 1, 1), sharex=penalty, zorder=0)
    histogram.stairs(np.sqrt(np.histogram(1000 * density - 1000, hu[::4])[0]), hu[::4], fill=True, color="0.85")
    histogram.set_axis_off()
    penalty.plot(hu, penalty_of(hu / 1000 + 1, settings), color="C3")
    penalty.set_ylim(bottom=0)
    label_plot(penalty, "HU", "Penalty f", "Resistance to volume change")
    return figure
