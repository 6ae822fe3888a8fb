"""Kernels over whole volumes: sums, filters and warping."""

from typing import Any

import numpy as np

from ..protocol import MOST_ROUNDS, SETTLED
from .compiling import COUNT, IN, INDICES, NUMBER, OUT, SHAPE, SHIFT, inline, kernel
from .memory import gather_pairs, gather_quads, load, load_where, store, store_where
from .simd import LANES, any_lane, counting_from, join, repeat, split, to_floats, total
from .stencil import rows_and_columns
from .vectors import inner, load_vectors, locate, store_vectors

RUN = 64 * LANES  # products that are summed in float32 before they join the float64 sum
TILE = 2 * LANES


@kernel(IN, IN)
def dot(first: Any, second: Any) -> float:
    return _dot(first, second)


@kernel(OUT, IN, IN, NUMBER, NUMBER)
def add_share(target: Any, source: Any, probe: Any, divisor: float, earlier: float) -> float:
    product = _dot(probe, target)
    _add_scaled(target, earlier / divisor - product / divisor, source)
    return product


@inline
def _dot(first: Any, second: Any) -> float:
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
    _add_scaled(target[first:end], scale, source[first:end])


@inline
def _add_scaled(sums: Any, scale: float, terms: Any) -> None:
    factor = np.float32(scale)
    for index in range(len(sums)):
        sums[index] += factor * terms[index]


@inline
def _mix(source: Any, starts: Any, weights: Any, count: int, length: int, target: Any, at: int) -> None:
    """target[at:at + length] = Σ weights[tap] · source[starts[tap]:starts[tap] + length]."""
    whole = length // (4 * LANES) * (4 * LANES)
    for index in range(0, whole, 4 * LANES):  # four vectors share each tap's weight and address
        a = b = c = d = repeat(0.0)
        for tap in range(np.uintp(count)):
            weight, start = weights[tap], starts[tap] + index
            a += weight * load(source, start)
            b += weight * load(source, start + LANES)
            c += weight * load(source, start + 2 * LANES)
            d += weight * load(source, start + 3 * LANES)
        store(target, at + index, join((a, b, c, d)))
    for index in range(whole, length, LANES):
        real = counting_from(index) < length
        mixed = repeat(0.0)
        for tap in range(np.uintp(count)):
            mixed += weights[tap] * load_where(source, starts[tap] + index, real)
        store_where(target, at + index, real, mixed)


@inline
def _mirrored(index: int, length: int) -> int:
    while index < 0 or index >= length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@inline
def _copy(source: Any, start: int, length: int, target: Any, at: int) -> None:
    whole = length // LANES * LANES
    for index in range(0, whole, LANES):
        store(target, at + index, load(source, start + index))
    if whole:
        store(target, at + length - LANES, load(source, start + length - LANES))
    else:
        for index in range(length):
            target[at + index] = source[start + index]


@kernel(COUNT, COUNT, IN, SHAPE, IN, OUT)
def blur(first: int, end: int, volume: Any, shape: Any, weights: Any, result: Any) -> None:
    """All three passes for one plane at a time. With a mirrored margin, each is one long run."""
    depth, height, width = shape
    taps, radius = len(weights), len(weights) // 2
    wide = width + 2 * radius
    plane = np.empty(height * width, dtype=np.float32)
    padded = np.zeros((height + taps) * wide + 4 * LANES, dtype=np.float32)
    starts, length = np.empty(taps, dtype=np.intp), (height * wide + 4 * LANES - 1) // (4 * LANES) * (4 * LANES)
    mirrors = np.empty(2 * radius, dtype=np.uintp)
    for beyond in range(radius):
        mirrors[beyond], mirrors[radius + beyond] = _mirrored(beyond - radius, width), _mirrored(width + beyond, width)
    for z in range(first, end):
        for tap in range(taps):
            starts[tap] = _mirrored(z + tap - radius, depth) * height * width
        _mix(volume, starts, weights, taps, height * width, plane, 0)
        for y in range(height + 2 * radius):
            row = _mirrored(y - radius, height) * width
            _copy(plane, row, width, padded, y * wide + radius)
            for beyond in range(radius):
                padded[np.uintp(y * wide + beyond)] = plane[np.uintp(row) + mirrors[np.uintp(beyond)]]
                after = np.uintp(row) + mirrors[np.uintp(radius + beyond)]
                padded[np.uintp(y * wide + radius + width + beyond)] = plane[after]
        for stride in (wide, 1):  # in place, since no value is read after its place was written
            for tap in range(taps):
                starts[tap] = tap * stride
            _mix(padded, starts, weights, taps, length, padded, 0)
        for y in range(height):
            _copy(padded, y * wide, width, result, (z * height + y) * width)


@kernel(COUNT, COUNT, IN, COUNT, COUNT, IN, INDICES, INDICES, OUT)
def apply_matrix(
    first: int, end: int, volume: Any, length: int, run: int, matrix: Any, lows: Any, highs: Any, result: Any
) -> None:
    """For a volume seen as (outer, length, run). A task is one row of the matrix at one outer index."""
    outer, row = first // len(lows), first % len(lows)
    starts, weights = np.empty(length, dtype=np.intp), np.empty(length, dtype=np.float32)
    for task in range(first, end):
        count = highs[row] - lows[row]
        for tap in range(count):
            starts[tap], weights[tap] = (outer * length + lows[row] + tap) * run, matrix[row * length + lows[row] + tap]
        _mix(volume, starts, weights, count, run, result, task * run)
        outer, row = (outer + 1, 0) if row + 1 == len(lows) else (outer, row + 1)


@kernel(COUNT, COUNT, IN, COUNT, COUNT, IN, INDICES, INDICES, OUT)
def apply_matrix_across(
    first: int, end: int, volume: Any, length: int, run: int, matrix: Any, lows: Any, highs: Any, result: Any
) -> None:
    """The same for a run that is too short to fill a vector. A task is TILE lines, which are turned into the lanes."""
    rows, lines = len(lows), len(volume) // length
    given, found = np.zeros(length * TILE, dtype=np.float32), np.empty(rows * TILE, dtype=np.float32)
    for task in range(first, end):
        used = min(TILE, lines - task * TILE)
        for lane in range(used):
            outer, part = divmod(task * TILE + lane, run)
            for index in range(length):
                given[np.uintp(index * TILE + lane)] = volume[np.uintp((outer * length + index) * run + part)]
        for row in range(rows):
            a = b = repeat(0.0)
            for tap in range(lows[row], highs[row]):
                weight = matrix[np.uintp(row * length + tap)]
                a += weight * load(given, tap * TILE)
                b += weight * load(given, tap * TILE + LANES)
            store(found, row * TILE, join((a, b)))
        for lane in range(used):
            outer, part = divmod(task * TILE + lane, run)
            for row in range(rows):
                result[np.uintp((outer * rows + row) * run + part)] = found[np.uintp(row * TILE + lane)]


@inline
def _along_row(channels: Any, base: int, voxels: Any, fraction: Any) -> Any:
    left, right = gather_pairs(channels, base, voxels)
    return left + fraction * (right - left)


@inline
def _cell(source: Any, at_z: Any, at_y: Any, at_x: Any) -> Any:
    """The voxel below each position, and the fractions beyond it."""
    z, tz, _ = locate(at_z, source[0])
    y, ty, _ = locate(at_y, source[1])
    x, tx, _ = locate(at_x, source[2])
    return (z * source[1] + y) * source[2] + x, tz, ty, tx


@inline
def _trilinear(channels: Any, channel: int, source: Any, cell: Any) -> Any:
    (voxels, tz, ty, tx), row, plane = cell, source[2], source[1] * source[2]
    base = channel * source[0] * plane
    a, b = _along_row(channels, base, voxels, tx), _along_row(channels, base + row, voxels, tx)
    c, d = _along_row(channels, base + plane, voxels, tx), _along_row(channels, base + plane + row, voxels, tx)
    low, high = a + ty * (b - a), c + ty * (d - c)
    return low + tz * (high - low)


@kernel(COUNT, COUNT, IN, SHAPE, IN, SHAPE, NUMBER, SHIFT, NUMBER, OUT)
def warp(
    first: int, end: int, channels: Any, source: Any, field: Any, shape: Any, scale: float, shift: Any, pitch: float,
    result: Any,
) -> None:  # fmt: skip
    plane, size = shape[1] * shape[2], len(field) // 3
    for layer in range(first, end):
        for start in range(0, plane, LANES):
            rows, columns = rows_and_columns(start, shape[2])
            real, index = rows < shape[1], layer * plane + start
            uz, uy, ux = split(scale * load_vectors(field, index, size, real))
            z, y, x = pitch * layer + shift[0], pitch * rows + shift[1], pitch * columns + shift[2]
            cell = _cell(source, uz + z, uy + y, ux + x)
            for channel in range(len(result) // size):
                store_where(result, channel * size + index, real, _trilinear(channels, channel, source, cell))


@inline
def _quads_along_row(quads: Any, base: int, voxels: Any, fraction: Any) -> Any:
    left = gather_quads(quads, base, voxels)
    return left + fraction * (gather_quads(quads, base + 4, voxels) - left)


@kernel(COUNT, COUNT, IN, SHAPE, IN, SHAPE, NUMBER, SHIFT, NUMBER, OUT)
def warp_quads(
    first: int, end: int, quads: Any, source: Any, field: Any, shape: Any, scale: float, shift: Any, pitch: float,
    result: Any,
) -> None:  # fmt: skip
    """For four channels side by side. A plane is placed before it is read: the processor overlaps short loops only."""
    plane, size, row, layer = shape[1] * shape[2], len(field) // 3, 4 * source[2], 4 * source[1] * source[2]
    voxels, fractions = np.empty(plane + LANES, dtype=np.int32), np.empty(3 * (plane + LANES), dtype=np.float32)
    for z in range(first, end):
        for start in range(0, plane, LANES):
            rows, columns = rows_and_columns(start, shape[2])
            uz, uy, ux = split(scale * load_vectors(field, z * plane + start, size, rows < shape[1]))
            at_z, at_y, at_x = pitch * z + shift[0], pitch * rows + shift[1], pitch * columns + shift[2]
            below, tz, ty, tx = _cell(source, uz + at_z, uy + at_y, ux + at_x)
            store(voxels, start, 4 * below)
            store(fractions, 3 * start, join((tz, ty, tx)))
        for start in range(0, plane, LANES):
            below, ty, tx = (
                load(voxels, start),
                load(fractions, 3 * start + LANES),
                load(fractions, 3 * start + 2 * LANES),
            )
            low, high = _quads_along_row(quads, 0, below, tx), _quads_along_row(quads, layer, below, tx)
            low += ty * (_quads_along_row(quads, row, below, tx) - low)
            high += ty * (_quads_along_row(quads, layer + row, below, tx) - high)
            for channel, values in enumerate(split(low + load(fractions, 3 * start) * (high - low))):
                store_where(result, channel * size + z * plane + start, counting_from(start) < plane, values)


@kernel(COUNT, COUNT, IN, SHAPE, SHAPE, NUMBER, SHIFT, NUMBER, OUT)
def settle(
    first: int, end: int, field: Any, source: Any, shape: Any, scale: float, shift: Any, pitch: float, result: Any
) -> None:
    """Each vector of points starts from the row before it, and stops as soon as it has settled."""
    size, width = len(result) // 3, shape[2]
    for layer in range(first, end):
        for start in range(0, width, LANES):
            real, x = counting_from(start) < width, pitch * to_floats(counting_from(start)) + shift[2]
            wz = wy = wx = repeat(0.0)
            for row in range(shape[1]):
                z, y = pitch * layer + shift[0], pitch * row + shift[1]
                for _ in range(MOST_ROUNDS):
                    cell = _cell(source, scale * wz + z, scale * wy + y, scale * wx + x)
                    new_z, new_y = _trilinear(field, 0, source, cell), _trilinear(field, 1, source, cell)
                    new_x = _trilinear(field, 2, source, cell)
                    step = join((new_z - wz, new_y - wy, new_x - wx))
                    wz, wy, wx = new_z, new_y, new_x
                    if not any_lane(real & (inner(step, step) > SETTLED**2)):
                        break
                store_vectors(result, (layer * shape[1] + row) * width + start, size, real, join((wz, wy, wx)))
