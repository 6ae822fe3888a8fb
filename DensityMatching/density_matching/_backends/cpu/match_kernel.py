"""The image terms of `refined`, row by row of samples. Each lane takes one cell, so the lanes share spline weights.

A row is placed, read and compared in three loops: the processor overlaps the turns of short ones only.
"""

from typing import Any

import numpy as np

from .compiling import COUNT, IN, NUMBER, OUT, SHAPE, SHIFT, SUMS, inline, kernel
from .memory import gather_quads, load, prefetch_each, store
from .simd import LANES, any_lane, counting_from, join, repeat, split, to_floats, total, where
from .vectors import locate

# For each vector of samples and each scan. First the three fractions and three factors for the slopes, which are 0
# where a position was clamped; then root and detail, and the slopes of both along the three axes.
SLOT = 8 * LANES


@inline
def _place(shape: Any, at_z: Any, at_y: Any, at_x: Any, voxels: Any, slots: Any, slot: int) -> None:
    z, beyond_z, free_z = locate(at_z, shape[0])
    y, beyond_y, free_y = locate(at_y, shape[1])
    x, beyond_x, free_x = locate(at_x, shape[2])
    store(voxels, slot * LANES, ((z * shape[1] + y) * shape[2] + x) * 2)
    free = join((where(free_z, 1.0, 0.0), where(free_y, 1.0, 0.0), where(free_x, 1.0, 0.0)))
    store(slots, slot * SLOT, join((beyond_z, beyond_y, beyond_x)))
    store(slots, slot * SLOT + 3 * LANES, free)


@inline
def _read(pairs: Any, shape: Any, voxels: Any, slots: Any, slot: int) -> None:
    at, row, plane, firsts = slot * SLOT, 2 * shape[2], 2 * shape[1] * shape[2], load(voxels, slot * LANES)
    prefetch_each(pairs, 3 * row, firsts)  # the processor cannot foresee what the next rows will gather
    prefetch_each(pairs, plane + 3 * row, firsts)
    # Each quad holds root and detail at x, then at x + 1.
    beyond_z, beyond_y, beyond_x = load(slots, at), load(slots, at + LANES), load(slots, at + 2 * LANES)
    near, near_x = _along_x(gather_quads(pairs, 0, firsts), beyond_x)
    far, far_x = _along_x(gather_quads(pairs, row, firsts), beyond_x)
    low_y = far - near
    low, low_x = near + beyond_y * low_y, near_x + beyond_y * (far_x - near_x)
    near, near_x = _along_x(gather_quads(pairs, plane, firsts), beyond_x)
    far, far_x = _along_x(gather_quads(pairs, plane + row, firsts), beyond_x)
    high_y = far - near
    rise, high_x = near + beyond_y * high_y - low, near_x + beyond_y * (far_x - near_x)
    slope_z = rise * load(slots, at + 3 * LANES)
    slope_y = (low_y + beyond_z * (high_y - low_y)) * load(slots, at + 4 * LANES)
    slope_x = (low_x + beyond_z * (high_x - low_x)) * load(slots, at + 5 * LANES)
    store(slots, at, low + beyond_z * rise)
    store(slots, at + 2 * LANES, slope_z)
    store(slots, at + 4 * LANES, slope_y)
    store(slots, at + 6 * LANES, slope_x)


@inline
def _along_x(quads: Any, fraction: Any) -> Any:
    root, detail, next_root, next_detail = split(quads)
    step = join((next_root - root, next_detail - detail))
    return join((root, detail)) + fraction * step, step


@inline
def _blend(values: Any, index: int, stride: int, taps: Any, first: int) -> Any:
    low = taps[first] * load(values, index) + taps[first + 1] * load(values, index + stride)
    return low + taps[first + 2] * load(values, index + 2 * stride) + taps[first + 3] * load(values, index + 3 * stride)


@kernel(COUNT, COUNT, IN, SHAPE, IN, IN, IN, IN, SHAPE, SHIFT, IN, SHAPE, SHIFT, NUMBER, OUT, SUMS)
def match_planes(
    first: int, end: int, nodes: Any, node_shape: Any, taps: Any, mass_weights: Any, detail_weights: Any,
    fixed: Any, fixed_shape: Any, fixed_shift: Any, moving: Any, moving_shape: Any, moving_shift: Any, pitch: float,
    pulls: Any, sums: Any,
) -> None:  # fmt: skip
    """`nodes` and each plane's `pulls` hold rows (v and s, x). Weights are (plane, row, part of a cell, cell).

    Rows of nodes are a whole number of vectors long, and one vector longer than rows of cells.
    """
    per_cell, width = len(taps) // 4, node_shape[2]
    cells, row_size, plane_size = width - LANES, 4 * width, 4 * width * node_shape[1]
    rows, most = (node_shape[1] - 3) * per_cell, per_cell * cells // LANES
    plane, row = np.empty(plane_size, dtype=np.float32), np.empty(row_size, dtype=np.float32)
    counted, swellings = np.empty((most, 2), dtype=np.intp), np.empty(most * LANES, dtype=np.float32)
    voxels, slots = np.empty(2 * most * LANES, dtype=np.int32), np.empty(2 * most * SLOT, dtype=np.float32)
    # Each part of a cell keeps its own pulls, after a vector of zeros, so that no store overlaps another.
    part_pulls = np.zeros(per_cell * row_size + LANES, dtype=np.float32)
    for z in range(first, end):
        for index in range(0, plane_size, LANES):
            store(plane, index, _blend(nodes, z // per_cell * plane_size + index, plane_size, taps, z % per_cell * 4))
            store(pulls, z * plane_size + index, repeat(0.0))
        for y in range(rows):
            weights_at, node_row, row_tap, count = (z * rows + y) * per_cell * cells, y // per_cell, y % per_cell * 4, 0
            for cell in range(0, cells, LANES):
                for part in range(per_cell):
                    at = weights_at + part * cells + cell
                    counted[count, 0], counted[count, 1] = cell, part
                    count += any_lane(load(mass_weights, at) + load(detail_weights, at) > 0.0)
            if count == 0:
                continue
            for index in range(0, row_size, LANES):
                store(row, index, _blend(plane, node_row * row_size + index, row_size, taps, row_tap))

            for number in range(count):
                cell, part = counted[number, 0], counted[number, 1]
                vz, vy = _blend(row, cell, 1, taps, 4 * part), _blend(row, width + cell, 1, taps, 4 * part)
                vx = _blend(row, 2 * width + cell, 1, taps, 4 * part)
                store(swellings, number * LANES, _blend(row, 3 * width + cell, 1, taps, 4 * part))
                x = pitch * to_floats(counting_from(cell) * per_cell + part)
                at_z, at_y = (pitch * z + fixed_shift[0]) - vz, (pitch * y + fixed_shift[1]) - vy
                _place(fixed_shape, at_z, at_y, (x + fixed_shift[2]) - vx, voxels, slots, number)
                at_z, at_y = (pitch * z + moving_shift[0]) + vz, (pitch * y + moving_shift[1]) + vy
                _place(moving_shape, at_z, at_y, (x + moving_shift[2]) + vx, voxels, slots, most + number)
            for number in range(2 * count):
                if number < count:
                    _read(fixed, fixed_shape, voxels, slots, number)
                else:
                    _read(moving, moving_shape, voxels, slots, most + number - count)

            mass = detail = repeat(0.0)
            for index in range(0, len(part_pulls), LANES):
                store(part_pulls, index, repeat(0.0))
            for number in range(count):
                cell, part, here, there = counted[number, 0], counted[number, 1], number * SLOT, (most + number) * SLOT
                g, m, swelling = load(slots, here), load(slots, there), load(swellings, number * LANES)
                mass_error = (m - g) + swelling * (m + g)
                detail_error = load(slots, there + LANES) - load(slots, here + LANES)
                mass_pull = load(mass_weights, weights_at + part * cells + cell) * mass_error
                detail_pull = load(detail_weights, weights_at + part * cells + cell) * detail_error
                mass += mass_pull * mass_error
                detail += detail_pull * detail_error
                on_fixed, on_moving = mass_pull * (1.0 - swelling), mass_pull * (1.0 + swelling)
                at = LANES + part * row_size + cell
                for axis in range(3):
                    root, fine = (2 + 2 * axis) * LANES, (3 + 2 * axis) * LANES
                    pull = on_fixed * load(slots, here + root) + on_moving * load(slots, there + root)
                    pull += detail_pull * (load(slots, here + fine) + load(slots, there + fine))
                    store(part_pulls, at + axis * width, pull)
                store(part_pulls, at + 3 * width, mass_pull * (m + g))
            sums[z, 0] += total(mass)
            sums[z, 1] += total(detail)

            for index in range(0, row_size, LANES):
                pull = repeat(0.0)
                for part in range(per_cell):
                    pull += _blend(part_pulls, LANES + part * row_size + index, -1, taps, 4 * part)
                for tap in range(4):
                    at = z * plane_size + (node_row + tap) * row_size + index
                    store(pulls, at, load(pulls, at) + taps[row_tap + tap] * pull)


@kernel(COUNT, COUNT, IN, SHAPE, COUNT, IN, OUT)
def collect_pulls(first: int, end: int, pulls: Any, node_shape: Any, width: int, taps: Any, gradient: Any) -> None:
    """Sums the planes of samples onto the planes of nodes, as (v and s, *nodes)."""
    per_cell, (depth, height, length) = len(taps) // 4, node_shape
    plane_size = 4 * width * height
    plane = np.empty(plane_size, dtype=np.float32)
    for z in range(first, end):
        for index in range(0, plane_size, LANES):
            pull = repeat(0.0)
            for cell in range(max(z - 3, 0), min(z + 1, depth - 3)):
                for part in range(per_cell):
                    pull += taps[4 * part + z - cell] * load(pulls, (cell * per_cell + part) * plane_size + index)
            store(plane, index, 2.0 * pull)
        for y in range(height):
            for component in range(4):
                source, target = (
                    plane[(4 * y + component) * width :],
                    gradient[((component * depth + z) * height + y) * length :],
                )
                for x in range(length):
                    target[x] = source[x]
