"""The Poisson solve, several times as fast as by FFT and at any size.

A volume goes to the Laplacian's modes by matrix products that stay in the cache. Even modes see only the sum of a line
and its mirror image, and odd ones the difference, which halves the work.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import Array
from ..threads import Threads
from .compiling import COUNT, FLAG, IN, OUT, SHAPE, inline, kernel
from .memory import load, load_where, prefetch, store, store_where
from .simd import LANES, counting_from, join, mirrored, repeat, where

ROWS, COLUMNS = 4, 2 * LANES  # of a product, computed together
STRIP = 2 * COLUMNS  # of a plane, taken through all planes together


class ModeFilter:
    """Scales each mode of a stack of volumes, in place. An axis has a square matrix of even and odd rows in turns."""

    def __init__(self, threads: Threads, modes: Sequence[NDArray[np.float32]], gain: NDArray[np.float32]) -> None:
        along_z, along_y, along_x = halves = list(map(_halves, modes, (ROWS, ROWS, COLUMNS)))
        self._threads, self._shape, self._halves = threads, gain.shape, tuple(each.shape[1] for each in halves)
        self._forward = (along_y.ravel(), along_x.transpose(0, 2, 1).ravel())
        self._backward = (along_y.transpose(0, 2, 1).ravel(), along_x.ravel())
        self._across = (along_z.ravel(), along_z.transpose(0, 2, 1).ravel())
        padded = np.pad(gain, [(0, 2 * half - length) for half, length in zip(self._halves, gain.shape, strict=True)])
        by_parity = padded.reshape(self._halves[0], 2, self._halves[1], 2, self._halves[2], 2).transpose(
            1, 0, 3, 5, 2, 4
        )
        self._gain = by_parity.reshape(len(padded), -1, STRIP).transpose(1, 0, 2).ravel()
        self._amounts = np.empty(len(gain) * padded[0].size, dtype=np.float32)

    def __call__(self, source: Array) -> Array:
        assert source.flags.c_contiguous
        run, amounts, depth, work = self._threads.run, self._amounts, self._shape[0], 5 * self._amounts.size
        layout = (self._shape, self._halves)
        for volume in source.reshape(-1, source[0].size):
            run(_transform, depth, work, volume, *layout, *self._forward, False, amounts)
            run(
                _scale, len(amounts) // depth // STRIP, work, depth, self._halves[0], *self._across, self._gain, amounts
            )
            run(_transform, depth, work, volume, *layout, *self._backward, True, amounts)
        return source


def cosines(length: int) -> NDArray[np.float32]:
    """The orthonormal DCT-II."""
    rows = np.cos(np.pi / length * np.outer(np.arange(length), np.arange(length) + 0.5))
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def _halves(modes: NDArray[np.float32], multiple: int) -> NDArray[np.float32]:
    """The even and the odd rows, over the first half of a line; both padded."""
    half = (len(modes) + 1) // 2
    size = -(-half // multiple) * multiple
    matrices = np.zeros((2, size, size), dtype=np.float32)
    for parity in (0, 1):
        matrices[parity, : len(modes[parity::2]), :half] = modes[parity::2, :half]
    return matrices


@inline
def _multiply(left: Any, right: Any, height: int, inner: int, width: int, product: Any) -> None:
    for row in range(0, height, ROWS):
        for column in range(0, width, COLUMNS):
            a = b = c = d = join((repeat(0.0), repeat(0.0)))
            for first in range(0, inner, 4):  # both ROWS and COLUMNS are multiples of that
                weights, lines = left[row * inner + first :], right[first * width + column :]
                for k in (0, 1, 2, 3):
                    line = join((load(lines, k * width), load(lines, k * width + LANES)))
                    a += weights[k] * line
                    b += weights[k + inner] * line
                    c += weights[k + 2 * inner] * line
                    d += weights[k + 3 * inner] * line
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


@kernel(COUNT, COUNT, COUNT, COUNT, IN, IN, IN, OUT)
def _scale(first: int, end: int, depth: int, half: int, there: Any, back: Any, gain: Any, amounts: Any) -> None:
    """Across the planes: to the modes, times their gain, and back. A task is one strip."""
    plane, size = len(amounts) // depth, half * STRIP
    folded, between = np.zeros(2 * size, dtype=np.float32), np.empty(size, dtype=np.float32)
    for task in range(first, end):
        for z in range((depth + 1) // 2):
            near, far = amounts[z * plane + task * STRIP :], amounts[(depth - 1 - z) * plane + task * STRIP :]
            for x in range(0, STRIP, LANES):
                prefetch(near, STRIP + x)
                prefetch(far, STRIP + x)
                a, b = load(near, x), load(far, x)
                store(folded, z * STRIP + x, (a + b) * (0.5 if 2 * z == depth - 1 else 1.0))
                store(folded, size + z * STRIP + x, a - b)
        for parity in range(2):
            _multiply(there[parity * half**2 :], folded[parity * size :], half, half, STRIP, between)
            for at in range(0, size, LANES):
                store(between, at, load(between, at) * load(gain, (2 * task + parity) * size + at))
            _multiply(back[parity * half**2 :], between, half, half, STRIP, folded[parity * size :])
        for z in range((depth + 1) // 2):
            for x in range(0, STRIP, LANES):
                even, odd = load(folded, z * STRIP + x), load(folded, size + z * STRIP + x)
                store(amounts, z * plane + task * STRIP + x, even + odd)
                store(amounts, (depth - 1 - z) * plane + task * STRIP + x, even - odd)
