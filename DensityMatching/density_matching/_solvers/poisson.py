"""Inverting the Laplacian with cosines: unlike a periodic FFT, they do not join the top of a chest to its bottom."""

import numpy as np

from .._backends.protocol import Array, Backend
from .problem import Shape


def laplacian_spectrum(shape: Shape, backend: Backend) -> Array:
    """The eigenvalues of −Δ (seven points, mirrored edges), in the order of `Backend.cosine_transform`."""
    z, y, x = (backend.to_device((2 * np.sin(np.pi * np.arange(n) / (2 * n))).astype(np.float32) ** 2) for n in shape)
    return z[:, None, None] + y[:, None] + x


class PoissonSolver:
    """Gives the v of mean zero for which −Δv is the source, less the source's mean."""

    def __init__(self, shape: Shape, backend: Backend) -> None:
        self._backend = backend
        spectrum = laplacian_spectrum(shape, backend)
        spectrum[0, 0, 0] = np.inf
        self._gain = 1 / spectrum

    def __call__(self, source: Array) -> Array:
        """May overwrite `source`."""
        coefficients = self._backend.cosine_transform(source)
        coefficients *= self._gain
        return self._backend.cosine_transform(coefficients, inverse=True)
