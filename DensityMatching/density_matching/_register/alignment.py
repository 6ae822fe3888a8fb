"""The rigid motion that brings the two scans together before the solver starts."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._backends.reference import ReferenceBackend
from .._values.deformation import Deformation
from .._values.grid import Grid
from .resampling import ScanView, resample
from .working_grid import grid_over

COARSE_VOXELS, MOST_COARSE_VOXELS = 20**3, 56**3  # for the smaller scan, and the limit for the larger
LEAST_OVERLAP = 0.5  # of the greatest overlap that any shift gives


@dataclass(frozen=True, eq=False)
class Rigid:
    """Takes the fixed point x to the moving point rotation @ x + translation."""

    translation: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))
    rotation: NDArray[np.float64] = field(default_factory=lambda: np.eye(3))

    def forward(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return points @ self.rotation.T + self.translation

    def backward(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        return (points - self.translation) @ self.rotation

    def pulled_back(self, grid: Grid) -> Grid:
        """A grid of the moving scan, as it lies in the fixed scan's space."""
        return Grid.of(grid.shape, grid.spacing, self.backward(np.array(grid.origin)), grid.axes @ self.rotation)


def nearest_rigid(deformation: Deformation, over: Grid) -> Rigid:
    """The rigid part of a map. A slight rotation is left to the displacement, which spares an oblique resampling."""
    fixed = over.cropped([slice(None, None, max(1, length // 8)) for length in over.shape]).points().reshape(-1, 3)
    moving = deformation.map_points(fixed)
    left, _, right = np.linalg.svd((moving - moving.mean(axis=0)).T @ (fixed - fixed.mean(axis=0)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    if np.trace(rotation) > 1 + 2 * np.cos(np.radians(2)):
        rotation = np.eye(3)
    return Rigid(moving.mean(axis=0) - rotation @ fixed.mean(axis=0), rotation)


def find_translation(
    fixed: ScanView, moving: ScanView, fixed_corners: NDArray[np.float64], moving_corners: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The shift of greatest correlation where the scans overlap.

    Every shift is tried, on coarse copies. Centres of mass would not do: a scan may show only part of the other.
    """
    axes = fixed.grid.axes
    volumes = [np.ptp(corners @ np.transpose(axes), axis=0).prod() for corners in (fixed_corners, moving_corners)]
    spacing = float(max(min(volumes) / COARSE_VOXELS, max(volumes) / MOST_COARSE_VOXELS) ** (1 / 3))
    fixed_grid, moving_grid = grid_over(fixed_corners, axes, spacing), grid_over(moving_corners, axes, spacing)
    # No shift beyond these has enough overlap, so the transforms may wrap round there.
    sizes = np.array([fixed_grid.shape, moving_grid.shape])
    reach = sizes.min(axis=0) // 2 + 1
    shape = [fft.next_fast_len(int(length), real=True) for length in sizes.max(axis=0) + reach + 1]

    def spectra(view: ScanView, grid: Grid) -> NDArray[np.complex128]:
        density, valid = resample(view.thinned(spacing / 2.5), grid, ReferenceBackend())
        values = np.minimum(density, 1.2, dtype=np.float64) * valid
        return fft.rfftn([valid, values, values**2], shape, axes=(1, 2, 3))

    a, b = spectra(fixed, fixed_grid).conj(), spectra(moving, moving_grid)
    products = [a[0] * b[0], a[1] * b[0], a[0] * b[1], a[2] * b[0], a[0] * b[2], a[1] * b[1]]
    overlap, sum_a, sum_b, squares_a, squares_b, product = fft.irfftn(products, shape, axes=(1, 2, 3))
    count = np.maximum(overlap, 1)
    spread = (squares_a - sum_a**2 / count) * (squares_b - sum_b**2 / count)
    correlation = (product - sum_a * sum_b / count) / np.sqrt(np.maximum(spread, 1e-6))
    # A little credit for overlap settles ties, as along a featureless trunk.
    score = np.where(overlap >= LEAST_OVERLAP * overlap.max(), correlation + 0.05 * overlap / overlap.max(), -1)

    best = np.array(np.unravel_index(score.argmax(), shape))
    shift = np.where(best > sizes[1] - reach + 1, best - shape, best).astype(float)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before, here, after = (correlation[tuple((best + side * step) % shape)] for side in (-1, 0, 1))
        if before + after < 2 * here:
            shift[axis] += np.clip((before - after) / (2 * (before + after - 2 * here)), -0.5, 0.5)
    return moving_grid.to_points(shift) - fixed_grid.origin
