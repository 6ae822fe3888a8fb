"""What the review modes draw. The worker makes it, and Slicer only combines it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from density_matching._host import Deformation, Progress, ProgressCallback, Volume

from .bounds import BoundImages, bound_images

if TYPE_CHECKING:
    from density_matching._host.checking import Check

NOTHING = -1024  # where a scan has no voxel; it looks like air, and every measured voxel is above it
LARGE_SHIFT = 50.0  # mm; more than a breath, so the scans do not share a frame


@dataclass(frozen=True, eq=False)
class AutomaticPairs:
    """The engine's `AutomaticLandmarks`, whose class Slicer's process must not load. Points are LPS."""

    fixed: NDArray[np.float64]
    moving: NDArray[np.float64]
    labels: tuple[str, ...]
    regions: tuple[str, ...]
    correlation: NDArray[np.float64]
    errors_mm: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class ReviewImages:
    """The three scans are HU on the fixed grid. `moving`, `motion` and `size` leave out `shift`."""

    fixed: Volume
    moving: Volume
    warped: Volume
    jacobian: Volume  # NaN outside the body, as is `size`
    size: Volume
    longest: float  # mm, but for the odd voxel
    motion: Deformation
    shift_lps: NDArray[np.float32]  # between the scans as wholes, where that would dwarf the motion; else 0
    bound: BoundImages

    @property
    def shift(self) -> float:
        return float(np.linalg.norm(self.shift_lps))


def review_images(check: Check, progress: ProgressCallback) -> ReviewImages:
    comparison, grid = check.comparison, check.jacobian.grid
    displacement = comparison.field.resampled(comparison.grid).displacement
    shift = np.median(displacement[comparison.body], axis=0)
    shift *= np.linalg.norm(shift) > LARGE_SHIFT
    motion = Deformation(displacement - shift, comparison.grid)
    size = np.where(comparison.body, np.linalg.norm(motion.displacement, axis=-1), np.float32("nan"))

    fixed = _hu(comparison.fixed.density())
    if comparison.fixed.valid is not None:
        fixed[~comparison.fixed.valid] = NOTHING
    moving, warped = np.empty_like(fixed), np.empty_like(fixed)
    for slices, slab in grid.slabs():
        progress(Progress("Preparing the views", slices.start / grid.shape[0]))
        points = slab.points()
        moving[slices] = _hu(comparison.moving_at(points + shift))
        warped[slices] = _hu(comparison.moving_at(points + np.moveaxis(comparison.field.components_on(slab), 0, -1)))
    judged = comparison.on_scan_grid(comparison.body) & comparison.field.reaches(grid)
    bound = check.assessment.bound
    return ReviewImages(
        fixed=Volume(fixed, grid),
        moving=Volume(moving, grid),
        warped=Volume(warped, grid),
        jacobian=Volume(np.where(judged, check.jacobian.array, np.float32("nan")), grid),
        size=Volume(size, comparison.grid),
        longest=float(np.nanpercentile(size, 99.9)),
        motion=motion,
        shift_lps=shift,
        bound=bound_images(
            bound.volume, Volume(bound.reasons, bound.grid), bound.wide, comparison.body, comparison.grid
        ),
    )


def _hu(density: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.nan_to_num(np.round(1000 * density - 1000), copy=False, nan=NOTHING).astype(np.int16)
