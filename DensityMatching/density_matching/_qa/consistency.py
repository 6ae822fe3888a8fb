"""Inverse consistency: how far a point ends from its start after going to the moving scan and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._register.alignment import nearest_rigid
from .._register.guides import Guides
from .._register.run import register_volumes
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback
from .._values.settings import Settings
from .comparison import Comparison
from .field import WrittenField
from .statistics import distances_in_brief, mean_of


@dataclass(frozen=True, eq=False)
class RegisterBack:
    """Asks for a new registration from moving to fixed. The masks are those of the forward run."""

    forward: Guides = Guides()  # noqa: RUF009 (frozen)
    start_rigidly: bool = False  # from the field's rigid part, for scans that needed an initial transform


def register_back(
    comparison: Comparison, request: RegisterBack, settings: Settings, progress: ProgressCallback
) -> Deformation:
    initial = None
    if request.start_rigidly:
        grid = comparison.moving.volume.grid
        corners = Grid.of(2, (np.array(grid.shape) - 1) * grid.spacing, grid.origin, grid.axes)
        points = corners.points()
        rigid = nearest_rigid(comparison.field, comparison.grid)
        initial = Deformation((rigid.backward(points) - points).astype(np.float32), corners)
    guides = Guides(fixed_mask=request.forward.moving_mask, moving_mask=request.forward.fixed_mask, initial=initial)
    return register_volumes(comparison.moving.volume, comparison.fixed.volume, settings, guides, progress).deformation


def round_trip_errors(comparison: Comparison, reverse: Deformation, progress: ProgressCallback) -> NDArray[np.float32]:
    """In millimetres on the comparison's grid; NaN outside the covered body."""
    back = WrittenField.of(reverse)
    errors = np.full(comparison.grid.shape, np.nan, dtype=np.float32)
    for slices, slab in comparison.grid.slabs():
        progress(Progress("Measuring inverse consistency", slices.start / len(errors)))
        inside = comparison.covered[slices]
        points = slab.to_points(np.argwhere(inside))
        mapped = points + comparison.field.components_on(slab)[:, inside].T
        errors[slices][inside] = np.linalg.norm(back.map_points(mapped) - points, axis=1)
    return errors


def measure_consistency(comparison: Comparison, errors: NDArray[np.float32]) -> dict[str, Any]:
    return {
        **distances_in_brief(errors[comparison.covered]),
        "lung_mean_mm": mean_of(errors[comparison.covered & comparison.lungs]),
    }
