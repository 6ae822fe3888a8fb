"""One-dimensional filters, as weights and as matrices for `Backend.apply_matrix`."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage


def gaussian_weights(sigma: float) -> NDArray[np.float32]:
    """Cut at two standard deviations."""
    radius = int(2 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2)
    return (weights / weights.sum()).astype(np.float32)


def gaussian_matrix(length: int, sigma: float) -> NDArray[np.float32]:
    return ndimage.correlate1d(np.eye(length, dtype=np.float32), gaussian_weights(sigma), axis=0, mode="reflect")


def linear_matrix(length: int, positions: NDArray[np.floating]) -> NDArray[np.float32]:
    """Linear interpolation at `positions`, holding the edge values beyond the ends."""
    distances = np.abs(np.clip(positions, 0, length - 1)[:, None] - np.arange(length))
    return np.maximum(1 - distances, 0).astype(np.float32)


def spline_matrix(length: int, positions: NDArray[np.floating], sigma: float = 0.0) -> NDArray[np.float32]:
    """Cubic B-spline interpolation at `positions`, after a Gaussian of `sigma` against aliasing."""
    samples = gaussian_matrix(length, sigma) if sigma > 0 else np.eye(length)
    coefficients = np.pad(ndimage.spline_filter1d(samples, axis=0, mode="mirror"), ((1, 2), (0, 0)), mode="reflect")
    clamped = np.clip(positions, 0, length - 1)
    below = np.floor(clamped).astype(int)
    t = (clamped - below)[:, None]
    basis = ((1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3)
    matrix = np.sum([weight / 6 * coefficients[below + tap] for tap, weight in enumerate(basis)], axis=0)
    matrix[np.abs(matrix) < 1e-4] = 0  # the spline's tails never end; cutting them makes the matrix banded
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)


def laplacian_eigenvalues(length: int) -> NDArray[np.float64]:
    """Of −d²/dx² with mirrored ends, for each cosine of the DCT-II."""
    return (2 * np.sin(np.pi * np.arange(length) / (2 * length))) ** 2
