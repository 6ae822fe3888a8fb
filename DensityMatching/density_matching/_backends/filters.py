"""One-dimensional filters, as weights and as matrices for `Backend.apply_matrix`."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .protocol import Array, Backend, DetailFilter


@functools.lru_cache(maxsize=64)
def gaussian_weights(sigma: float) -> NDArray[np.float32]:
    """Cut at two standard deviations."""
    radius = int(2 * sigma + 0.5)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / (sigma or 1)) ** 2)
    return (weights / weights.sum()).astype(np.float32)


@functools.lru_cache(maxsize=64)
def gaussian_matrix(length: int, sigma: float) -> NDArray[np.float32]:
    return ndimage.correlate1d(np.eye(length, dtype=np.float32), gaussian_weights(sigma), axis=0, mode="reflect")


def linear_matrix(length: int, positions: NDArray[np.floating]) -> NDArray[np.float32]:
    """Linear interpolation at `positions`, holding the edge values beyond the ends."""
    distances = np.abs(np.clip(positions, 0, length - 1)[:, None] - np.arange(length))
    return np.maximum(1 - distances, 0).astype(np.float32)


def basis_matrix(count: int, positions: NDArray[np.floating], *, slope: bool = False) -> NDArray[np.float32]:
    """The `count` cubic B-splines, or their slopes, at `positions` in cells. They span 0 to `count` − 3.

    Beyond that span the sum holds its edge value.
    """
    clamped = np.clip(positions, 0, count - 3)
    cell = np.minimum(clamped.astype(int), count - 4)
    t = clamped - cell
    if slope:
        weights = np.array([-((1 - t) ** 2), 3 * t**2 - 4 * t, -3 * t**2 + 2 * t + 1, t**2]) / 2
        weights *= np.abs(clamped - positions) < 1e-6
    else:
        weights = np.array([(1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3]) / 6
    matrix = np.zeros((len(positions), count), dtype=np.float32)
    np.put_along_axis(matrix, cell[:, None] + np.arange(4), weights.T, axis=1)
    return matrix


@functools.lru_cache(maxsize=64)
def sample_matrix(count: int, per_cell: int) -> NDArray[np.float32]:
    """From `count` coefficients to the centres of `per_cell` equal parts of each cell."""
    return basis_matrix(count, (np.arange((count - 3) * per_cell) + 0.5) / per_cell)


def spline_matrix(length: int, positions: NDArray[np.floating], sigma: float = 0.0) -> NDArray[np.float32]:
    """Cubic B-spline interpolation at `positions`, after a Gaussian of `sigma` against aliasing."""
    samples = gaussian_matrix(length, sigma) if sigma > 0 else np.eye(length)
    coefficients = np.pad(ndimage.spline_filter1d(samples, axis=0, mode="mirror"), ((1, 1), (0, 0)), mode="reflect")
    matrix = basis_matrix(length + 2, positions) @ coefficients
    matrix[np.abs(matrix) < 1e-4] = 0  # the spline's tails never end; cutting them makes the matrix banded
    return (matrix / matrix.sum(axis=1, keepdims=True)).astype(np.float32)


def through(field: Array, matrices: Sequence[NDArray[np.float32]], backend: Backend) -> Array:
    """A volume, or a stack of them, with one matrix applied along each of the last three axes."""
    return backend.apply_matrices(field, matrices)


def blurred_by_axis(volume: Array, sigmas: Sequence[float], backend: Backend) -> Array:
    """A Gaussian with a width of its own along each axis, which may be 0."""
    if min(sigmas) == max(sigmas) > 0:
        return backend.blur(volume, sigmas[0])
    for axis, sigma in enumerate(sigmas):
        if sigma:
            volume = backend.apply_matrix(volume, axis, gaussian_matrix(volume.shape[axis], sigma))
    return volume


def detail_by(band: DetailFilter, volume: Array, backend: Backend) -> Array:
    fine = blurred_by_axis(volume, band.outer, backend)
    backend.xp.subtract(blurred_by_axis(volume, band.inner, backend), fine, out=fine)
    contrast = blurred_by_axis(fine * fine, band.reach, backend)
    contrast += band.noise**2
    fine /= backend.xp.sqrt(contrast, out=contrast)
    return fine


def longest_component(vectors: Array, backend: Backend) -> float:
    return float(backend.xp.maximum(vectors.max(), -vectors.min()))  # one wait for a card, not two


def laplacian_eigenvalues(length: int) -> NDArray[np.float64]:
    """Of −d²/dx² with mirrored ends, for each cosine of the DCT-II."""
    return (2 * np.sin(np.pi * np.arange(length) / (2 * length))) ** 2
