"""The Poisson solve, several times as fast as by FFT and at any size.

Each plane goes to cosines by matrix products that stay in the cache. Even cosines see only the sum of a line and
its mirror image, and odd ones the difference, which halves the work. Across the planes one tridiagonal system is left
for each pair of cosines.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..filters import laplacian_eigenvalues
from ..protocol import Array, Shift
from ..threads import Threads
from .compiling import COUNT, FLAG, IN, OUT, SHAPE, inline, kernel
from .memory import load, load_where, store, store_where
from .simd import LANES, counting_from, join, mirrored, repeat, where

ROWS, COLUMNS = 4, 2 * LANES  # of a product, computed together


class CpuPoisson:
    def __init__(self, threads: Threads, shape: tuple[int, ...], spacing: Shift) -> None:
        self._threads, self._shape = threads, shape
        along_y, values_y = _half_transforms(shape[1], ROWS)
        along_x, values_x = _half_transforms(shape[2], COLUMNS)
        self._halves = (4, along_y.shape[1], along_x.shape[1])
        self._forward = (along_y.ravel(), along_x.transpose(0, 2, 1).ravel())
        # The equation is solved in units of the planes' distance.
        self._backward = (along_y.transpose(0, 2, 1).ravel() * np.float32(spacing[0] ** 2), along_x.ravel())
        values_y, values_x = values_y * (spacing[0] / spacing[1]) ** 2, values_x * (spacing[0] / spacing[2]) ** 2
        self._inverse_pivots = _inverse_pivots((values_y[:, None, :, None] + values_x[:, None, :]).ravel(), shape[0])
        self._coefficients = np.empty_like(self._inverse_pivots)

    def __call__(self, source: Array) -> Array:
        assert source.flags.c_contiguous
        coefficients, depth, work = self._coefficients, self._shape[0], 10 * self._coefficients.size
        layout = (self._shape, self._halves)
        for volume in source.reshape(-1, source[0].size):
            self._threads.run(_transform, depth, work, volume, *layout, *self._forward, False, coefficients.ravel())
            coefficients[:, 0] -= coefficients[:, 0].mean()
            runs = coefficients.shape[1] // LANES
            self._threads.run(_sweep, runs, work / 10, depth, self._inverse_pivots.ravel(), coefficients.ravel())
            coefficients[:, 0] -= coefficients[:, 0].mean()
            self._threads.run(_transform, depth, work, volume, *layout, *self._backward, True, coefficients.ravel())
        return source


def _half_transforms(length: int, multiple: int) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
    """The even and the odd rows of the DCT over the first half of a line, and their eigenvalues; both padded."""
    half = (length + 1) // 2
    size = -(-half // multiple) * multiple
    cosines = fft.dct(np.eye(length), axis=0, norm="ortho")
    matrices, values = np.zeros((2, size, size), dtype=np.float32), np.ones((2, size))
    for parity in (0, 1):
        rows = cosines[parity::2, :half]
        matrices[parity, : len(rows), :half] = rows
        values[parity, : len(rows)] = laplacian_eigenvalues(length)[parity::2]
    return matrices, values


def _inverse_pivots(eigenvalues: NDArray[np.float64], depth: int) -> NDArray[np.float32]:
    """For Gaussian elimination of −d²/dz² + eigenvalue. The constant mode's last pivot is 0, and is dropped."""
    inverses = np.zeros((depth, len(eigenvalues)), dtype=np.float32)
    excess = eigenvalues
    for plane in range(depth - 1):
        inverses[plane] = 1 / (1 + excess)
        excess = eigenvalues + excess / (1 + excess)
    inverses[-1, 1:] = 1 / excess[1:]
    return inverses


@kernel(COUNT, COUNT, COUNT, IN, OUT)
def _sweep(first: int, end: int, depth: int, inverse_pivots: Any, values: Any) -> None:
    plane = len(values) // depth
    for z in range(1, depth):
        for at in range(z * plane + first * LANES, z * plane + end * LANES, LANES):
            store(values, at, load(values, at) + load(inverse_pivots, at - plane) * load(values, at - plane))
    for z in range(depth - 1, -1, -1):
        for at in range(z * plane + first * LANES, z * plane + end * LANES, LANES):
            above = load(values, at + plane) if z < depth - 1 else repeat(0.0)
            store(values, at, (load(values, at) + above) * load(inverse_pivots, at))


@inline
def _multiply(left: Any, right: Any, height: int, inner: int, width: int, product: Any) -> None:
    for row in range(0, height, ROWS):
        for column in range(0, width, COLUMNS):
            a = b = c = d = join((repeat(0.0), repeat(0.0)))
            for k in range(inner):
                at, start = row * inner + k, k * width + column
                line = join((load(right, start), load(right, start + LANES)))
                a += left[at] * line
                b += left[at + inner] * line
                c += left[at + 2 * inner] * line
                d += left[at + 3 * inner] * line
            for offset, total in enumerate((a, b, c, d)):
                store(product, (row + offset) * width + column, total)


@inline
def _butterfly(a: Any, b: Any, c: Any, d: Any) -> Any:
    return (a + b) + (c + d), (a - b) + (c - d), (a + b) - (c + d), (a - b) - (c - d)


@kernel(COUNT, COUNT, OUT, SHAPE, SHAPE, IN, IN, FLAG, OUT)
def _transform(
    first: int, end: int, volume: Any, shape: Any, halves: Any, along_y: Any, along_x: Any, inverse: bool,
    coefficients: Any,
) -> None:  # fmt: skip
    """Planes of `volume` to their four quarters of `coefficients`, or back."""
    _, height, width = shape
    _, rows, columns = halves
    quarter, half_width = rows * columns, (width + 1) // 2
    folded, between = np.zeros(4 * quarter, dtype=np.float32), np.empty(quarter, dtype=np.float32)
    for z in range(first, end):
        cosines = coefficients[4 * quarter * z :]
        if inverse:
            for part in range(4):
                _multiply(along_y[part // 2 * rows**2 :], cosines[part * quarter :], rows, rows, columns, between)
                _multiply(between, along_x[part % 2 * columns**2 :], rows, columns, columns, folded[part * quarter :])
        for y in range((height + 1) // 2):
            top, bottom = (z * height + y) * width, ((z + 1) * height - 1 - y) * width
            for x in range(0, half_width, LANES):
                at, mirror = y * columns + x, width - LANES - x
                real, real_mirror = counting_from(x) < half_width, counting_from(mirror) >= width - half_width
                if inverse:
                    even, odd = load(folded, at), load(folded, 2 * quarter + at)
                    a, b, c, d = _butterfly(even, load(folded, quarter + at), odd, load(folded, 3 * quarter + at))
                    for row, left, right in ((top, a, b), (bottom, c, d)):
                        store_where(volume, row + x, real, left)
                        store_where(volume, row + mirror, real_mirror, mirrored(right))
                else:  # a middle row or column is its own mirror image, and must count once
                    share = where(2 * counting_from(x) == width - 1, 0.5, 1.0) * (0.5 if top == bottom else 1.0)
                    a, b = load_where(volume, top + x, real), load_where(volume, top + mirror, real_mirror)
                    c, d = load_where(volume, bottom + x, real), load_where(volume, bottom + mirror, real_mirror)
                    for part, values in enumerate(_butterfly(a, mirrored(b), c, mirrored(d))):
                        store(folded, part * quarter + at, share * values)
        if not inverse:
            for part in range(4):
                _multiply(along_y[part // 2 * rows**2 :], folded[part * quarter :], rows, rows, columns, between)
                _multiply(between, along_x[part % 2 * columns**2 :], rows, columns, columns, cosines[part * quarter :])
