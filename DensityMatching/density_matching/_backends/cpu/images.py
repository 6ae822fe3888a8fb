"""Kernels over whole volumes: sums and warping."""

from typing import Any

import numpy as np

from ..protocol import MOST_ROUNDS, PAIRS, SETTLED
from .compiling import COUNT, IN, NUMBER, OUT, SHAPE, SHIFT, inline, kernel
from .memory import gather_pairs, gather_quads, load, load_where, store, store_where
from .simd import LANES, any_lane, counting_from, join, least, minimum, repeat, split, to_floats, total
from .stencil import rows_and_columns
from .vectors import inner, load_vectors, locate, store_vectors

RUN = 64 * LANES  # products that are summed in float32 before they join the float64 sum


@kernel(IN, IN)
def dot(first: Any, second: Any) -> float:
    return _dot(first, second)


@kernel(IN, [IN] * PAIRS, [IN] * PAIRS, [NUMBER] * PAIRS, IN, OUT)
def descent(gradient: Any, steps: Any, changes: Any, curvatures: Any, ease: Any, direction: Any) -> float:
    """The newest pair comes first. Those that are lacking are empty, and so may `ease` be."""
    shares, eased, scale = np.empty(PAIRS, dtype=np.float64), np.empty(len(ease), dtype=np.float32), 1.0
    for index in range(len(direction)):
        direction[index] = -gradient[index]
    for pair in range(PAIRS):
        shares[pair] = _dot(steps[pair], direction) / curvatures[pair]
        _add_scaled(direction[: len(steps[pair])], -shares[pair], changes[pair])
    for index in range(len(ease)):
        direction[index] *= ease[index]
    if len(changes[0]):
        for index in range(len(ease)):
            eased[index] = ease[index] * changes[0][index]
        scale = curvatures[0] / _dot(changes[0], (changes[0], eased)[min(len(ease), 1)])
    for index in range(len(direction)):
        direction[index] *= np.float32(scale)
    for pair in range(PAIRS - 1, -1, -1):
        share = shares[pair] - _dot(changes[pair], direction) / curvatures[pair]
        _add_scaled(direction[: len(steps[pair])], share, steps[pair])
    lowest = repeat(0.0)
    for index in range(0, len(direction), LANES):
        values = load_where(direction, index, counting_from(index) < len(direction))
        lowest = minimum(minimum(values, 0.0 - values), lowest)
    return -least(lowest)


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
