"""The rigid motion that brings the two scans together before the solver starts."""

from dataclasses import dataclass, field

import numpy as np
from numpy import fft
from numpy.typing import NDArray

from .._backends.protocol import Backend
from .._backends.reference import ReferenceBackend
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import AXIAL, Grid
from .intensity import Scan
from .resampling import ScanView, resample
from .working_grid import body_corners, grid_over

COARSE_VOXELS, MOST_COARSE_VOXELS = 20**3, 56**3  # for the smaller scan, and the limit for the larger
LEAST_OVERLAP = 0.5  # of the greatest overlap that any shift gives
HEADER_CREDIT, HEADER_REACH = 0.1, 0.1  # in correlation, and as a share of the longest edge
MIRROR_MISFIT = 0.75  # of 1 − correlation as given
Corners = NDArray[np.float64]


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
    sparse = over.cropped([slice(None, None, max(1, length // 8)) for length in over.shape])
    if np.median(deformation.jacobian(sparse).array) <= 0:
        raise InputError("The initial transform mirrors the patient, which no motion does; correct the scan's header")
    fixed = sparse.points().reshape(-1, 3)
    moving = deformation.map_points(fixed)
    left, _, right = np.linalg.svd((moving - moving.mean(axis=0)).T @ (fixed - fixed.mean(axis=0)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    if np.trace(rotation) > 1 + 2 * np.cos(np.radians(2)):
        rotation = np.eye(3)
    return Rigid(moving.mean(axis=0) - rotation @ fixed.mean(axis=0), rotation)


def find_translation(
    fixed: ScanView, moving: ScanView, fixed_corners: Corners, moving_corners: Corners, host: Backend
) -> NDArray[np.float64]:
    """The shift of greatest correlation where the scans overlap.

    Every shift is tried, on coarse copies. Centres of mass would not do: a scan may show only part of the other.
    """
    search = _Search(fixed, moving, fixed_corners, moving_corners, host)
    correlation, score = search.scores(search.moving)
    # A small crop can resemble several places. The one that its header names is then the likeliest.
    by_header = search.moving_grid.to_indices(search.fixed_grid.origin)
    reach = HEADER_REACH * max(*search.fixed_grid.shape, *search.moving_grid.shape)
    z, y, x = (
        np.exp(-0.5 * ((each - header) / reach) ** 2) for each, header in zip(search.shifts, by_header, strict=True)
    )
    score += HEADER_CREDIT * z[:, None, None] * y[:, None] * x

    best = np.array(np.unravel_index(score.argmax(), score.shape))
    shift = np.array([each[index] for each, index in zip(search.shifts, best, strict=True)], dtype=float)
    for axis, step in enumerate(np.eye(3, dtype=int)):
        before, here, after = (correlation[tuple((best + side * step) % score.shape)] for side in (-1, 0, 1))
        if before + after < 2 * here:
            shift[axis] += np.clip((before - after) / (2 * (before + after - 2 * here)), -0.5, 0.5)
    return search.moving_grid.to_points(shift) - search.fixed_grid.origin


def mirror_warnings(fixed: Scan, moving: Scan) -> list[str]:
    """A chest is symmetric enough for its mirror image to be registered without any other sign of trouble."""
    fixed_view = ScanView.of(fixed, AXIAL)
    moving_view = ScanView.of(moving, fixed_view.grid.axes)
    search = _Search(fixed_view, moving_view, body_corners(fixed_view), body_corners(moving_view), ReferenceBackend())

    def misfit(images: NDArray[np.float64]) -> float:
        correlation, score = search.scores(images)
        return 1 - float(correlation.flat[score.argmax()])

    as_given = misfit(search.moving)
    return [
        f"The moving scan fits better when mirrored {direction}: check the orientation in both scans' headers."
        for axis, direction in enumerate(("from head to foot", "from front to back", "from left to right"))
        if misfit(np.flip(search.moving, axis + 1)) < MIRROR_MISFIT * as_given - 0.01
    ]


class _Search:
    """Coarse copies of two scans, and their correlation at every shift, by FFT."""

    def __init__(
        self, fixed: ScanView, moving: ScanView, fixed_corners: Corners, moving_corners: Corners, host: Backend
    ) -> None:
        axes = fixed.grid.axes
        volumes = [np.ptp(corners @ np.transpose(axes), axis=0).prod() for corners in (fixed_corners, moving_corners)]
        spacing = float(max(min(volumes) / COARSE_VOXELS, max(volumes) / MOST_COARSE_VOXELS) ** (1 / 3))
        self.fixed_grid, self.moving_grid = (grid_over(each, axes, spacing) for each in (fixed_corners, moving_corners))
        # No shift beyond these has enough overlap, so the transforms may wrap round there.
        sizes = np.array([self.fixed_grid.shape, self.moving_grid.shape])
        reach = sizes.min(axis=0) // 2 + 1
        self._shape = list(map(_quick_length, (sizes.max(axis=0) + reach + 1).tolist()))
        self.shifts = [
            np.arange(length) - length * (np.arange(length) > last)
            for length, last in zip(self._shape, sizes[1] - reach + 1, strict=True)
        ]

        def powers(view: ScanView, grid: Grid) -> NDArray[np.float64]:
            density, valid = resample(view.thinned(spacing / 2.5), grid, host)
            values = np.minimum(density, 1.2, dtype=np.float64) * valid
            return np.array([valid, values, values**2])

        self.moving, self._fixed = host.both(
            lambda: powers(moving, self.moving_grid),
            lambda: fft.rfftn(powers(fixed, self.fixed_grid), self._shape, axes=(1, 2, 3)).conj(),
        )

    def scores(self, moving: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The correlation, and the same with the shifts of too little overlap ruled out."""
        a, b = self._fixed, fft.rfftn(moving, self._shape, axes=(1, 2, 3))
        products = [a[0] * b[0], a[1] * b[0], a[0] * b[1], a[2] * b[0], a[0] * b[2], a[1] * b[1]]
        overlap, sum_a, sum_b, squares_a, squares_b, product = fft.irfftn(products, self._shape, axes=(1, 2, 3))
        count, share = np.maximum(overlap, 1), overlap / max(overlap.max(), 1)
        spread = (squares_a - sum_a**2 / count) * (squares_b - sum_b**2 / count)
        correlation = (product - sum_a * sum_b / count) / np.sqrt(np.maximum(spread, 1e-6))
        # A little credit for overlap settles ties, as along a featureless trunk.
        return correlation, np.where(share >= LEAST_OVERLAP, correlation + 0.05 * share, -1)


def _quick_length(least: int) -> int:
    """The next with no prime factor above 5. SciPy's FFT would find it too, but is slow to import."""
    return next(length for length in range(least, 2 * least + 1) if 30**10 % length == 0)
