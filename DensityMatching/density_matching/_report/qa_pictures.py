"""The pictures of a quality check."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .._qa.check import Check
from .._qa.places import Place
from .._values.grid import Grid
from .._values.volume import Volume
from .colours import CT, Scale, jacobian_scale, size_scale
from .figures import PAGE_WIDTH, SMALL, new_figure
from .slices import Cut, add_colour_bar, draw_overlay, draw_slice, three_planes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Plane = NDArray[np.float32]
CLOSE_UP = 24  # voxels on each side of a place
GRID_LINES = 28
DIFFERENCE = Scale("Moving − fixed (HU)", -400.0, 400.0, "PuOr")  # orange is fixed throughout


@dataclass(frozen=True)
class Row:
    """Three planes of one thing. A colour bar goes with it if it has a scale."""

    title: str
    draw: Callable[[Axes, Cut], None]
    scale: Scale | None = None


class Pictures:
    def __init__(self, check: Check) -> None:
        self.check, self.comparison = check, check.comparison
        comparison, grid = self.comparison, self.comparison.grid
        self._fixed, self._body = comparison.fixed.hu, Volume(comparison.body, grid)
        self._over = grid.cropped(ndimage.find_objects(comparison.body.view(np.uint8))[0])
        self._centre = _within_a_lung(comparison.lungs if comparison.lungs.any() else comparison.body, grid)

    def overlay(self) -> Figure:
        return self._figure([self._two_colours("Before", warp=False), self._two_colours("After", warp=True)])

    def difference(self) -> Figure:
        def row(title: str, warp: bool) -> Row:
            return self._map(title, lambda cut: self._moving(cut, warp) - cut.of(self._fixed), DIFFERENCE, 1.0)

        return self._figure([row("Before", False), row("After", True)])

    def jacobian(self) -> Figure:
        return self._figure([self._jacobian()])

    def displacement(self) -> Figure:
        field, comparison = self.comparison.field, self.comparison
        points = comparison.grid.to_points(np.argwhere(comparison.body)[::23])
        scale = size_scale(
            "Displacement (mm)", np.percentile(np.linalg.norm(field.map_points(points) - points, axis=1), 99.9)
        )
        size = self._map("Displacement", lambda cut: np.linalg.norm(field.components_on(cut.grid)[:, 0], axis=0), scale)
        return self._figure([size, Row("Deformed grid", self._draw_grid)])

    def inconsistency(self) -> Figure:
        return self._figure([self._inconsistency()])

    def place(self, place: Place) -> Figure:
        """A close-up of the two scans, and of the map that shows what was found."""
        rows = [self._two_colours("After", warp=True)]
        if place.kind not in ("residual", "change"):
            rows.append(self._inconsistency() if place.kind == "inconsistency" else self._jacobian())
        edge = self.comparison.grid.voxel_volume ** (1 / 3)
        around = Grid.of(2 * CLOSE_UP + 1, edge, np.array(place.position_lps_mm) - CLOSE_UP * edge)
        return self._figure(rows, around, place.position_lps_mm)

    def _figure(self, rows: Sequence[Row], over: Grid | None = None, mark: ArrayLike | None = None) -> Figure:
        width = PAGE_WIDTH if over is None else 0.72 * PAGE_WIDTH
        figure = new_figure(width)
        cuts, axes = three_planes(figure, over or self._over, self._centre if mark is None else mark, len(rows))
        row_height = (width - 1.2 * any(row.scale for row in rows)) / sum(cut.size[0] / cut.size[1] for cut in cuts)
        figure.set_figheight(len(rows) * min(row_height, 3.6) + 0.35)
        for row, panels in zip(rows, axes, strict=True):
            for cut, panel in zip(cuts, panels, strict=True):
                row.draw(panel, cut)
                panel.set_title(cut.plane.capitalize() if row is rows[0] else "", fontsize=SMALL + 1)
                if mark is not None:
                    panel.plot(*cut.place(mark), "o", markersize=38, markerfacecolor="none", markeredgecolor="magenta")
            panels[0].set_ylabel(row.title, fontsize=SMALL + 1)
            if row.scale:
                add_colour_bar(figure, panels, row.scale)
        return figure

    def _moving(self, cut: Cut, warp: bool) -> Plane:
        points = cut.grid.points()[0]
        return 1000 * self.comparison.moving_at(self.comparison.field.map_points(points) if warp else points) - 1000

    def _two_colours(self, title: str, *, warp: bool) -> Row:
        def draw(axes: Axes, cut: Cut) -> None:
            fixed = cut.of(self._fixed)
            draw_slice(axes, cut, fixed, CT)
            # The root lifts the faint vessels, which are what there is to compare in a lung.
            ours, theirs = (
                np.clip((np.nan_to_num(hu, nan=CT.low) - CT.low) / (CT.high - CT.low), 0, 1) ** 0.7
                for hu in (fixed, np.where(np.isnan(fixed), np.nan, self._moving(cut, warp)))
            )
            axes.images[0].set_data(np.stack([ours, (ours + theirs) / 2, theirs], axis=-1))

        return Row(title, draw)

    def _map(self, title: str, values_on: Callable[[Cut], Any], scale: Scale, opacity: float = 0.75) -> Row:
        def draw(axes: Axes, cut: Cut) -> None:
            draw_slice(axes, cut, cut.of(self._fixed), CT)
            draw_overlay(axes, cut, np.where(cut.of(self._body) > 0, values_on(cut), np.nan), scale, opacity)

        return Row(title, draw, scale)

    def _jacobian(self) -> Row:
        def values_on(cut: Cut) -> Plane:
            smooth, nearest = cut.of(self.check.jacobian), cut.of(self.check.jacobian, nearest=True)
            return np.where(self.comparison.field.reaches(cut.grid)[0], np.where(nearest <= 0, nearest, smooth), np.nan)

        return self._map("Jacobian", values_on, jacobian_scale())

    def _inconsistency(self) -> Row:
        errors, limit = self.check.inconsistency, self.check.tolerances.inverse_consistency_mm
        assert errors is not None
        return self._map("There and back", lambda cut: cut.of(errors), size_scale("Error (mm)", 2 * (limit or 1)))

    def _draw_grid(self, axes: Axes, cut: Cut) -> None:
        draw_slice(axes, cut, cut.of(self._fixed), CT)
        points = cut.grid.points()[0]
        mapped = cut.place(self.comparison.field.map_points(points))
        step = np.max(np.array(self._over.shape) * self._over.spacing) / GRID_LINES / cut.grid.spacing[0]
        for coordinate in np.moveaxis(mapped, -1, 0):
            levels = step * np.arange(np.floor(coordinate.min() / step), coordinate.max() / step + 1)
            if min(coordinate.shape) > 1:
                axes.contour(coordinate, levels[:200], colors="#ff9d00", linewidths=0.6, linestyles="solid")


def _within_a_lung(lungs: NDArray[np.bool_], grid: Grid) -> NDArray[np.float64]:
    """The middle of the lungs would put the sagittal plane between them."""
    points = grid.to_points(np.argwhere(lungs))
    return np.array([np.percentile(points[:, 0], 25), *np.median(points[:, 1:], axis=0)])
