"""The image terms of `refined`, at a list of the samples that count.

The spline is evaluated axis by axis, and only on the nodes that those samples depend on. The pieces of a few rows are
laid end to end, so that each step is one flat loop over a batch that stays in the cache.

Root and detail remain side by side in the lanes, as they are in memory. A vector of samples is therefore read in two
halves: its even lanes, and its odd ones.
"""

from typing import Any

import numpy as np

from .compiling import COUNT, IN, INDICES, LISTED, NUMBER, OUT, SHAPE, SHIFT, SUMS, inline, kernel
from .memory import (
    gather_half,
    gather_quads,
    load,
    load_where,
    prefetch,
    scatter_half,
    scatter_quads,
    store,
    store_where,
)
from .separable import mix
from .simd import LANES, any_lane, counting_from, join, minimum, repeat, split, to_floats, total, twice, where
from .vectors import load_vectors, locate

GROUP = LANES // 4  # nodes in a vector
BATCH = 2048  # floats of nodes, from which a batch ends with its row
MARGIN = 16  # floats before a batch: room for idle lanes, and zeros before its first cell
RUN = 8  # vectors of samples. One run is placed, and asked for from memory, while that before it is read
PLACED = 6 * LANES  # three fractions, and three factors for the slopes, which are 0 where a position was clamped


@inline
def _stride(row_size: int) -> int:
    """Between the values for one part of the cells and those for the next."""
    return MARGIN + BATCH + row_size


@kernel(IN, IN, SHAPE, COUNT, COUNT, LISTED, LISTED, LISTED, LISTED, OUT)
def list_samples(
    mass: Any, detail: Any, shape: Any, per_cell: int, row_size: int, planes: Any, batches: Any, groups: Any,
    samples: Any, weights: Any,
) -> None:  # fmt: skip
    """Fills lists that begin as zeros.

    `planes` has each plane's first batch, and `batches` each batch's first vector of samples and first group of nodes.
    A group is a place in a plane of nodes, and the taps that blend four rows there. A vector of `samples` has their
    places among the batch's values, and then their rows and columns; one of `weights` has both halves.
    """
    depth, height, width = shape
    count = group = batch = 0
    for z in range(depth):
        for y in range(height):
            start, listed, (band, part) = (z * height + y) * width, 0, divmod(y, per_cell)
            for run in range(0, width, LANES):
                real = counting_from(run) < width
                if not any_lane(load_where(mass, start + run, real) + load_where(detail, start + run, real) > 0.0):
                    continue
                for x in range(run, min(run + LANES, width)):
                    if mass[start + x] + detail[start + x] > 0:
                        cell = int((x + 0.5) * (1 / per_cell))
                        listed = max(listed, cell // GROUP)
                        while listed * GROUP < cell + 4:
                            groups[2 * group], groups[2 * group + 1] = band * row_size + listed * LANES, 4 * part
                            group, listed = group + 1, listed + 1
                        place = MARGIN + (group - batches[2 * batch + 1] - listed) * LANES + 4 * cell
                        lane = count & (LANES - 1)
                        at = 2 * (count - lane)
                        samples[at + lane] = place + (x - cell * per_cell) * _stride(row_size)
                        samples[at + LANES + lane] = y << 16 | x
                        at += (lane & 1) * (LANES - 1) + lane
                        weights[at], weights[at + 1], count = mass[start + x], detail[start + x], count + 1
            if (group - batches[2 * batch + 1]) * LANES >= (BATCH if y < height - 1 else 1):
                count, batch = (count + LANES - 1) // LANES * LANES, batch + 1
                batches[2 * batch], batches[2 * batch + 1] = count // LANES, group
        planes[z + 1] = batch


@inline
def _place(scan: Any, sign: float, z: float, positions: Any, count: int, voxels: Any, placed: Any) -> None:
    _, shape, shift = scan
    for number in range(count):
        at, slot = positions[5 * LANES * number :], placed[PLACED * number :]
        below_z, beyond_z, free_z = locate((z + shift[0]) + sign * load(at, 0), shape[0])
        below_y, beyond_y, free_y = locate((load(at, 3 * LANES) + shift[1]) + sign * load(at, LANES), shape[1])
        below_x, beyond_x, free_x = locate((load(at, 4 * LANES) + shift[2]) + sign * load(at, 2 * LANES), shape[2])
        store(voxels, LANES * number, below_z * (2 * shape[1] * shape[2]) + below_y * (2 * shape[2]) + 2 * below_x)
        for part, values in enumerate((beyond_z, beyond_y, beyond_x)):
            store(slot, part * LANES, values)
        for part, free in enumerate((free_z, free_y, free_x)):
            store(slot, (3 + part) * LANES, where(free, 1.0, 0.0))


@inline
def _along_x(pairs: Any, base: int, voxels: Any, half: int, fraction: Any) -> Any:
    left, right = gather_half(pairs, base, voxels, half)
    return left + fraction * (right - left), right - left


@inline
def _read(scan: Any, voxels: Any, slot: Any, half: int) -> Any:
    """The values, and their slopes along the three axes."""
    pairs, shape, _ = scan
    row, plane, beyond_x = 2 * shape[2], 2 * shape[1] * shape[2], twice(load(slot, 2 * LANES), half)
    near, near_x = _along_x(pairs, 0, voxels, half, beyond_x)
    far, far_x = _along_x(pairs, row, voxels, half, beyond_x)
    low_y, beyond_y = far - near, twice(load(slot, LANES), half)
    low, low_x = near + beyond_y * low_y, near_x + beyond_y * (far_x - near_x)
    near, near_x = _along_x(pairs, plane, voxels, half, beyond_x)
    far, far_x = _along_x(pairs, plane + row, voxels, half, beyond_x)
    high_y, beyond_z = far - near, twice(load(slot, 0), half)
    rise, high_x = near + beyond_y * high_y - low, near_x + beyond_y * (far_x - near_x)
    slope_z = rise * twice(load(slot, 3 * LANES), half)
    slope_y = (low_y + beyond_z * (high_y - low_y)) * twice(load(slot, 4 * LANES), half)
    slope_x = (low_x + beyond_z * (high_x - low_x)) * twice(load(slot, 5 * LANES), half)
    return low + beyond_z * rise, slope_z, slope_y, slope_x


@inline
def _look(scan: Any, count: int, voxels: Any, placed: Any, coming: Any, seen: Any) -> None:
    pairs, shape, _ = scan
    row, plane = 2 * shape[2], 2 * shape[1] * shape[2]
    for half in (0, 1):
        for number in range(count):
            for lane in (half * (LANES // 2 + 1), half * (LANES // 2 + 1) + LANES // 2 - 2):
                for offset in (0, row, plane, plane + row):
                    prefetch(pairs, coming[LANES * number + lane] + offset)
            for part, values in enumerate(_read(scan, voxels[LANES * number :], placed[PLACED * number :], half)):
                store(seen, (8 * number + 4 * half + part) * LANES, values)


@inline
def _taps_from(taps: Any, first: int) -> Any:
    return taps[first], taps[first + 1], taps[first + 2], taps[first + 3]


@inline
def _blend(values: Any, index: int, stride: int, taps: Any) -> Any:
    low = taps[0] * load(values, index) + taps[1] * load(values, index + stride)
    return low + taps[2] * load(values, index + 2 * stride) + taps[3] * load(values, index + 3 * stride)


@kernel(COUNT, COUNT, IN, SHAPE, IN, [INDICES] * 4, IN, IN, SHAPE, SHIFT, IN, SHAPE, SHIFT, NUMBER, OUT, SUMS)
def match_planes(
    first: int, end: int, nodes: Any, node_shape: Any, taps: Any, lists: Any, weights: Any, fixed_pairs: Any,
    fixed_shape: Any, fixed_shift: Any, moving_pairs: Any, moving_shape: Any, moving_shift: Any, pitch: float,
    pulls: Any, sums: Any,
) -> None:  # fmt: skip
    """`nodes` and each plane's `pulls` hold v and s side by side, in rows that end with spare nodes."""
    planes, batches, groups, samples = lists
    fixed, moving = (fixed_pairs, fixed_shape, fixed_shift), (moving_pairs, moving_shape, moving_shift)
    per_cell, plane_size, row_size = len(taps) // 4, 4 * node_shape[1] * node_shape[2], 4 * node_shape[2]
    stride, of_root = _stride(row_size), to_floats(1 - (counting_from(0) & 1))
    plane, rows = np.empty(plane_size, dtype=np.float32), np.zeros(stride, dtype=np.float32)
    values, found = np.zeros(per_cell * stride, dtype=np.float32), np.zeros(per_cell * stride, dtype=np.float32)
    positions, swellings = np.empty(5 * LANES * RUN, dtype=np.float32), np.empty(2 * LANES * RUN, dtype=np.float32)
    placed, voxels = np.empty(4 * PLACED * RUN, dtype=np.float32), np.zeros(4 * LANES * RUN, dtype=np.int32)
    in_fixed, in_moving = np.empty(8 * LANES * RUN, dtype=np.float32), np.empty(8 * LANES * RUN, dtype=np.float32)
    for z in range(first, end):
        blend, own = _taps_from(taps, z % per_cell * 4), pulls[z * plane_size :]
        for index in range(0, plane_size, LANES):
            store(plane, index, _blend(nodes, z // per_cell * plane_size + index, plane_size, blend))
            store(own, index, repeat(0.0))
        mass = detail = 0.0
        for batch in range(planes[z], planes[z + 1]):
            start, stop, used = batches[2 * batch], batches[2 * batch + 2], groups[2 * batches[2 * batch + 1] :]
            count = batches[2 * batch + 3] - batches[2 * batch + 1]
            for group in range(count):
                blend = _taps_from(taps, used[2 * group + 1])
                store(rows, group * LANES, _blend(plane, used[2 * group], row_size, blend))
            for part in range(per_cell):
                blend, at = _taps_from(taps, 4 * part), MARGIN + part * stride
                for index in range(0, count * LANES, LANES):
                    store(values, at + index, _blend(rows, index, 4, blend))
                    store(found, at + index, repeat(0.0))

            energy = repeat(0.0)
            now, soon = 0, RUN
            for run in range(start - RUN, stop, RUN):
                length = min(stop - run - RUN, RUN)
                for number in range(length):
                    at = 2 * (run + RUN + number) * LANES
                    prefetch(weights, at)
                    prefetch(samples, at + 2 * RUN * LANES)
                    vz, vy, vx, swelling = split(gather_quads(values, 0, load(samples, at)))
                    indices = load(samples, at + LANES)
                    y, x = pitch * to_floats(indices >> 16), pitch * to_floats(indices & 0xFFFF)
                    for part, each in enumerate((vz, vy, vx, y, x)):
                        store(positions, (5 * number + part) * LANES, each)
                    store(swellings, (soon + number) * LANES, swelling)
                for scan, sign, at in ((fixed, -1.0, soon), (moving, 1.0, soon + 2 * RUN)):
                    _place(scan, sign, pitch * z, positions, length, voxels[at * LANES :], placed[at * PLACED :])
                length = min(stop - run, RUN) if run >= start else 0
                for scan, seen, at in ((fixed, in_fixed, 0), (moving, in_moving, 2 * RUN)):
                    coming = voxels[(at + soon) * LANES :]
                    _look(scan, length, voxels[(at + now) * LANES :], placed[(at + now) * PLACED :], coming, seen)
                for half in (0, 1):
                    for number in range(length):
                        at = (8 * number + 4 * half) * LANES
                        g, m = load(in_fixed, at), load(in_moving, at)
                        swelling = twice(load(swellings, (now + number) * LANES), half) * of_root
                        error = (m - g) + swelling * (m + g)
                        pull = load(weights, (2 * (run + number) + half) * LANES) * error
                        energy += pull * error
                        on_g, on_m = pull - pull * swelling, pull + pull * swelling
                        by_z = on_g * load(in_fixed, at + LANES) + on_m * load(in_moving, at + LANES)
                        by_y = on_g * load(in_fixed, at + 2 * LANES) + on_m * load(in_moving, at + 2 * LANES)
                        by_x = on_g * load(in_fixed, at + 3 * LANES) + on_m * load(in_moving, at + 3 * LANES)
                        by_s = pull * ((m + g) * of_root)
                        scatter_half(found, samples[2 * (run + number) * LANES :], half, (by_z, by_y, by_x, by_s))
                now, soon = soon, now
            mass += total(energy * of_root)
            detail += total(energy - energy * of_root)

            for part in range(per_cell):
                blend, at = _taps_from(taps, 4 * part), MARGIN + part * stride
                for index in range(0, count * LANES, LANES):
                    pull = _blend(found, at + index, -4, blend)
                    store(rows, index, pull + load(rows, index) if part else pull)
            for group in range(count):
                pull, at = load(rows, group * LANES), used[2 * group]
                for tap, weight in enumerate(_taps_from(taps, used[2 * group + 1])):
                    store(own, at + tap * row_size, load(own, at + tap * row_size) + weight * pull)
        sums[z, 0], sums[z, 1] = mass, detail


@kernel(COUNT, COUNT, IN, IN, COUNT, COUNT, OUT)
def side_by_side(first: int, end: int, field: Any, swelling: Any, length: int, wide: int, nodes: Any) -> None:
    """For rows of so many nodes, which become so `wide`."""
    for row in range(first, end):
        for x in range(0, length, LANES):
            index, real = row * length + x, counting_from(x) < length
            vz, vy, vx = split(load_vectors(field, index, len(swelling), real))
            quads = join((vz, vy, vx, load_where(swelling, index, real)))
            scatter_quads(nodes, 4 * row * wide, 4 * minimum(counting_from(x), wide - 1), quads)


@kernel(COUNT, COUNT, IN, SHAPE, IN, COUNT, OUT)
def onto_nodes(first: int, end: int, pulls: Any, node_shape: Any, taps: Any, length: int, gradient: Any) -> None:
    """From the planes of samples to those of nodes, where v and s part again."""
    (depth, height, wide), per_cell = node_shape, len(taps) // 4
    plane_size = 4 * height * wide
    plane, starts = np.empty(plane_size, dtype=np.float32), np.empty(len(taps), dtype=np.intp)
    weights = np.empty(len(taps), dtype=np.float32)
    for z in range(first, end):
        low, high = max(z - 3, 0) * per_cell, min(z + 1, depth - 3) * per_cell
        for layer in range(low, high):
            starts[layer - low] = layer * plane_size
            weights[layer - low] = 2 * taps[layer % per_cell * 4 + z - layer // per_cell]
        mix(pulls, starts, weights, high - low, plane_size, plane)
        for y in range(height):
            for run in range(0, length, LANES):
                x = max(min(run, length - LANES), 0)
                quads = gather_quads(plane, 4 * y * wide, 4 * minimum(counting_from(x), wide - 1))
                for part, pull in enumerate(split(quads)):
                    index = ((part * depth + z) * height + y) * length + x
                    store_where(gradient, index, counting_from(x) < length, pull)
