"""Kernels that filter a volume along one axis at a time."""

from typing import Any

import numpy as np

from .compiling import COUNT, IN, NUMBER, OUT, SHAPE, inline, kernel
from .memory import gather_quads, load, load_where, scatter_quads, store, store_pairs, store_where
from .simd import LANES, any_lane, counting_from, join, minimum, repeat, split, sqrt

TILE = 2 * LANES
GAUSSIAN = [IN] * 3  # the weights along each axis


@inline
def mix(source: Any, starts: Any, weights: Any, count: int, length: int, target: Any) -> None:
    """target[:length] = Σ weights[tap] · source[starts[tap]:starts[tap] + length], for at least LANES values.

    Four vectors share each tap's weight and address. At the end they overlap, as masks are slow.
    """
    last = max(length - LANES, 0)
    for index in range(0, length, 4 * LANES):
        at = min(index, last), min(index + LANES, last), min(index + 2 * LANES, last), min(index + 3 * LANES, last)
        a = b = c = d = repeat(0.0)
        for tap in range(count):
            weight, line = weights[tap], source[starts[tap] :]
            a += weight * load(line, at[0])
            b += weight * load(line, at[1])
            c += weight * load(line, at[2])
            d += weight * load(line, at[3])
        for part, mixed in enumerate((a, b, c, d)):
            store(target, at[part], mixed)


@inline
def banded(matrix: Any, length: int) -> Any:
    """The matrix with the length of its rows; and for each the first column that is not 0, and that after the last."""
    lows, highs = np.empty(len(matrix) // length, dtype=np.intp), np.empty(len(matrix) // length, dtype=np.intp)
    for row in range(len(lows)):
        low, high, line = 0, length, matrix[row * length :]
        while low + LANES <= high and not any_lane(load(line, low) != 0.0):
            low += LANES
        while low + LANES <= high and not any_lane(load(line, high - LANES) != 0.0):
            high -= LANES
        while low < high and line[low] == 0:
            low += 1
        while low < high and line[high - 1] == 0:
            high -= 1
        lows[row], highs[row] = low, high
    return matrix, length, lows, highs


@inline
def mix_across(band: Any, run: int, lines: Any, count: int, room: Any, target: Any) -> None:
    """A matrix, times each of `count` lines (length, run). They have at least four values, before and after.

    TILE lines at a time are turned into the lanes. `room` takes that many of the old and of the new.
    """
    matrix, length, lows, highs = band
    old, new = length * run, len(lows) * run
    found = room[old * TILE :]
    for first in range(0, count, TILE):
        last = min(count - first, TILE) - 1
        for lane in range(0, TILE, LANES):
            starts = minimum(counting_from(lane), last) * old
            for index in range(0, old, 4):
                at = min(index, old - 4)
                for part, values in enumerate(split(gather_quads(lines, first * old + at, starts))):
                    store(room, (at + part) * TILE + lane, values)
        for row in range(len(lows)):
            for part in range(run):
                a = b = repeat(0.0)
                for tap in range(lows[row], highs[row]):
                    a += matrix[row * length + tap] * load(room, (tap * run + part) * TILE)
                    b += matrix[row * length + tap] * load(room, (tap * run + part) * TILE + LANES)
                store(found, (row * run + part) * TILE, join((a, b)))
        for lane in range(0, TILE, LANES):
            starts = minimum(counting_from(lane), last) * new
            for index in range(0, new, 4):
                four = found[min(index, new - 4) * TILE + lane :]
                quads = join((load(four, 0), load(four, TILE), load(four, 2 * TILE), load(four, 3 * TILE)))
                scatter_quads(target, first * new + min(index, new - 4), starts, quads)


@inline
def _mix_rows(band: Any, first: int, end: int, lines: Any, run: int, starts: Any, target: Any) -> None:
    """Those rows of a matrix, times lines of `run` values."""
    matrix, length, lows, highs = band
    for tap in range(length):
        starts[tap] = tap * run
    for row in range(first, end):
        used, weights = lines[lows[row] * run :], matrix[row * length + lows[row] :]
        mix(used, starts, weights, highs[row] - lows[row], run, target[(row - first) * run :])


@kernel(COUNT, COUNT, IN, SHAPE, SHAPE, [IN] * 3, OUT)
def apply_matrices(first: int, end: int, volumes: Any, old: Any, new: Any, matrices: Any, result: Any) -> None:
    """A task is one new plane. The last axis is the slowest to work along, so it is done while that is smallest."""
    by_z, by_y, by_x = banded(matrices[0], old[0]), banded(matrices[1], old[1]), banded(matrices[2], old[2])
    plane, starts = old[1] * old[2], np.empty(max(old[0], old[1]), dtype=np.intp)
    sheet = np.zeros(plane + LANES, dtype=np.float32)
    between = np.empty(max(old[1] * new[2], new[1] * old[2]) + LANES, dtype=np.float32)
    room = np.empty((old[2] + new[2]) * TILE, dtype=np.float32)
    for task in range(first, end):
        (volume, z), target = divmod(task, new[0]), result[task * new[1] * new[2] :]
        _mix_rows(by_z, z, z + 1, volumes[volume * old[0] * plane :], plane, starts, sheet)
        if new[1] * new[2] > plane and new[2] >= LANES:
            mix_across(by_x, 1, sheet, old[1], room, between)
            _mix_rows(by_y, 0, new[1], between, new[2], starts, target)
        else:  # a short row spills into the next one's place
            _mix_rows(by_y, 0, new[1], sheet, old[2], starts, between)
            mix_across(by_x, 1, between, new[1], room, target)


@kernel(COUNT, COUNT, IN, COUNT, COUNT, IN, OUT)
def apply_matrix(first: int, end: int, volume: Any, length: int, run: int, matrix: Any, result: Any) -> None:
    """For a volume seen as (outer, length, run). A task is one row of the matrix at one outer index."""
    (_, _, lows, highs), starts = banded(matrix, length), np.empty(length, dtype=np.intp)
    outer, row = divmod(first, len(lows))
    for tap in range(length):
        starts[tap] = tap * run
    for task in range(first, end):
        lines, weights = volume[(outer * length + lows[row]) * run :], matrix[row * length + lows[row] :]
        if run >= LANES:
            mix(lines, starts, weights, highs[row] - lows[row], run, result[task * run :])
        else:
            mixed = repeat(0.0)
            for tap in range(highs[row] - lows[row]):
                mixed += weights[tap] * load_where(lines, tap * run, counting_from(0) < run)
            store_where(result, task * run, counting_from(0) < run, mixed)
        outer, row = (outer + 1, 0) if row + 1 == len(lows) else (outer, row + 1)


@kernel(COUNT, COUNT, IN, COUNT, COUNT, IN, OUT)
def apply_matrix_across(first: int, end: int, volume: Any, length: int, run: int, matrix: Any, result: Any) -> None:
    """The same for a run that is too short to fill a vector. A task is one outer index."""
    old, new = length * run, len(matrix) // length * run
    room = np.empty((old + new) * TILE, dtype=np.float32)
    mix_across(banded(matrix, length), run, volume[first * old :], end - first, room, result[first * new :])


@inline
def _mirrored(index: int, length: int) -> int:
    while index < 0 or index >= length:
        index = -1 - index if index < 0 else 2 * length - 1 - index
    return index


@inline
def _room_to_blur(shape: Any, radius: int) -> Any:
    columns = np.empty(2 * radius, dtype=np.intp)
    for beyond in range(radius):
        columns[2 * beyond], columns[2 * beyond + 1] = (
            _mirrored(-1 - beyond, shape[2]),
            _mirrored(shape[2] + beyond, shape[2]),
        )
    size = shape[1] * (shape[2] + 2 * radius)
    return (
        np.empty(2 * radius + 1, dtype=np.intp),
        columns,
        np.empty(size, dtype=np.float32),
        np.empty(size, dtype=np.float32),
    )


@inline
def _blur_plane(volume: Any, kept: int, z: int, shape: Any, gaussian: Any, room: Any, result: Any) -> None:
    """`volume` holds each plane at its number modulo `kept`. A row has at least LANES voxels."""
    (depth, height, width), (along_z, along_y, along_x), (starts, columns, plane, padded) = shape, gaussian, room
    for tap in range(len(along_z)):
        starts[tap] = _mirrored(z + tap - len(along_z) // 2, depth) % kept * height * width
    is_all = int(len(along_y) + len(along_x) == 2)
    mix(volume, starts, along_z, len(along_z), height * width, (plane, result)[is_all])
    if is_all:
        return
    radius, wide = len(along_x) // 2, width + len(along_x) - 1
    for y in range(height):
        for tap in range(len(along_y)):
            starts[tap] = _mirrored(y + tap - len(along_y) // 2, height) * width
        mix(plane, starts, along_y, len(along_y), width, padded[y * wide + radius :])
    for y in range(height):
        row = padded[y * wide :]
        for beyond in range(radius):
            row[radius - 1 - beyond] = row[radius + columns[2 * beyond]]
            row[radius + width + beyond] = row[radius + columns[2 * beyond + 1]]
    for tap in range(len(along_x)):
        starts[tap] = tap
    for y in range(height):
        mix(padded[y * wide :], starts, along_x, len(along_x), width, result[y * width :])


@inline
def _radius(gaussian: Any) -> int:
    return max(len(gaussian[0]), len(gaussian[1]), len(gaussian[2])) // 2


@kernel(COUNT, COUNT, IN, SHAPE, GAUSSIAN, OUT)
def blur(first: int, end: int, volume: Any, shape: Any, gaussian: Any, result: Any) -> None:
    room = _room_to_blur(shape, _radius(gaussian))
    for z in range(first, end):
        _blur_plane(volume, shape[0], z, shape, gaussian, room, result[z * shape[1] * shape[2] :])


@kernel(COUNT, COUNT, IN, SHAPE, NUMBER, NUMBER, GAUSSIAN, GAUSSIAN, GAUSSIAN, GAUSSIAN, OUT)
def root_and_detail(
    first: int, end: int, density: Any, shape: Any, air: float, noise: float, smoothing: Any, inner: Any, outer: Any,
    reach: Any, result: Any,
) -> None:  # fmt: skip
    """Each step keeps only those of its planes that the next one still needs."""
    depth, plane = shape[0], shape[1] * shape[2]
    near, far = max(len(inner[0]), len(outer[0])) // 2, len(reach[0]) // 2
    roots, squares = (
        np.empty((2 * near + 1) * plane, dtype=np.float32),
        np.empty((2 * far + 1) * plane, dtype=np.float32),
    )
    bands, one, other = (
        np.empty((far + 1) * plane, dtype=np.float32),
        np.empty(plane, dtype=np.float32),
        np.empty(plane, dtype=np.float32),
    )
    room = _room_to_blur(shape, max(_radius(smoothing), _radius(inner), _radius(outer), _radius(reach)))
    for z in range(first - 2 * (near + far), end):
        if 0 <= z + far + near < depth:
            given, root = density[(z + far + near) * plane :], roots[(z + far + near) % (2 * near + 1) * plane :]
            for index in range(0, plane, LANES):
                at = min(index, plane - LANES)
                store(root, at, sqrt(load(given, at) + air))
        has_band = max(first - far, 0) <= z + far < depth
        for step in range(0 if has_band else 2, 4 if z >= first else 2):  # one blur to compile, not four
            volume, kept, layer, gaussian, target = (
                (roots, 2 * near + 1, z + far, inner, one),
                (roots, 2 * near + 1, z + far, outer, other),
                (density, depth, z, smoothing, one),
                (squares, 2 * far + 1, z, reach, other),
            )[step]
            _blur_plane(volume, kept, layer, shape, gaussian, room, target)
            band, square = bands[layer % (far + 1) * plane :], squares[layer % (2 * far + 1) * plane :]
            for index in range(0, plane if step == 1 else 0, LANES):
                at = min(index, plane - LANES)
                fine = load(one, at) - load(other, at)
                store(band, at, fine)
                store(square, at, fine * fine)
            for index in range(0, plane if step == 3 else 0, LANES):
                at = min(index, plane - LANES)
                detail = load(band, at) / sqrt(load(other, at) + noise * noise)
                store_pairs(result, 2 * (z * plane + at), sqrt(load(one, at) + air), detail)
