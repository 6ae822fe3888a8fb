"""Inverting the Laplacian with cosines: unlike a periodic FFT, they do not join the top of a chest to its bottom."""

import numpy as np

from ..filters import laplacian_eigenvalues
from ..protocol import Array, Backend


def laplacian_spectrum(shape: tuple[int, ...], backend: Backend) -> Array:
    """The eigenvalues of −Δ (seven points, mirrored edges), in the order of `Backend.cosine_transform`."""
    z, y, x = (backend.to_device(laplacian_eigenvalues(length).astype(np.float32)) for length in shape)
    return z[:, None, None] + y[:, None] + x


class CosinePoisson:
    def __init__(self, backend: Backend, shape: tuple[int, ...]) -> None:
        self._backend = backend
        spectrum = laplacian_spectrum(shape, backend)
        spectrum[0, 0, 0] = np.inf
        self._gain = 1 / spectrum

    def __call__(self, source: Array) -> Array:
        coefficients = self._backend.cosine_transform(source)
        coefficients *= self._gain
        return self._backend.cosine_transform(coefficients, inverse=True)
