"""Putting a scan's density on a working grid."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.filters import linear_matrix, spline_matrix
from .._backends.protocol import Array, Backend
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.volume import Volume
from .intensity import Calibration, Scan

ON_VOXEL = 1e-4  # of a voxel: closer than this needs no interpolation


@dataclass(frozen=True, eq=False)
class ScanView:
    """The measured part of a scan, with its array turned to lie along given axes. No voxel is copied."""

    values: Volume
    padding: Volume | None
    calibration: Calibration

    @classmethod
    def of(cls, scan: Scan, axes: Any) -> "ScanView":
        values = scan.volume.cropped(scan.box)
        padding = None if scan.padding is None else values.with_array(scan.padding).oriented_like(axes)
        return cls(values.oriented_like(axes), padding, scan.calibration)

    @property
    def grid(self) -> Grid:
        return self.values.grid

    def cropped(self, box: tuple[slice, ...]) -> "ScanView":
        return ScanView(self.values.cropped(box), self.padding and self.padding.cropped(box), self.calibration)

    def thinned(self, spacing: float) -> "ScanView":
        """Every so many voxels, so that they are at most `spacing` apart."""
        strides = [
            max(1, min(int(spacing / own), n // 4)) for own, n in zip(self.grid.spacing, self.grid.shape, strict=True)
        ]
        return self.cropped(tuple(slice(None, None, stride) for stride in strides))

    def placed(self, grid: Grid) -> "ScanView":
        """The same voxels somewhere else."""
        padding = self.padding and replace(self.padding, grid=grid)
        return ScanView(replace(self.values, grid=grid), padding, self.calibration)

    def density(self) -> NDArray[np.float32]:
        density = self.calibration.density(self.values.array)
        if self.padding is not None:
            np.copyto(density, 0, where=self.padding.array)
        return density


def resample(
    view: ScanView, grid: Grid, backend: Backend, progress: ProgressCallback = ignore_progress
) -> tuple[Array, Array]:
    """Density on `grid` by cubic B-spline, and where it is valid. Both are on the back end's device."""
    xp = backend.xp
    indices = view.grid.to_indices(grid.corners())
    low = np.clip(np.floor(indices.min(axis=0) + ON_VOXEL), 0, np.array(view.grid.shape) - 2).astype(int)
    high = np.maximum(np.ceil(indices.max(axis=0) - ON_VOXEL).astype(int) + 1, low + 2)
    view = view.cropped(tuple(map(slice, low, high)))
    has_padding = view.padding is not None and view.padding.array.any()
    padding = view.padding.array if view.padding is not None and has_padding else None

    if not grid.is_parallel_to(view.grid):
        return _resample_oblique(view, padding, grid, backend, progress)

    start = view.grid.to_indices(grid.origin)
    ratios = np.array(grid.spacing) / view.grid.spacing
    positions = [start[axis] + ratios[axis] * np.arange(grid.shape[axis]) for axis in range(3)]
    density = backend.to_device(view.density())
    missing = None if padding is None else backend.to_device(padding.astype(np.float32, order="C"))
    for axis in np.argsort(-ratios, kind="stable").tolist():  # shrinking first is least work
        length, wanted = density.shape[axis], positions[axis]
        if len(wanted) != length or np.abs(wanted - np.arange(length)).max() > ON_VOXEL:
            density = backend.apply_matrix(density, axis, spline_matrix(length, wanted, _smoothing(ratios[axis])))
            xp.maximum(density, 0, out=density)
            if missing is not None:
                missing = backend.apply_matrix(missing, axis, linear_matrix(length, wanted))
    valid = xp.ones(grid.shape, dtype=bool) if missing is None else missing < 0.01
    for axis, wanted in enumerate(positions):
        beyond = (wanted < -0.5) | (wanted > view.grid.shape[axis] - 0.5)
        if beyond.any():
            valid &= backend.to_device(~beyond.reshape([-1 if other == axis else 1 for other in range(3)]))
    return density, valid


def _smoothing(ratio: float) -> float:
    """The Gaussian, in source voxels, that stops aliasing when the voxels grow by `ratio`."""
    return 0.35 * float(np.sqrt(max(ratio**2 - 1, 0)))


def _resample_oblique(
    view: ScanView, padding: NDArray[np.bool_] | None, grid: Grid, backend: Backend, progress: ProgressCallback
) -> tuple[Array, Array]:
    coefficients = view.density()
    for axis, spacing in enumerate(view.grid.spacing):
        progress(Progress("Resampling an oblique scan", 0.0))
        if (sigma := _smoothing(grid.spacing[0] / spacing)) > 0.25:
            ndimage.gaussian_filter1d(coefficients, sigma, axis, output=coefficients, truncate=2)
        ndimage.spline_filter1d(coefficients, 3, axis, output=coefficients, mode="reflect")
    density, valid = np.empty(grid.shape, dtype=np.float32), np.empty(grid.shape, dtype=bool)
    for slices, slab in grid.slabs():
        progress(Progress("Resampling an oblique scan", slices.start / grid.shape[0]))
        points = slab.points()
        indices = np.moveaxis(view.grid.to_indices(points), -1, 0)
        ndimage.map_coordinates(coefficients, indices, density[slices], order=3, mode="reflect", prefilter=False)
        valid[slices] = view.grid.contains(points)
        if padding is not None:
            valid[slices] &= ndimage.map_coordinates(padding, indices, np.float32, order=1, mode="nearest") < 0.01
    return backend.to_device(np.maximum(density, 0)), backend.to_device(valid)
