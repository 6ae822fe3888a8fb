"""The bound on the surface of carried segments."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._values.grid import Grid
from .._values.segmentation import Segmentation
from .._values.volume import Volume
from .bounds import ErrorBound
from .route import Route


@dataclass(frozen=True, eq=False)
class Surface:
    name: str
    voxels: NDArray[np.intp]  # (count, 3) in the output's grid: those of the segment with a face on its outside
    millimetres: NDArray[np.float32]
    worst: list[float] | None  # the LPS point with the widest bound

    @property
    def row(self) -> dict[str, Any]:
        """With None for a segment that has no surface."""
        keys = ("median_mm", "p95_mm", "max_mm", "max_at_l_mm", "max_at_p_mm", "max_at_s_mm")
        values = [*np.percentile(self.millimetres, (50, 95, 100)).tolist(), *self.worst] if self.worst else [None] * 6
        return {"segment": self.name, **dict(zip(keys, values, strict=True))}


def masks_of(segmentation: Segmentation) -> Iterator[tuple[str, Volume]]:
    return ((segment.name, segmentation.mask(segment)) for segment in segmentation.segments)


def surfaces_of(
    masks: Iterable[tuple[str, Volume | None]], grid: Grid, route: Route, bound: ErrorBound
) -> list[Surface]:
    """Each mask is a box of `grid`, on the route's target. Where the grid cuts a segment off, that is no surface."""
    found = []
    for name, mask in masks:
        voxels = np.empty((0, 3), dtype=np.intp) if mask is None else _surface_voxels(mask, grid)
        if not len(voxels):
            found.append(Surface(name, voxels, np.empty(0, dtype=np.float32), None))
            continue
        points = grid.to_points(voxels)
        values = bound.at(points if route.target == "fixed" else route.backward(points))
        found.append(Surface(name, voxels, values, points[values.argmax()].tolist()))
    return found


def painted(surfaces: Sequence[Surface], grid: Grid, elsewhere: float = 0.0) -> Volume:
    values = np.full(grid.shape, elsewhere, dtype=np.float32)
    for surface in surfaces:
        values[tuple(surface.voxels.T)] = surface.millimetres
    return Volume(values, grid)


def _surface_voxels(mask: Volume, grid: Grid) -> NDArray[np.intp]:
    inside = mask.array != 0
    boxes = ndimage.find_objects(inside.view(np.uint8))
    if not boxes:
        return np.empty((0, 3), dtype=np.intp)
    inside = inside[boxes[0]]
    first = np.rint(grid.to_indices(mask.grid.cropped(boxes[0]).origin)).astype(np.intp)
    rim = np.column_stack([first > 0, first + inside.shape < grid.shape]).astype(np.intp)
    inside = np.pad(inside, rim)
    return np.argwhere(inside & ~ndimage.binary_erosion(inside, border_value=1)) + first - rim[:, 0]
