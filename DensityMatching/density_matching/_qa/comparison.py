"""The two scans laid on each other by the field."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._register.products import offsets_into
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback
from .._values.volume import Volume
from .field import WrittenField

BONE_ABOVE = 1.15  # density
MOST_SAMPLES = 200_000


class Comparison:
    """Arrays lie on `grid`: the fixed scan's, thinned to about three million voxels. Densities have water at 1."""

    def __init__(self, fixed: Scan, moving: Scan, deformation: Deformation, progress: ProgressCallback) -> None:
        self.fixed, self.moving, self.field = fixed, moving, WrittenField.of(deformation)
        progress(Progress("Finding the body and the lungs", 0.0))
        self.anatomy = Anatomy(fixed)
        self.grid = self.anatomy.grid
        self.density, self.body, self.lungs = self.anatomy.density, self.anatomy.body, self.anatomy.lungs
        self.moving_density = Volume(moving.density(), moving.volume.grid)
        self.in_field = self.field.reaches(self.grid)
        self.warped = np.empty(self.grid.shape, dtype=np.float32)  # NaN where the moving scan has nothing
        for slices, slab in self.grid.slabs():
            progress(Progress("Warping the moving scan", 0.3 + 0.7 * slices.start / self.grid.shape[0]))
            self.warped[slices] = self._pulled_back(slab)
        self.compared = self.body & np.isfinite(self.warped)
        self.covered = self.compared & self.in_field

    def _pulled_back(self, slab: Grid) -> NDArray[np.float32]:
        """`moving_at` for a whole slab, without the detour through millimetres."""
        indices, inside = offsets_into(self.moving_density.grid, self.field, slab)
        for own, start in zip(indices, np.indices(slab.shape, dtype=np.float32, sparse=True), strict=True):
            own += start
        density = ndimage.map_coordinates(self.moving_density.array, indices, order=1, mode="nearest")
        if (valid := self.moving.valid) is not None:
            inside &= valid.take(np.ravel_multi_index(tuple((indices + 0.5).astype(np.intp)), valid.shape, mode="clip"))
        return np.where(inside, density, np.float32("nan"))

    def moving_at(self, points: NDArray[np.float64]) -> NDArray[np.float32]:
        """The moving scan's density; NaN beyond it and in its padding."""
        density = self.moving_density.sample(points, outside=np.nan)
        if (valid := self.moving.valid) is not None:
            density[~self.moving_density.with_array(valid).sample(points, nearest=True)] = np.nan
        return density

    @cached_property
    def moving_anatomy(self) -> Anatomy:
        return Anatomy(self.moving)

    @cached_property
    def body_samples(self) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
        """Points throughout the body, and the fixed scan's density at each."""
        voxels = np.flatnonzero(self.body)
        if len(voxels) > MOST_SAMPLES:
            voxels = np.sort(np.random.default_rng(0).choice(voxels, MOST_SAMPLES // 2, replace=False))
        return self.grid.to_points(np.transpose(np.unravel_index(voxels, self.grid.shape))), self.density.flat[voxels]

    @cached_property
    def bone(self) -> NDArray[np.bool_]:
        """Smoothed first, so that noise does not pass for bone."""
        return self.body & ~self.lungs & (ndimage.gaussian_filter(self.density, 0.6) > BONE_ABOVE)

    @cached_property
    def soft_tissue(self) -> NDArray[np.bool_]:
        return self.anatomy.tissue & ~self.bone & ~self.lungs

    def on_scan_grid(self, mask: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return self.anatomy.on_scan_grid(mask).array.view(bool)

    def local_mean(self, values: NDArray[np.float32], mask: NDArray[np.bool_], voxels: float) -> NDArray[np.float32]:
        """A Gaussian mean of the values in the mask alone; 0 outside it. `voxels` counts the grid's typical edge."""
        sigma = voxels * self.grid.voxel_volume ** (1 / 3) / np.array(self.grid.spacing)
        mean = np.zeros(mask.shape, dtype=np.float32)
        for box in ndimage.find_objects(mask.view(np.uint8)):
            total, weight = (
                ndimage.gaussian_filter(part, sigma, truncate=2.5, mode="constant", output=np.float32)
                for part in (np.where(mask[box], values[box], 0), mask[box].view(np.uint8))
            )
            np.divide(total, weight, out=mean[box], where=mask[box])
        return mean
