"""Inverting the Laplacian with cosines: unlike a periodic FFT, they do not join the top of a chest to its bottom."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..filters import basis_matrix, laplacian_eigenvalues, longest_component, through
from ..protocol import Array, Backend

OWN_SHARE = 0.3  # of a source: what the splines miss of its solution, fitted to the forces of `flow` on CT
CROWDED = 6  # voxels from a face


def laplacian_spectrum(shape: tuple[int, ...], backend: Backend) -> Array:
    """The eigenvalues of −Δ (seven points, mirrored edges), in the order of `Backend.cosine_transform`."""
    return _summed(map(laplacian_eigenvalues, shape), backend)


def gain_for(eigenvalues: Iterable[NDArray[np.float64]], backend: Backend) -> Array:
    """The inverse of the Laplacian's spectrum, from that of each axis. The mean force must move nothing."""
    spectrum = _summed(eigenvalues, backend)
    spectrum[0, 0, 0] = np.inf
    return 1 / spectrum


def _summed(eigenvalues: Iterable[NDArray[np.float64]], backend: Backend) -> Array:
    z, y, x = (backend.to_device(each.astype(np.float32)) for each in eigenvalues)
    return z[:, None, None] + y[:, None] + x


class CosinePoisson:
    def __init__(self, backend: Backend, shape: tuple[int, ...]) -> None:
        self._backend, self._gain = backend, gain_for(map(laplacian_eigenvalues, shape), backend)

    def __call__(self, source: Array) -> Array:
        coefficients = self._backend.cosine_transform(source)
        coefficients *= self._gain
        return self._backend.cosine_transform(coefficients, inverse=True)


class TwoGrids:
    """A `VelocitySolver` for a seventh of the work: exact among cubic splines with a knot at about every second voxel.

    What varies from voxel to voxel, the inverse Laplacian only scales. The sum of both parts is symmetric and positive,
    so a step along it lowers the energy as one along the exact solution does.
    """

    def __init__(self, backend: Backend, shape: tuple[int, ...]) -> None:
        self._backend, self._up = backend, list(map(_splines, shape))
        self._down = [np.ascontiguousarray(up.T) for up in self._up]
        eigenvalues, self._modes = zip(*map(_modes_among, self._up), strict=True)
        self._gain = gain_for(eigenvalues, backend) - np.float32(OWN_SHARE)

    def __call__(self, force: Array) -> tuple[Array, float]:
        backend = self._backend
        amounts = through(through(force, self._down, backend), self._modes, backend) * self._gain
        velocity = through(through(amounts, [modes.T for modes in self._modes], backend), self._up, backend)
        backend.add_scaled(velocity, OWN_SHARE, force)
        return velocity, longest_component(velocity, backend)


def _splines(length: int) -> NDArray[np.float32]:
    """(length, count), mirrored at both ends. The knots crowd there, as the force on a face is a thin sheet."""
    centres = np.arange(length) + 0.5
    knots_a_voxel = 0.5 + 0.45 * np.exp(-((np.minimum(centres, length - centres) / CROWDED) ** 2))
    count = math.ceil(knots_a_voxel.sum())
    places = (knots_a_voxel.cumsum() - knots_a_voxel / 2) * count / knots_a_voxel.sum()
    splines = basis_matrix(count + 4, places + 0.5)
    splines[:, 2:4] += splines[:, 1::-1]
    splines[:, -4:-2] += splines[:, :-3:-1]
    return np.ascontiguousarray(splines[:, 2:-2])


def _modes_among(splines: NDArray[np.float32]) -> tuple[NDArray[np.float64], NDArray[np.float32]]:
    """The eigenvalues of −d²/dx², and rows of coefficients whose splines are orthonormal: even and odd in turns."""
    count = splines.shape[1]
    eigenvalues, modes = np.empty(count), np.empty((count, count), dtype=np.float32)
    for parity, sign in enumerate((1, -1)):
        pairs = (np.eye(count) + sign * np.eye(count)[::-1])[:, : (count + 1 - parity) // 2]
        values = splines @ pairs
        values = values @ (whitening := np.linalg.inv(np.linalg.qr(values, "r")))
        eigenvalues[parity::2], vectors = np.linalg.eigh(np.diff(values, axis=0).T @ np.diff(values, axis=0))
        modes[parity::2] = (pairs @ whitening @ vectors).T
    return eigenvalues, modes
