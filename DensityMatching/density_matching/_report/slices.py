"""Slices in the radiological convention, as Slicer shows them, however the volume is stored or tilted.

cut = Cut.through(scan.grid, "coronal", point)
draw_slice(axes, cut, cut.of(scan), CT)
draw_overlay(axes, cut, cut.of(jacobian), jacobian_scale())
add_colour_bar(figure, axes, jacobian_scale())
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._values.grid import Grid
from .._values.volume import Volume
from .colours import Scale
from .figures import SMALL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Transform

# The LPS directions that point up and to the right on the page.
PLANES = {"axial": ((0, -1, 0), (1, 0, 0)), "coronal": ((0, 0, 1), (1, 0, 0)), "sagittal": ((0, 0, 1), (0, 1, 0))}
MOST_PIXELS = 400  # along an edge


@dataclass(frozen=True)
class Cut:
    """A rectangle in one of the patient's planes. Its grid is one voxel thick; rows go up and columns right."""

    plane: str
    grid: Grid

    @classmethod
    def through(cls, over: Grid, plane: str, point: ArrayLike | None = None) -> Cut:
        """The whole width of `over`, at an LPS point or at its centre. Crop `over` to zoom in."""
        up, right = np.array(PLANES[plane], dtype=float)
        axes = np.array([np.cross(up, right), up, right])
        reach = over.corners() @ axes.T
        start, extent = reach.min(axis=0), np.ptp(reach, axis=0)
        start[0], extent[0] = axes[0] @ (over.centre if point is None else np.asarray(point)), 0
        spacing = max(min(over.spacing) / 2, extent.max() / MOST_PIXELS)
        return cls(plane, Grid.of(np.floor(extent / spacing + 1e-6) + 1, spacing, start @ axes, axes))

    @property
    def size(self) -> tuple[float, float]:
        """Width and height in millimetres."""
        return self.grid.shape[2] * self.grid.spacing[2], self.grid.shape[1] * self.grid.spacing[1]

    def of(self, volume: Volume, *, nearest: bool = False) -> NDArray[np.float32]:
        """The volume's values on the rectangle; NaN beyond the volume."""
        points = self.grid.points()[0]
        values = volume.sample(points, nearest=nearest or volume.array.dtype == bool).astype(np.float32)
        return np.where(volume.grid.contains(points), values, np.float32(np.nan))

    def place(self, points: ArrayLike) -> NDArray[np.float64]:
        """LPS points (..., 3) as the (x, y) at which to plot them."""
        return self.grid.to_indices(points)[..., :0:-1]


def draw_slice(axes: Axes, cut: Cut, values: NDArray[Any], scale: Scale, title: str = "") -> None:
    """`values` are from `cut.of`. The patient's directions are lettered at the four edges."""
    axes.set_facecolor("black")
    draw_overlay(axes, cut, values, scale, 1.0)
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=SMALL + 1, parse_math=False)
    letter_edges(axes, axes.transAxes, cut)


def letter_edges(canvas: Axes | Figure, panel: Transform, cut: Cut) -> None:
    """`panel` takes the unit square onto the slice."""
    from matplotlib.patheffects import withStroke

    up, right = np.array(PLANES[cut.plane])
    style: dict[str, Any] = {
        "color": "white",
        "fontsize": SMALL,
        "path_effects": [withStroke(linewidth=2, foreground="black")],
    }
    edges = ((up, 0.5, 0.99, "center", "top"), (-up, 0.5, 0.01, "center", "bottom"),
             (right, 0.99, 0.5, "right", "center"), (-right, 0.01, 0.5, "left", "center"))  # fmt: skip
    for direction, x, y, across, along in edges:
        letter = ("LPS" if direction.sum() > 0 else "RAI")[int(np.abs(direction).argmax())]
        canvas.text(x, y, letter, transform=panel, ha=across, va=along, **style)


def draw_overlay(axes: Axes, cut: Cut, values: NDArray[Any], scale: Scale, opacity: float = 0.7) -> None:
    """Colours over a slice."""
    if values.shape != cut.grid.shape[1:]:
        raise ValueError(f"values of shape {values.shape} do not fit a cut of shape {cut.grid.shape[1:]}")
    axes.imshow(overlay_colours(values, scale, opacity), origin="lower", aspect="equal", interpolation="nearest")


def overlay_colours(values: NDArray[Any], scale: Scale, opacity: float) -> NDArray[np.float64]:
    """RGBA. NaN lets the slice through, and a fold is always opaque."""
    colours = scale.rgba(values)
    colours[..., 3] *= np.where(values <= 0, 1.0, opacity) if scale.is_jacobian else opacity
    return colours


def add_colour_bar(figure: Figure, axes: Any, scale: Scale, within: Axes | None = None) -> None:
    """Beside one `Axes` or several, or `within` its own. The Jacobian's bar ends in the colour of folds."""
    extend = "min" if scale.is_jacobian else "neither"
    place: dict[str, Any] = {"cax": within} if within else {"ax": axes, "shrink": 0.85, "aspect": 16, "pad": 0.015}
    bar = figure.colorbar(scale.mappable(), extend=extend, extendfrac=0.08, **place)
    bar.set_label(scale.label + (" (yellow: fold)" if scale.is_jacobian else ""), fontsize=SMALL, parse_math=False)
    bar.ax.tick_params(labelsize=SMALL)
    if scale.is_jacobian:
        ticks = np.geomspace(scale.low, scale.high, 5).tolist()
        bar.set_ticks(ticks, labels=[f"{tick:.2f}" for tick in ticks])
        bar.minorticks_off()


def three_planes(figure: Figure, over: Grid, point: ArrayLike | None = None, rows: int = 1) -> tuple[list[Cut], Any]:
    """The axial, coronal and sagittal cuts through a point, and an array (rows, 3) of `Axes` of equal height."""
    cuts = [Cut.through(over, plane, point) for plane in PLANES]
    return cuts, figure.subplots(rows, 3, squeeze=False, width_ratios=[cut.size[0] / cut.size[1] for cut in cuts])
