"""Kernels over whole volumes: sums, filters and warping."""

from typing import Any

import numpy as np

from .compiling import COUNT, IN, INDICES, NUMBER, OUT, SHAPE, SHIFT, inline, kernel
from .memory import gather_pairs, load, load_where, store_where
from .simd import LANES, counting_from, repeat, split, total
from .stencil import edge_share, edge_slopes, neighbours, rows_and_columns
from .vectors import cross, inner, load_vectors, locate, unit_vectors

RUN = 64 * LANES  # products that are summed in float32 before they join the float64 sum


@kernel(IN, IN)
def dot(first: Any, second: Any) -> float:
    whole = len(first) // RUN * RUN
    result = 0.0
    for start in range(0, whole, RUN):
        even = odd = repeat(0.0)
        for index in range(start, start + RUN, 2 * LANES):
            even += load(first, index) * load(second, index)
            odd += load(first, index + LANES) * load(second, index + LANES)
        result += total(even + odd)
    for index in range(whole, len(first), LANES):
        real = counting_from(index - whole) < len(first) - whole
        result += total(load_where(first, index, real) * load_where(second, index, real))
    return result


@kernel(COUNT, COUNT, OUT, NUMBER, IN)
def add_scaled(first: int, end: int, target: Any, scale: float, source: Any) -> None:
    factor, sums, terms = np.float32(scale), target[first:end], source[first:end]
    for index in range(len(sums)):
        sums[index] += factor * terms[index]


@inline
def _mix(source: Any, starts: Any, weights: Any, count: int, length: int, target: Any, at: int) -> None:
    """target[at:at + length] = Σ weights[tap] · source[starts[tap]:starts[tap] + length]."""
    for index in range(0, length, LANES):
        real = counting_from(index) < length
        mixed = repeat(0.0)
        for tap in range(count):
            mixed += weights[tap] * load_where(source, starts[tap] + index, real)
        store_where(target, at + index, real, mixed)


@inline
def _mirrored(index: int, length: int) -> int:
    while index < 0 or index >= length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@kernel(COUNT, COUNT, IN, SHAPE, IN, OUT)
def blur(first: int, end: int, volume: Any, shape: Any, weights: Any, result: Any) -> None:
    """All three passes for one plane at a time, so that the volume is read once and written once."""
    depth, height, width = shape
    taps, radius = len(weights), len(weights) // 2
    plane = np.empty(height * width, dtype=np.float32)
    padded_width = width + 2 * radius
    padded = np.empty(height * padded_width, dtype=np.float32)
    starts = np.empty(taps, dtype=np.intp)
    for z in range(first, end):
        for tap in range(taps):
            starts[tap] = _mirrored(z + tap - radius, depth) * height * width
        _mix(volume, starts, weights, taps, height * width, plane, 0)
        for y in range(height):
            for tap in range(taps):
                starts[tap] = _mirrored(y + tap - radius, height) * width
            _mix(plane, starts, weights, taps, width, padded, y * padded_width + radius)
        for y in range(height):
            row = y * padded_width + radius
            for beyond in range(radius):
                padded[row - 1 - beyond] = padded[row + _mirrored(-1 - beyond, width)]
                padded[row + width + beyond] = padded[row + _mirrored(width + beyond, width)]
        for y in range(height):
            for tap in range(taps):
                starts[tap] = y * padded_width + tap
            _mix(padded, starts, weights, taps, width, result, (z * height + y) * width)


@kernel(COUNT, COUNT, IN, COUNT, COUNT, IN, INDICES, INDICES, OUT)
def apply_matrix(
    first: int, end: int, volume: Any, length: int, run: int, matrix: Any, lows: Any, highs: Any, result: Any
) -> None:
    """For a volume seen as (outer, length, run). A task is one row of the matrix at one outer index."""
    outer, row = first // len(lows), first % len(lows)
    for task in range(first, end):
        weights, start, count = row * length + lows[row], (outer * length + lows[row]) * run, highs[row] - lows[row]
        if run == 1:
            products = repeat(0.0)
            for tap in range(0, count, LANES):
                real = counting_from(tap) < count
                products += load_where(matrix, weights + tap, real) * load_where(volume, start + tap, real)
            result[task] = total(products)
        else:
            for index in range(0, run, LANES):
                real = counting_from(index) < run
                mixed = repeat(0.0)
                for tap in range(count):
                    mixed += matrix[weights + tap] * load_where(volume, start + tap * run + index, real)
                store_where(result, task * run + index, real, mixed)
        outer, row = (outer + 1, 0) if row + 1 == len(lows) else (outer, row + 1)


@inline
def _along_row(channels: Any, base: int, voxels: Any, fraction: Any) -> Any:
    left, right = gather_pairs(channels, base, voxels)
    return left + fraction * (right - left)


@kernel(COUNT, COUNT, IN, SHAPE, IN, SHAPE, NUMBER, SHIFT, NUMBER, OUT)
def warp(
    first: int, end: int, channels: Any, source: Any, field: Any, shape: Any, scale: float, shift: Any, pitch: float,
    result: Any,
) -> None:  # fmt: skip
    plane, size = shape[1] * shape[2], len(field) // 3
    source_plane, source_size = source[1] * source[2], source[0] * source[1] * source[2]
    for layer in range(first, end):
        for start in range(0, plane, LANES):
            rows, columns = rows_and_columns(start, shape[2])
            real = rows < shape[1]
            uz, uy, ux = split(scale * load_vectors(field, layer * plane + start, size, real))
            z, tz, _ = locate(uz + (pitch * layer + shift[0]), source[0])
            y, ty, _ = locate(uy + (pitch * rows + shift[1]), source[1])
            x, tx, _ = locate(ux + (pitch * columns + shift[2]), source[2])
            voxels = (z * source[1] + y) * source[2] + x
            for channel in range(len(result) // size):
                base = channel * source_size
                a, b = _along_row(channels, base, voxels, tx), _along_row(channels, base + source[2], voxels, tx)
                base += source_plane
                c, d = _along_row(channels, base, voxels, tx), _along_row(channels, base + source[2], voxels, tx)
                low, high = a + ty * (b - a), c + ty * (d - c)
                store_where(result, channel * size + layer * plane + start, real, low + tz * (high - low))


@inline
def _central(field: Any, index: int, stride: int, here: Any, has: Any) -> Any:
    before, after = edge_slopes(field, index, stride, here, has)
    return (before + after) * edge_share(has)


@kernel(COUNT, COUNT, IN, SHAPE, OUT)
def determinant(first: int, end: int, field: Any, shape: Any, result: Any) -> None:
    plane = shape[1] * shape[2]
    unit_z, unit_y, unit_x = unit_vectors()
    for z in range(first, end):
        for start in range(0, plane, LANES):
            real, has_z, has_y, has_x = neighbours(shape, z, start)
            index = z * plane + start
            here = load_vectors(field, index, len(result), real)
            a = unit_z + _central(field, index, plane, here, has_z)
            b = unit_y + _central(field, index, shape[2], here, has_y)
            c = unit_x + _central(field, index, 1, here, has_x)
            store_where(result, index, real, inner(a, cross(b, c)))
