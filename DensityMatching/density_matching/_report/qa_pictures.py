"""The pictures of a quality check."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._qa.automatic.lattices import box_of
from .._qa.bound import OUTSIDE_BODY, REASONS
from .._qa.check import Check
from .._qa.findings import OUTSIDE
from .._qa.places import Place
from .._values.grid import Grid
from .._values.volume import Volume
from .colours import DIFFERENCE, Scale, brightness, in_two_colours, jacobian_scale, size_scale
from .figures import DOTS_PER_INCH, PAGE_WIDTH, SMALL, new_figure
from .slices import PLANES, Cut, add_colour_bar, letter_edges, overlay_colours

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plane = NDArray[np.float32]
Colours = NDArray[np.floating]  # (rows, columns, channels), from 0 to 1
CLOSE_UP = 24  # voxels on each side of a place
GRID_LINES = 28
LEFT, TOP, GAP, BAR, LEGEND = 0.3, 0.3, 0.06, 0.95, 0.5  # inches
GRID_STYLE: dict[str, Any] = {"colors": "#ff9d00", "linewidths": 0.6}
MARK_STYLE: dict[str, Any] = {"marker": "o", "markersize": 38, "markerfacecolor": "none", "markeredgecolor": "cyan"}


@dataclass(frozen=True)
class Row:
    """Three planes of one thing. A colour bar goes with it if it has a scale."""

    title: str
    paint: Callable[[Cut], Colours]
    scale: Scale | None = None
    lines: Callable[[Cut], list[Any]] | None = None  # through (x, y) in the cut's pixels


class Pictures:
    def __init__(self, check: Check) -> None:
        self.check, self.comparison = check, check.comparison
        comparison, grid = self.comparison, self.comparison.grid
        self._fixed, self._body = comparison.fixed.hu, Volume(comparison.body, grid)
        self._over = grid.cropped(box_of(comparison.body) or [slice(None)] * 3)
        self._centre = _within_a_lung(comparison.lungs if comparison.lungs.any() else comparison.body, grid)
        # Most pictures show the same three planes.
        self._scan, self._in_body = cache(self._sample_scan), cache(self._sample_body)
        self._moving = cache(self._sample_moving)

    def bound(self) -> Figure:
        """The bound on the error and why it is wide, through the first place that is outside tolerance if any."""
        from matplotlib.patches import Patch

        bound = self.check.assessment.bound
        colours = np.array([(0, 0, 0, 0), *((*colour, 0.6) for _, colour in REASONS.values())])

        def why(cut: Cut) -> Colours:
            reasons = Volume(bound.reasons, bound.grid).sample(cut.grid.points()[0], nearest=True)
            reasons[~self._in_body(cut) | (reasons == OUTSIDE_BODY)] = 0
            return self._over_scan(cut, colours[reasons])

        scale = Scale("95 % bound (mm)", 0.0, round(2.4 * bound.wide, 1), "inferno")
        rows = [self._map("Error bound", lambda cut: cut.of(bound.volume), scale), Row("Why it is wide", why)]
        legend = [Patch(color=colour, label=name) for key, (name, colour) in REASONS.items() if key != OUTSIDE_BODY]
        failed = [place.position_lps_mm for place in self.check.places if place.status == OUTSIDE]
        return self._figure(rows, mark=failed[0] if failed else None, legend=legend)

    def overlay(self) -> Figure:
        return self._figure([self._two_colours("Before", warp=False), self._two_colours("After", warp=True)])

    def difference(self) -> Figure:
        def row(title: str, warp: bool) -> Row:
            return self._map(title, lambda cut: self._moving(cut, warp) - self._scan(cut), DIFFERENCE, 1.0)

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
        return self._figure([size, Row("Deformed grid", self._grey, lines=self._grid_lines)])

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

    def _figure(
        self, rows: Sequence[Row], over: Grid | None = None, mark: ArrayLike | None = None, legend: Sequence[Any] = ()
    ) -> Figure:
        """Laid out by hand, and without `Axes`: a layout engine, or their ticks, take longer than all the drawing."""
        from matplotlib.collections import LineCollection
        from matplotlib.lines import Line2D
        from matplotlib.transforms import Affine2D

        width = PAGE_WIDTH if over is None else 0.72 * PAGE_WIDTH
        cuts = [Cut.through(over or self._over, plane, self._centre if mark is None else mark) for plane in PLANES]
        ratios = np.array([cut.size[0] / cut.size[1] for cut in cuts])
        has_bar = any(row.scale for row in rows)
        tall = min((width - LEFT - 3 * GAP - BAR * has_bar) / ratios.sum(), 3.6)
        height = TOP + len(rows) * (tall + GAP) + LEGEND * bool(legend)
        figure = new_figure(width, height)
        figure.set_layout_engine("none")
        figure.suppressComposite = True  # or each panel is copied into a picture as large as the figure
        lefts = LEFT + np.cumsum([0, *(tall * ratios + GAP)])

        inches = figure.dpi_scale_trans
        for number, row in enumerate(rows):
            bottom = height - TOP - number * (tall + GAP) - tall
            for cut, left, ratio in zip(cuts, lefts, ratios, strict=False):
                panel = Affine2D().scale(tall * ratio, tall).translate(left, bottom) + inches
                pixels = Affine2D().translate(0.5, 0.5).scale(*np.divide(1, cut.grid.shape[:0:-1])) + panel
                picture = _enlarged(row.paint(cut), round(tall * DOTS_PER_INCH), round(tall * ratio * DOTS_PER_INCH))
                figure.figimage(picture, round(left * DOTS_PER_INCH), round(bottom * DOTS_PER_INCH), origin="lower")
                letter_edges(figure, panel, cut)
                if row.lines:
                    figure.add_artist(LineCollection(row.lines(cut), transform=pixels, **GRID_STYLE))
                if mark is not None:
                    figure.add_artist(Line2D(*cut.place(mark)[:, None], transform=pixels, **MARK_STYLE))
                if not number:
                    top = left + tall * ratio / 2, bottom + tall + 0.08
                    figure.text(*top, cut.plane.capitalize(), transform=inches, ha="center", fontsize=SMALL + 1)
            middle = (bottom + tall / 2) / height
            figure.text(LEFT / 2 / width, middle, row.title, rotation=90, ha="center", va="center", fontsize=SMALL + 1)
            if row.scale:
                bar = (lefts[-1] + GAP) / width, (bottom + 0.05 * tall) / height, 0.12 / width, 0.9 * tall / height
                add_colour_bar(figure, None, row.scale, figure.add_axes(bar))
        if legend:
            figure.legend(handles=legend, loc="lower center", ncols=2, fontsize=SMALL, frameon=False)
        return figure

    def _sample_scan(self, cut: Cut) -> Plane:
        return cut.of(self._fixed)

    def _sample_body(self, cut: Cut) -> NDArray[np.bool_]:
        return cut.of(self._body) > 0

    def _sample_moving(self, cut: Cut, warp: bool) -> Plane:
        points = cut.grid.points()[0]
        return 1000 * self.comparison.moving_at(self.comparison.field.map_points(points) if warp else points) - 1000

    def _grey(self, cut: Cut) -> Colours:
        return brightness(self._scan(cut))[..., None].repeat(3, axis=-1)

    def _over_scan(self, cut: Cut, colours: Colours) -> Colours:
        return colours[..., 3:] * colours[..., :3] + (1 - colours[..., 3:]) * self._grey(cut)

    def _two_colours(self, title: str, *, warp: bool) -> Row:
        def paint(cut: Cut) -> Colours:
            fixed = self._scan(cut)
            return in_two_colours(fixed, np.where(np.isnan(fixed), np.nan, self._moving(cut, warp)))

        return Row(title, paint)

    def _map(self, title: str, values_on: Callable[[Cut], Any], scale: Scale, opacity: float = 0.75) -> Row:
        def paint(cut: Cut) -> Colours:
            values = np.where(self._in_body(cut), values_on(cut), np.nan)
            return self._over_scan(cut, overlay_colours(values, scale, opacity))

        return Row(title, paint, scale)

    def _jacobian(self) -> Row:
        def values_on(cut: Cut) -> Plane:
            smooth, nearest = cut.of(self.check.jacobian), cut.of(self.check.jacobian, nearest=True)
            return np.where(self.comparison.field.reaches(cut.grid)[0], np.where(nearest <= 0, nearest, smooth), np.nan)

        return self._map("Jacobian", values_on, jacobian_scale())

    def _inconsistency(self) -> Row:
        errors, limit = self.check.inconsistency, self.check.tolerances.inverse_consistency_mm
        assert errors is not None
        return self._map("There and back", lambda cut: cut.of(errors), size_scale("Error (mm)", 2 * (limit or 1)))

    def _grid_lines(self, cut: Cut) -> list[Any]:
        from contourpy import contour_generator  # comes with Matplotlib

        if min(cut.grid.shape[1:]) < 2:
            return []
        lines: list[Any] = []
        mapped = cut.place(self.comparison.field.map_points(cut.grid.points()[0]))
        step = np.max(np.array(self._over.shape) * self._over.spacing) / GRID_LINES / cut.grid.spacing[0]
        for coordinate in np.moveaxis(mapped, -1, 0):
            contours = contour_generator(z=coordinate, line_type="Separate")
            for level in step * np.arange(np.floor(coordinate.min() / step), coordinate.max() / step + 1)[:200]:
                lines.extend(contours.lines(level))
        return lines


def _enlarged(colours: Colours, height: int, width: int) -> NDArray[np.uint8]:
    picture = np.rint(255 * colours).astype(np.uint8)
    for axis, dots in enumerate((max(height, 1), max(width, 1))):
        picture = picture.take(((np.arange(dots) + 0.5) * picture.shape[axis] / dots).astype(int), axis)
    return picture


def _within_a_lung(lungs: NDArray[np.bool_], grid: Grid) -> NDArray[np.float64]:
    """The middle of the lungs would put the sagittal plane between them."""
    points = grid.to_points(np.argwhere(lungs))
    return np.array([np.percentile(points[:, 0], 25), *np.median(points[:, 1:], axis=0)])
