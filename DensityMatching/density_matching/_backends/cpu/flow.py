"""The kernels of the paper's algorithm. A step is bound by the memory's speed, so each does all that it can in a pass.

Components stay apart here: LLVM takes a value of three parts to pieces wherever it lives across a branch.
"""

from typing import Any

import numpy as np

from .compiling import COUNT, FLAG, IN, NUMBER, OUT, SHAPE, SHIFT, SUMS, inline, kernel
from .memory import gather_half, load, load_where, prefetch, store, store_where
from .separable import TILE, banded, mix_across
from .simd import (
    LANES,
    counting_from,
    join,
    least,
    maximum,
    minimum,
    repeat,
    split,
    sqrt,
    to_floats,
    total,
    twice,
    where,
)
from .vectors import load_vectors, locate


@inline
def _beside(at: int, length: int, stride: int) -> Any:
    """How far the neighbours before and after lie, which is 0 at a face, and the weight of their difference."""
    before, after = stride if at > 0 else 0, stride if at < length - 1 else 0
    return before, after, np.float32(0.5 if before and after else 1.0)


@inline
def _runs(width: int) -> Any:
    """A row's inner vectors, and then those at its ends. Each gets its own code, and the first needs no masks."""
    last = (width - 1) // LANES * LANES
    return (range(LANES, last, LANES), True), (range(0, width, max(last, LANES)), False)


@inline
def _in_row(x: int, width: int, is_inner: bool) -> Any:
    """Masks: which lanes lie in the row, and which have a neighbour before and after them."""
    columns = counting_from(1 if is_inner else x)
    width = LANES + 2 if is_inner else width
    return columns < width, (columns > 0) & (columns < width), columns < width - 1


@inline
def _value_and_slopes(volume: Any, index: int, z: Any, y: Any, x: Any) -> Any:
    here = load_where(volume, index, x[0])
    by_z = z[2] * (load_where(volume, index + z[1], x[0]) - load_where(volume, index - z[0], x[0]))
    by_y = y[2] * (load_where(volume, index + y[1], x[0]) - load_where(volume, index - y[0], x[0]))
    before, after = load_where(volume, index - 1, x[1]), load_where(volume, index + 1, x[2])
    by_x = (where(x[2], after, here) - where(x[1], before, here)) * where(x[1] & x[2], 0.5, 1.0)
    return here, by_z, by_y, by_x


@inline
def _jacobian(field: Any, index: int, size: int, z: Any, y: Any, x: Any) -> Any:
    _, a, b, c = _value_and_slopes(field, index, z, y, x)
    _, d, e, f = _value_and_slopes(field, index + size, z, y, x)
    _, g, h, i = _value_and_slopes(field, index + 2 * size, z, y, x)
    a, e, i = a + 1.0, e + 1.0, i + 1.0
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


@kernel(COUNT, COUNT, IN, SHAPE, OUT)
def determinant(first: int, end: int, field: Any, shape: Any, result: Any) -> None:
    depth, height, width = shape
    for z in range(first, end):
        for y in range(height):
            along_z, along_y = _beside(z, depth, height * width), _beside(y, height, width)
            for x in range(0, width, LANES):
                index, along_x = (z * height + y) * width + x, _in_row(x, width, False)
                jacobian = _jacobian(field, index, len(result), along_z, along_y, along_x)
                store_where(result, index, along_x[0], jacobian)


@inline
def _prefetch_all(first: Any, second: Any, third: Any, fourth: Any, index: int) -> None:
    prefetch(first, index)
    prefetch(second, index)
    prefetch(third, index)
    prefetch(fourth, index)


@inline
def _along_row(pairs: Any, base: int, voxels: Any, half: int, fraction: Any) -> Any:
    left, right = gather_half(pairs, base, voxels, half)
    return left + fraction * (right - left)


@inline
def _trilinear(pairs: Any, row: int, layer: int, voxels: Any, fractions: Any, half: int) -> Any:
    ty, tx = twice(load(fractions, LANES), half), twice(load(fractions, 2 * LANES), half)
    low, high = _along_row(pairs, 0, voxels, half, tx), _along_row(pairs, layer, voxels, half, tx)
    low += ty * (_along_row(pairs, row, voxels, half, tx) - low)
    high += ty * (_along_row(pairs, layer + row, voxels, half, tx) - high)
    return low + twice(load(fractions, 0), half) * (high - low)


@kernel(COUNT, COUNT, IN, SHAPE, IN, SHAPE, SHIFT, IN, IN, IN, FLAG, OUT, OUT, SUMS)
def flow_terms(
    first: int, end: int, field: Any, shape: Any, pairs: Any, source: Any, shift: Any, fixed_penalty: Any,
    fixed_root: Any, valid: Any, density_action: bool, warped: Any, pressure: Any, sums: Any,
) -> None:  # fmt: skip
    """`pairs` holds the moving root and its penalty side by side. A `fixed_penalty` that is not empty replaces that."""
    (depth, height, width), row, layer = shape, 2 * source[2], 2 * source[1] * source[2]
    voxels, placed = np.empty(width + LANES, dtype=np.int32), np.empty(3 * (width + LANES), dtype=np.float32)
    roots, seen = np.empty(width + LANES, dtype=np.float32), np.empty(2 * (width + LANES), dtype=np.float32)
    is_odd = (counting_from(0) & 1) > 0
    for z in range(first, end):
        mass = volume = 0.0
        smallest = repeat(1e30)
        for y in range(height):  # a row is placed before it is read: the processor overlaps short loops only
            along_z, along_y = _beside(z, depth, height * width), _beside(y, height, width)
            start = (z * height + y) * width
            for run, is_inner in _runs(width):
                for x in run:
                    along_x = _in_row(x, width, is_inner)
                    jacobian = _jacobian(field, start + x, len(valid), along_z, along_y, along_x)
                    smallest = minimum(smallest, where(along_x[0], jacobian, smallest))
                    store(roots, x, sqrt(maximum(jacobian, 0.0)))
                    _prefetch_all(fixed_root, valid, warped, pressure, start + x + width)
            for x in range(0, width, LANES):
                uz, uy, ux = split(load_vectors(field, start + x, len(valid), counting_from(x) < width))
                below_z, tz, _ = locate(uz + (z + shift[0]), source[0])
                below_y, ty, _ = locate(uy + (y + shift[1]), source[1])
                below_x, tx, _ = locate(ux + (to_floats(counting_from(x)) + shift[2]), source[2])
                store(voxels, x, below_z * layer + below_y * row + 2 * below_x)
                store(placed, 3 * x, join((tz, ty, tx)))
                for component in range(3):
                    prefetch(field, component * len(valid) + start + x + along_z[1] + 2 * width)
            for half in (0, 1):
                for x in range(0, width, LANES):
                    prefetch(pairs, voxels[x] + 3 * row + half * layer)  # the processor cannot follow so many streams
                    store(seen, 2 * x + half * LANES, _trilinear(pairs, row, layer, voxels[x:], placed[3 * x :], half))
            masses = volumes = repeat(0.0)
            for run, is_inner in _runs(width):
                for x in run:
                    index, real = start + x, _in_row(x, width, is_inner)[0]
                    even, odd, root = load(seen, 2 * x), load(seen, 2 * x + LANES), load(roots, x)
                    moved, penalty = where(is_odd, twice(odd, 0), even), where(is_odd, odd, twice(even, 1))
                    if len(fixed_penalty):
                        penalty = load_where(fixed_penalty, index, real)
                    if density_action:
                        moved *= root
                    squeezed, error = penalty * (1.0 - root), moved - load_where(fixed_root, index, real)
                    masses += load_where(valid, index, real) * error * error
                    volumes += where(real, squeezed * (1.0 - root), 0.0)
                    store_where(warped, index, real, moved)
                    store_where(pressure, index, real, squeezed)
            mass += total(masses)
            volume += total(volumes)
        sums[z, 0], sums[z, 1], sums[z, 2] = mass, volume, least(smallest)


@kernel(COUNT, COUNT, SHAPE, IN, IN, IN, IN, FLAG, OUT)
def flow_force(
    first: int, end: int, shape: Any, warped: Any, pressure: Any, fixed_root: Any, valid: Any, density_action: bool,
    force: Any,
) -> None:  # fmt: skip
    depth, height, width = shape
    for z in range(first, end):
        for y in range(height):
            along_z, along_y = _beside(z, depth, height * width), _beside(y, height, width)
            for run, is_inner in _runs(width):
                for x in run:
                    index, along_x = (z * height + y) * width + x, _in_row(x, width, is_inner)
                    w, wz, wy, wx = _value_and_slopes(warped, index, along_z, along_y, along_x)
                    g, gz, gy, gx = _value_and_slopes(fixed_root, index, along_z, along_y, along_x)
                    _, pz, py, px = _value_and_slopes(pressure, index, along_z, along_y, along_x)
                    _prefetch_all(warped, pressure, fixed_root, valid, index + along_z[1] + width)
                    for component in range(3):
                        prefetch(force, component * len(valid) + index + width)
                    counts = load_where(valid, index, along_x[0])
                    of_w, of_g = (counts * g, counts * w) if density_action else (2.0 * counts * (g - w), repeat(0.0))
                    store_where(force, index, along_x[0], of_w * wz - of_g * gz - pz)
                    store_where(force, index + len(valid), along_x[0], of_w * wy - of_g * gy - py)
                    store_where(force, index + 2 * len(valid), along_x[0], of_w * wx - of_g * gx - px)


@inline
def _shares(step: Any, has_before: Any, has_after: Any) -> Any:
    return where(has_before, maximum(0.0 - step, 0.0), 0.0), where(has_after, maximum(step, 0.0), 0.0)


@kernel(COUNT, COUNT, IN, IN, SHAPE, NUMBER, OUT)
def nudge(first: int, end: int, field: Any, velocity: Any, shape: Any, step: float, result: Any) -> None:
    (depth, height, width), size = shape, len(field) // 3
    for z in range(first, end):
        for y in range(height):
            below, above, _ = _beside(z, depth, height * width)
            before, after, _ = _beside(y, height, width)
            for run, is_inner in _runs(width):
                for x in run:
                    index, (real, has_left, has_right) = (z * height + y) * width + x, _in_row(x, width, is_inner)
                    steps = split(step * load_vectors(velocity, index, size, real))
                    down, up = maximum(0.0 - steps[0], 0.0), maximum(steps[0], 0.0)
                    back, on = maximum(0.0 - steps[1], 0.0), maximum(steps[1], 0.0)
                    left, right = _shares(steps[2], has_left, has_right)
                    own = 1.0 - (down + up) - (back + on) - (left + right)
                    for component in range(3):
                        at = component * size + index
                        prefetch(velocity, at + width)
                        prefetch(result, at + width)
                        prefetch(field, at + above + 2 * width)
                        near = down * load_where(field, at - below, real) + up * load_where(field, at + above, real)
                        near += back * load_where(field, at - before, real) + on * load_where(field, at + after, real)
                        to_left, to_right = load_where(field, at - 1, has_left), load_where(field, at + 1, has_right)
                        near += left * to_left + right * to_right
                        store_where(result, at, real, own * load_where(field, at, real) + (near + steps[component]))


@inline
def _taps(band: Any, row: int, count: int) -> Any:
    """So many columns hold all of a row that is not 0: the first of them, and the weights from there on."""
    matrix, length, lows, _ = band
    first = min(lows[row], length - count)
    return first, matrix[row * length + first :]


@inline
def _four(weights: Any) -> Any:
    return weights[0], weights[1], weights[2], weights[3]


@inline
def _blend(lines: Any, at: int, stride: int, weights: Any) -> Any:
    near = weights[0] * load(lines, at) + weights[1] * load(lines, at + stride)
    return near + weights[2] * load(lines, at + 2 * stride) + weights[3] * load(lines, at + 3 * stride)


@inline
def _of_eight(band: Any, row: int, source: Any, length: int, target: Any) -> None:
    """Quicker than `mix`, since the weights stay in registers."""
    first, weights = _taps(band, row, 8)
    lines, near, far = source[first * length :], _four(weights), _four(weights[4:])
    for index in range(0, length, LANES):
        at = min(index, length - LANES)
        prefetch(lines, at + 6 * length + 256)
        prefetch(lines, at + 7 * length + 256)
        store(target, at, _blend(lines, at, length, near) + _blend(lines, at + 4 * length, length, far))


@kernel(COUNT, COUNT, IN, SHAPE, SHAPE, [IN] * 3, OUT)
def coarsen(first: int, end: int, fine: Any, shape: Any, coarse: Any, matrices: Any, result: Any) -> None:
    """For three volumes with edges of at least LANES. A task is one coarse plane of one of them."""
    (depth, height, width), plane = shape, shape[1] * shape[2]
    by_z, by_y, by_x = banded(matrices[0], depth), banded(matrices[1], height), banded(matrices[2], width)
    sheet, rows = np.empty(plane, dtype=np.float32), np.empty(coarse[1] * width, dtype=np.float32)
    room = np.empty((width + coarse[2]) * TILE, dtype=np.float32)
    for task in range(first, end):
        _of_eight(by_z, task % coarse[0], fine[task // coarse[0] * depth * plane :], plane, sheet)
        for y in range(coarse[1]):
            _of_eight(by_y, y, sheet, width, rows[y * width :])
        mix_across(by_x, 1, rows, coarse[1], room, result[task * coarse[1] * coarse[2] :])


@kernel(COUNT, COUNT, IN, SHAPE, SHAPE, [IN] * 3, NUMBER, OUT, SUMS)
def refine(
    first: int, end: int, given: Any, shape: Any, coarse: Any, matrices: Any, own_share: float, fine: Any, longest: Any
) -> None:
    """The way back, added to a share of `fine`. A task is one fine plane; it notes its longest value."""
    (depth, height, width), plane = shape, coarse[1] * coarse[2]
    by_z, by_y, by_x = banded(matrices[0], coarse[0]), banded(matrices[1], coarse[1]), banded(matrices[2], coarse[2])
    sheet, rows = np.empty(plane, dtype=np.float32), np.empty(coarse[1] * width, dtype=np.float32)
    room = np.empty((width + coarse[2]) * TILE, dtype=np.float32)
    for task in range(first, end):
        low, weights = _taps(by_z, task % depth, 4)
        lines, four = given[(task // depth * coarse[0] + low) * plane :], _four(weights)
        for index in range(0, plane, LANES):
            store(sheet, min(index, plane - LANES), _blend(lines, min(index, plane - LANES), plane, four))
        mix_across(by_x, 1, sheet, coarse[1], room, rows)
        lowest = highest = repeat(0.0)
        for y in range(height):
            low, weights = _taps(by_y, y, 4)
            lines, four, row = rows[low * width :], _four(weights), fine[(task * height + y) * width :]
            last = _blend(lines, width - LANES, width, four) + own_share * load(row, width - LANES)
            for x in range(0, width - LANES, LANES):
                prefetch(row, x + 3 * width)
                mixed = _blend(lines, x, width, four) + own_share * load(row, x)
                lowest, highest = minimum(lowest, mixed), maximum(highest, mixed)
                store(row, x, mixed)
            lowest, highest = minimum(lowest, last), maximum(highest, last)
            store(row, width - LANES, last)
        longest[task, 0] = -least(minimum(lowest, 0.0 - highest))
