"""The ways to look at a deformation. Each adds its nodes, and says what goes in the slice views."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import slicer

from density_matching._host import Deformation, Grid, Volume

from ..worker.review_images import NOTHING, ReviewImages
from . import overlay
from .bound import style_as_bound, style_as_reasons
from .writing import write_transform, write_volume

GREATEST_DIFFERENCE = 400  # HU
TILE, GRID_SPACING, ARROW_SPACING = 30, 15, 12  # mm
BLACK, WHITE, GREEN, MAGENTA = (0, 0, 0), (1, 1, 1), (0, 1, 0), (1, 0, 1)
LINES, TINT = (1.0, 0.75, 0.1), (0.0, 0.02, 0.12)
DIFFERENCES = ((0.2, 0.05, 0.45), (0.6, 0.55, 0.8), (0.96, 0.96, 0.96), (0.99, 0.7, 0.35), (0.55, 0.25, 0.0))
SIZES = ((0.25, 0.0, 0.35), (0.2, 0.35, 0.55), (0.1, 0.6, 0.55), (0.4, 0.8, 0.35), (1.0, 0.9, 0.15))

Colours = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Layers:
    background: Any
    foreground: Any = None
    opacity: float = overlay.OPACITY
    is_added: bool = False  # the foreground's light is added to the background's
    scans: tuple[Any, ...] = ()  # the volumes that share the CT window


@dataclass(frozen=True)
class Mode:
    title: str
    caption: str
    add_nodes: Callable[[ReviewImages], Layers]
    leaves_out_shift: bool = False


def _volume(name: str, volume: Volume, colours: Colours, window: tuple[float, float]) -> Any:
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", f"Review: {name}")
    overlay.set_window(node, *window)
    table = overlay.ramp_node(f"Review: {name} colours", colours)
    node.GetDisplayNode().SetAndObserveColorNodeID(table.GetID())
    write_volume(node, volume)
    return node


def _scan(name: str, volume: Volume, brightest: Sequence[float] = WHITE) -> Any:
    return _volume(name, volume, (BLACK, brightest), overlay.CT_WINDOW)


def _map(name: str, volume: Volume, colours: Colours, low: float, high: float, legend: str) -> Any:
    node = _volume(name, volume, colours, (high - low, (high + low) / 2))
    overlay.style_as_map(node, legend, "%.0f" if low else "%.2f", 9)  # labels as short as "4" would be drawn huge
    return node


def _over_fixed(images: ReviewImages, foreground: Any, opacity: float = overlay.OPACITY) -> Layers:
    fixed = _scan("fixed", images.fixed)
    return Layers(fixed, foreground, opacity, scans=(fixed,))


def _styled(images: ReviewImages, name: str, volume: Volume, style: Callable[[Any], object]) -> Layers:
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", f"Review: {name}")
    style(node)
    write_volume(node, volume)
    return _over_fixed(images, node)


def _jacobian(images: ReviewImages) -> Layers:
    return _styled(images, "Jacobian", images.jacobian, overlay.style_as_jacobian)


def _bound(images: ReviewImages) -> Layers:
    bound = images.bound
    return _styled(images, "error bound", bound.millimetres, lambda node: style_as_bound(node, bound.spread))


def _reasons(images: ReviewImages) -> Layers:
    return _styled(images, "why the bound is wide", images.bound.reasons, style_as_reasons)


def _difference(images: ReviewImages, name: str, other: Volume) -> Layers:
    fixed = images.fixed.array
    difference = np.subtract(other.array, fixed, dtype=np.float32)
    difference[(fixed == NOTHING) | (other.array == NOTHING)] = np.nan
    limits = (-GREATEST_DIFFERENCE, GREATEST_DIFFERENCE)
    title = f"{name.capitalize()} minus\nfixed (HU)"
    node = _map(f"{name} minus fixed", other.with_array(difference), DIFFERENCES, *limits, title)
    return _over_fixed(images, node, 0.85)


def _checkerboard(images: ReviewImages) -> Layers:
    grid = images.fixed.grid
    indices = np.indices(grid.shape, sparse=True)
    first, second, third = (index * step // TILE % 2 == 1 for index, step in zip(indices, grid.spacing, strict=True))
    is_warped = first ^ second ^ third
    node = _scan("checkerboard", Volume(np.where(is_warped, images.warped.array, images.fixed.array), grid))
    # Without a tint, a good match would not show where the tiles meet.
    tint = _volume("warped tiles", Volume(is_warped, grid), (BLACK, TINT), (1.0, 0.5))
    tint.GetDisplayNode().SetInterpolate(False)
    return Layers(node, tint, opacity=1.0, is_added=True, scans=(node,))


def _flicker(images: ReviewImages) -> Layers:
    scans = _scan("fixed", images.fixed), _scan("warped", images.warped)
    return Layers(*scans, opacity=0.0, scans=scans)


def _two_colours(images: ReviewImages) -> Layers:
    scans = _scan("fixed", images.fixed, MAGENTA), _scan("warped", images.warped, GREEN)
    return Layers(*scans, opacity=1.0, is_added=True, scans=scans)


def _pair(images: ReviewImages) -> Layers:
    scans = _scan("fixed", images.fixed, MAGENTA), _scan("moving", images.moving, GREEN)
    return Layers(*scans, opacity=1.0, is_added=True, scans=scans)


def _size(images: ReviewImages) -> Layers:
    top = 4 * max(math.ceil(images.longest / 4), 1)  # so that the legend's labels are round
    return _over_fixed(images, _map("displacement", images.size, SIZES, 0, top, "Displacement\n(mm)"))


def _drawn_field(motion: Deformation, scan: Any) -> tuple[Any, Any]:
    """Slicer draws a transform's to-parent direction, so that must be the one from fixed to moving."""
    node = slicer.vtkMRMLGridTransformNode()
    node.SetName("Review: fixed to moving")
    node.SetHideFromEditors(True)
    slicer.mrmlScene.AddNode(node)
    write_transform(node, motion, scan, scan)
    node.Inverse()
    display = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTransformDisplayNode")
    display.SetScalarVisibility(False)
    display.SetColor(*LINES)
    display.SetVisibility3D(False)
    display.SetVisibility2D(True)
    node.SetAndObserveDisplayNodeID(display.GetID())
    return node.GetTransformToParent(), display


def _grid(images: ReviewImages) -> Layers:
    moving = _scan("moving", images.moving)
    _, display = _drawn_field(images.motion, moving)
    display.SetVisualizationMode(display.VIS_MODE_GRID)
    display.SetGridSpacingMm(GRID_SPACING)
    display.SetGridResolutionMm(GRID_SPACING / 5)
    display.SetVisibility(True)
    return Layers(moving, scans=(moving,))


def _arrows(images: ReviewImages) -> Layers:
    layers, grid = _over_fixed(images, None), images.motion.grid
    # No arrows in the air, nor beyond the scan, where Slicer would repeat those at its edge.
    in_body = np.where(np.isfinite(images.size.array)[..., None], images.motion.displacement, np.float32(0))
    wider = Grid.of(np.add(grid.shape, 2), grid.spacing, grid.to_points([-1, -1, -1]), grid.axes)
    warp, display = _drawn_field(Deformation(np.pad(in_body, [(1, 1)] * 3 + [(0, 0)]), wider), layers.background)
    warp.SetInterpolationModeToNearestNeighbor()  # or arrows at the skin would be shortened
    display.SetVisualizationMode(display.VIS_MODE_GLYPH)
    display.SetGlyphSpacingMm(ARROW_SPACING)
    display.SetGlyphDisplayRangeMaxMm(1e6)
    display.SetVisibility(True)
    return layers


PAIR = "pair"
MODES = {
    "bound": Mode("Error bound", "The map's error lies within this at 95 % of points.", _bound),
    "reasons": Mode(
        "Why it is wide", "Why the error bound is wide. Where it is narrow, the scan is left clear.", _reasons
    ),
    PAIR: Mode(
        "Automatic pair",
        "The moving scan in green, only shifted, so that the automatic landmark lies on its partner. "
        "A true match is grey around the crosshair.",
        _pair,
    ),
    "jacobian": Mode("Jacobian", "Red is larger in the moving scan, blue is smaller, yellow is folded.", _jacobian),
    "before": Mode(
        "Difference before",
        "The moving scan minus the fixed one. Orange is denser in the moving scan.",
        lambda images: _difference(images, "moving", images.moving),
        leaves_out_shift=True,
    ),
    "after": Mode(
        "Difference after",
        "The warped scan minus the fixed one. Edges should vanish; lung that was breathed out stays denser.",
        lambda images: _difference(images, "warped", images.warped),
    ),
    "checkerboard": Mode(
        "Checkerboard", "Grey tiles are fixed, blue tiles warped. Edges should run on across them.", _checkerboard
    ),
    "flicker": Mode("Flicker", "Fixed and warped in turn. Whatever jumps is misplaced.", _flicker),
    "two_colours": Mode("Two colours", "Fixed in magenta, warped in green. Where they agree is grey.", _two_colours),
    "grid": Mode(
        "Deformed grid",
        f"{GRID_SPACING} mm squares of the fixed scan, where they land in the moving scan. "
        "Motion through the slice is not drawn.",
        _grid,
        leaves_out_shift=True,
    ),
    "arrows": Mode(
        "Arrows",
        "From each point of the fixed scan to its place in the moving scan, to scale. "
        "Motion through the slice is not drawn.",
        _arrows,
        leaves_out_shift=True,
    ),
    "size": Mode("Displacement", "How far each point of the fixed scan moves.", _size, leaves_out_shift=True),
}
