"""How well a segment of the moving scan, carried by the field, agrees with its twin in the fixed scan."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.volume import Volume

_STRIDE = 4  # voxels between the points at which a carried segment is first looked for


@dataclass(frozen=True, eq=False)
class Segment:
    """Masks are true where they are not 0, and may lie on grids of their own. Without `moving`, no overlap is taken."""

    name: str
    fixed: Volume
    moving: Volume | None = None


def mask_on_scan(mask: Volume, grid: Grid, name: str, role: str) -> NDArray[np.bool_]:
    part = occupied(mask, name, role)
    box = _box_around(grid.to_indices(part.grid.corners()), grid, 1 + max(part.grid.spacing) / min(grid.spacing))
    inside = np.zeros(grid.shape, dtype=bool)
    if inside[box].size:
        inside[box] = part.resampled(grid.cropped(box), nearest=True).array
    if not inside.any():
        raise InputError(f'The {role} segment "{name}" marks no voxel of the {role} scan; is it of another scan?')
    return inside


def measure_overlap(name: str, fixed: Volume, moving: Volume, field: Deformation) -> dict[str, Any]:
    """`fixed` is a boolean mask on the fixed scan's grid. Distances run between the centres of surface voxels."""
    grid = fixed.grid
    carried = _carried(occupied(moving, name, "moving"), field, grid)
    sizes = [int(np.count_nonzero(mask)) for mask in (fixed.array, carried, fixed.array & carried)]
    mean = hausdorff = None
    if sizes[1]:
        from scipy.spatial import KDTree  # slow to import

        ours, theirs = _surface(fixed.array, grid), _surface(carried, grid)
        both_ways = [KDTree(to).query(start)[0] for start, to in ((ours, theirs), (theirs, ours))]
        mean = float(np.concatenate(both_ways).mean())
        hausdorff = max(float(np.percentile(distances, 95)) for distances in both_ways)
    return {
        "name": name,
        "dice": 2 * sizes[2] / (sizes[0] + sizes[1]),
        "mean_distance_mm": mean,
        "hausdorff95_mm": hausdorff,
        "fixed_ml": sizes[0] * grid.voxel_volume / 1000,
        "carried_ml": sizes[1] * grid.voxel_volume / 1000,
    }


def occupied(mask: Volume, name: str, role: str) -> Volume:
    """The mask's bounding box, with one voxel round it."""
    inside = np.nan_to_num(mask.array) != 0
    if not inside.any():
        raise InputError(f'The {role} segment "{name}" is empty; give a mask with at least one voxel set.')
    box = [slice(max(part.start - 1, 0), part.stop + 1) for part in ndimage.find_objects(inside.view(np.uint8))[0]]
    return mask.with_array(inside).cropped(box)


def _carried(mask: Volume, field: Deformation, grid: Grid) -> NDArray[np.bool_]:
    coarse = grid.cropped([slice(None, None, _STRIDE)] * 3)
    landed = mask.grid.to_indices(coarse.points() + np.moveaxis(field.components_on(coarse), 0, -1))
    slack = 3 * max(coarse.spacing) / np.array(mask.grid.spacing)
    near = np.all((landed > -slack) & (landed < mask.grid.shape + slack), axis=-1)
    carried = np.zeros(grid.shape, dtype=bool)
    if near.any():
        box = _box_around(_STRIDE * np.argwhere(near), grid, _STRIDE)
        carried[box] = field.warp(mask.with_array(mask.array.astype(np.uint8)), grid.cropped(box)).array >= 0.5
    return carried


def _box_around(indices: NDArray[Any], grid: Grid, margin: float) -> tuple[slice, ...]:
    ends = np.clip([indices.min(axis=0) - margin, indices.max(axis=0) + margin + 2], 0, grid.shape).astype(int)
    return tuple(map(slice, *ends))


def _surface(mask: NDArray[np.bool_], grid: Grid) -> NDArray[np.float64]:
    box = ndimage.find_objects(mask.view(np.uint8))[0]
    return grid.cropped(box).to_points(np.argwhere(mask[box] & ~ndimage.binary_erosion(mask[box])))
