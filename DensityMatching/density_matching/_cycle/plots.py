"""The pictures of a cycle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._report.colours import CT, size_scale
from .._report.figures import SMALL, label_plot, new_figure
from .._report.slices import add_colour_bar, draw_overlay, draw_slice, three_planes
from .._values.volume import Volume
from .motion import Track
from .survey import Survey
from .ventilation import Ventilation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_TRACKS = 8  # with names; further ones are drawn in grey


def lung_plot(surveys: Sequence[Survey]) -> Figure:
    """The three axes span the same share of their means, so that a flat line is a conserved quantity."""
    volume, mass = np.array([(survey.lung_volume, survey.lung_mass) for survey in surveys]).T
    series = {"Lung volume": ("ml", volume), "Mean lung density": ("g/ml", mass / volume), "Lung mass": ("g", mass)}
    span = 1.15 * max(0.01, *(np.abs(values / values.mean() - 1).max() for _, values in series.values()))
    figure = new_figure()
    for axes, (title, (unit, values)) in zip(figure.subplots(1, 3), series.items(), strict=True):
        axes.plot(values, "o-", markersize=4)
        axes.set_ylim(values.mean() * (1 - span), values.mean() * (1 + span))
        _label(axes, [survey.label for survey in surveys], unit, title)
    return figure


def motion_plot(tracks: Sequence[Track], labels: Sequence[str]) -> Figure:
    figure = new_figure(height=3.4)
    row = figure.subplots(1, 3, sharey=True)
    by_size = sorted(tracks, key=lambda track: -track.amplitude)
    for axis, (axes, title) in enumerate(zip(row, ("To the left", "To the back", "To the head"), strict=True)):
        offsets = [track.positions[:, axis] - track.positions[:, axis].mean() for track in by_size]
        if others := offsets[MOST_TRACKS:]:
            axes.plot(np.transpose(others), color="0.8", linewidth=0.8)
        lines = [axes.plot(each, "o-", markersize=3)[0] for each in offsets[:MOST_TRACKS]]
        _label(axes, labels, "" if axis else "mm from the mean position", title)
    names = [f"{track.name[:24]}: {track.amplitude:.1f} mm" for track in by_size[:MOST_TRACKS]]
    for text in figure.legend(lines, names, loc="outside right upper", fontsize=SMALL, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure


def ventilation_plot(reference: Volume, found: Ventilation) -> Figure:
    figure, lungs = new_figure(height=3.0), found.lungs
    scale = size_scale("Relative volume change", float(np.percentile(found.map.array[lungs.array], 98)))
    # The middle of both lungs lies between them, so the sagittal cut goes through the widest part of one.
    points = lungs.grid.to_points(np.argwhere(lungs.array)[::11])
    counts, edges = np.histogram(points[:, 0], 16)
    through = [edges[counts.argmax() : counts.argmax() + 2].mean(), *points[:, 1:].mean(axis=0)]
    cuts, axes = three_planes(figure, reference.grid, through)
    for cut, each in zip(cuts, axes[0], strict=True):
        draw_slice(each, cut, cut.of(reference), CT)
        draw_overlay(each, cut, np.where(cut.of(lungs) > 0, cut.of(found.map, nearest=True), np.nan), scale, 0.85)
    add_colour_bar(figure, axes, scale)
    figure.suptitle("Ventilation surrogate: growth from exhale to inhale", fontsize=SMALL + 1)
    return figure


def _label(axes: Axes, labels: Sequence[str], unit: str, title: str) -> None:
    label_plot(axes, "Phase", unit, title)
    axes.set_xticks(range(len(labels)), [label[-14:] for label in labels], rotation=90, parse_math=False)
