"""The image terms of `refined`. Each lane takes one cell, so the lanes share their trilinear weights."""

from typing import Any

import numpy as np

from ..protocol import LEFT_OUT, Array, CellGroup, Match, MatchInputs
from ..threads import Threads
from .compiling import BYTES, COUNT, IN, INDICES, NUMBER, OUT, SHAPE, SHIFT, SUMS, inline, kernel
from .memory import add_quads, gather, gather_quads, load, prefetch, prefetch_each, store
from .simd import LANES, join, maximum, minimum, repeat, split, to_floats, total, truncate, where
from .vectors import locate

FIELDS = 3  # of a packed sample: root, detail, emphasis
NANOSECONDS_A_SAMPLE = 5
CACHED_FLOATS, SAMPLES_AHEAD = 500_000, 16  # when, and how far ahead, to prefetch


class _Blocks:
    """A group's cells in blocks of LANES, layer by layer. Cells that count nothing fill a layer's last block."""

    def __init__(self, group: CellGroup, node_shape: tuple[int, ...], node_step: int) -> None:
        layer = group.cells // (node_shape[1] * node_shape[2])
        counts = np.bincount(layer, minlength=node_shape[0] - 1)
        self.starts = np.concatenate([[0], np.cumsum(-(-counts // LANES))]).astype(np.int32)
        self.ends = (self.starts[:-1] * LANES + counts).astype(np.int32)
        slots = np.arange(self.starts[-1] * LANES)
        slot_layer = np.repeat(np.arange(len(counts)), np.diff(self.starts) * LANES)
        last_cell = np.cumsum(counts)[slot_layer] - 1
        cells = group.cells[last_cell - np.maximum(self.ends[slot_layer] - 1 - slots, 0)]
        _, rows, columns = np.unravel_index(cells, node_shape)
        table = np.array([4 * cells, rows * node_step, columns * node_step, slots < self.ends[slot_layer]], np.int32)
        self.cells = table.reshape(4, -1, LANES).transpose(1, 0, 2).ravel()
        self.offsets = np.array(group.offsets, dtype=np.int32)
        self.weight = group.weight
        self.samples = np.empty(len(cells) * len(group.offsets) ** 3 * FIELDS, dtype=np.float32)
        self.work = np.diff(self.starts) * LANES * (len(group.offsets) ** 3 + 4) * NANOSECONDS_A_SAMPLE


class CpuMatcher:
    def __init__(self, threads: Threads, inputs: MatchInputs, start: Array) -> None:
        self._threads = threads
        self._node_shape = start.shape[1:]
        self._geometry = (self._node_shape, inputs.node_step, inputs.moving_root.shape, inputs.shift)
        self._moving = np.empty(2 * inputs.moving_root.size, dtype=np.float32)
        count = inputs.moving_root.size
        threads.run(_interleave, count, count, inputs.moving_root.ravel(), inputs.moving_detail.ravel(), self._moving)
        self._nodes = np.empty(4 * start[0].size, dtype=np.float32)
        # Neighbouring layers share a plane of nodes, so odd and even layers add into separate copies.
        self._pulls = np.zeros(2 * self._nodes.size, dtype=np.float32)
        self._groups = [_Blocks(group, self._node_shape, inputs.node_step) for group in inputs.groups]
        self.sample_count = sum(blocks.samples.size for blocks in self._groups) // FIELDS
        self._cuts = threads.balanced_cuts(np.sum([blocks.work for blocks in self._groups], axis=0))

        _to_quads(start.ravel(), start[0].ravel(), self._nodes)
        volumes = (inputs.fixed_root, inputs.fixed_detail, inputs.emphasis, inputs.moving_valid)
        for blocks in self._groups:
            layout = (blocks.starts, blocks.cells, blocks.offsets, *self._geometry, self._nodes)
            fixed = (inputs.fixed_root.shape, *(volume.ravel() for volume in volumes))
            threads.run_ranges(_pack, self._cuts, *layout, *fixed, blocks.samples)

    def __call__(self, displacement: Array, root_jacobian: Array) -> Match:
        _to_quads(displacement.ravel(), root_jacobian.ravel(), self._nodes)
        sums = np.zeros((self._node_shape[0] - 1, 2))
        self._threads.run_ranges(self._match_layers, self._cuts, sums)
        gradient = np.empty((4, *self._node_shape), dtype=np.float32)
        _collect(self._pulls, gradient.ravel())
        mass, detail = sums.sum(axis=0).tolist()
        return Match(mass, detail, gradient[:3], gradient[3])

    def _match_layers(self, first: int, end: int, sums: Array) -> None:
        for blocks in self._groups:
            layout = (blocks.starts, blocks.cells, blocks.offsets, *self._geometry, self._nodes)
            _match(first, end, *layout, blocks.samples, blocks.weight, self._moving, self._pulls, sums)


@kernel(COUNT, COUNT, IN, IN, OUT)
def _interleave(first: int, end: int, root: Any, detail: Any, pairs: Any) -> None:
    root, detail, pairs = root[first:end], detail[first:end], pairs[2 * first :]
    for voxel in range(len(root)):
        pairs[2 * voxel] = root[voxel]
        pairs[2 * voxel + 1] = detail[voxel]


@kernel(IN, IN, OUT)
def _to_quads(displacement: Any, root_jacobian: Any, quads: Any) -> None:
    count = len(root_jacobian)
    z, y, x = displacement[:count], displacement[count:], displacement[2 * count :]
    for node in range(count):
        quads[4 * node] = z[node]
        quads[4 * node + 1] = y[node]
        quads[4 * node + 2] = x[node]
        quads[4 * node + 3] = root_jacobian[node]


@kernel(OUT, OUT)
def _collect(pulls: Any, gradient: Any) -> None:
    """Adds the two copies, undoes `_to_quads`, and clears the copies for the next call."""
    count = len(gradient) // 4
    odd = pulls[4 * count :]
    z, y, x, root = gradient[:count], gradient[count:], gradient[2 * count :], gradient[3 * count :]
    for node in range(count):
        z[node] = pulls[4 * node] + odd[4 * node]
        y[node] = pulls[4 * node + 1] + odd[4 * node + 1]
        x[node] = pulls[4 * node + 2] + odd[4 * node + 2]
        root[node] = pulls[4 * node + 3] + odd[4 * node + 3]
    for index in range(len(pulls)):
        pulls[index] = 0


@inline
def _face(nodes: Any, base: int, row: int, cells: Any) -> Any:
    """The four nodes of one face of each cell."""
    return (
        gather_quads(nodes, base, cells),
        gather_quads(nodes, base + 4, cells),
        gather_quads(nodes, base + row, cells),
        gather_quads(nodes, base + row + 4, cells),
    )


@inline
def _between(low: Any, high: Any, fraction: float) -> Any:
    return (
        low[0] + fraction * (high[0] - low[0]),
        low[1] + fraction * (high[1] - low[1]),
        low[2] + fraction * (high[2] - low[2]),
        low[3] + fraction * (high[3] - low[3]),
    )


@inline
def _add_face(pulls: Any, base: int, row: int, cells: Any, face: Any) -> None:
    add_quads(pulls, base, cells, face[0])
    add_quads(pulls, base + 4, cells, face[1])
    add_quads(pulls, base + row, cells, face[2])
    add_quads(pulls, base + row + 4, cells, face[3])


@inline
def _plus(face: Any, scale: float, other: Any) -> Any:
    return (
        face[0] + scale * other[0],
        face[1] + scale * other[1],
        face[2] + scale * other[2],
        face[3] + scale * other[3],
    )


@inline
def _sample(moving: Any, shape: Any, at_z: Any, at_y: Any, at_x: Any) -> Any:
    """Root and detail as two parts, and their slopes along the three axes."""
    z, beyond_z, free_z = locate(at_z, shape[0])
    y, beyond_y, free_y = locate(at_y, shape[1])
    x, beyond_x, free_x = locate(at_x, shape[2])
    voxels = ((z * shape[1] + y) * shape[2] + x) * 2
    row, plane = 2 * shape[2], 2 * shape[1] * shape[2]
    # Each quad holds root and detail at x, then at x + 1.
    near, far = gather_quads(moving, 0, voxels), gather_quads(moving, row, voxels)
    near_z, far_z = gather_quads(moving, plane, voxels) - near, gather_quads(moving, plane + row, voxels) - far
    near, far = near + beyond_z * near_z, far + beyond_z * far_z
    value, slope_x = _along_x(near + beyond_y * (far - near), beyond_x)
    slope_y, _ = _along_x(far - near, beyond_x)
    slope_z, _ = _along_x(near_z + beyond_y * (far_z - near_z), beyond_x)
    return value, where(free_z, slope_z, 0.0), where(free_y, slope_y, 0.0), where(free_x, slope_x, 0.0)


@inline
def _along_x(quads: Any, fraction: Any) -> Any:
    root, detail, next_root, next_detail = split(quads)
    step = join((next_root - root, next_detail - detail))
    return join((root, detail)) + fraction * step, step


@inline
def _pull(slopes: Any, mass_pull: Any, detail_pull: Any) -> Any:
    root_slope, detail_slope = split(slopes)
    return mass_pull * root_slope + detail_pull * detail_slope


@inline
def _first_voxels(table: Any, block: int, nodes: Any, first_z: float, shape: Any, shift: Any) -> Any:
    """About where in the moving array the cells of a block begin."""
    uz, uy, ux, _ = split(gather_quads(nodes, 0, load(table, 4 * LANES * block)))
    z, _, _ = locate(uz + (first_z + shift[0]), shape[0])
    y, _, _ = locate(uy + (to_floats(load(table, (4 * block + 1) * LANES)) + shift[1]), shape[1])
    x, _, _ = locate(ux + (to_floats(load(table, (4 * block + 2) * LANES)) + shift[2]), shape[2])
    return ((z * shape[1] + y) * shape[2] + x) * 2


_LAYOUT = (COUNT, COUNT, INDICES, INDICES, INDICES, SHAPE, COUNT, SHAPE, SHIFT, IN)


@kernel(*_LAYOUT, IN, NUMBER, IN, OUT, SUMS)
def _match(
    first: int, end: int, starts: Any, table: Any, offsets: Any, node_shape: Any, step: int, shape: Any, shift: Any,
    nodes: Any, samples: Any, weight: float, moving: Any, pulls: Any, sums: Any,
) -> None:  # fmt: skip
    row, plane = 4 * node_shape[2], 4 * node_shape[1] * node_shape[2]
    zero = repeat(0.0)
    nothing = join((zero, zero, zero, zero))
    per_voxel = 1.0 / step
    # The processor cannot foresee the gathers, so each block asks for the rows that the next one will read.
    rows_a_sample = -(-((step + 1 - offsets[0]) ** 2) // len(offsets) ** 3) if len(moving) > CACHED_FLOATS else 0
    for layer in range(first, end):
        for block in range(starts[layer], starts[layer + 1]):
            cells = load(table, 4 * LANES * block)
            first_y = to_floats(load(table, (4 * block + 1) * LANES)) + shift[1]
            first_x = to_floats(load(table, (4 * block + 2) * LANES)) + shift[2]
            low, high = _face(nodes, 0, row, cells), _face(nodes, plane, row, cells)
            low_pull = high_pull = (nothing, nothing, nothing, nothing)
            mass = detail = zero
            coming = _first_voxels(table, min(block + 1, starts[-1] - 1), nodes, layer * step, shape, shift)
            coming_z = coming_y = offsets[0]
            at = block * len(offsets) ** 3 * FIELDS * LANES
            for i in range(len(offsets)):
                tz = offsets[i] * per_voxel
                face = _between(low, high, tz)
                near_left = near_right = far_left = far_right = nothing
                for j in range(len(offsets)):
                    ty = offsets[j] * per_voxel
                    left, right = face[0] + ty * (face[2] - face[0]), face[1] + ty * (face[3] - face[1])
                    row_pull = right_pull = nothing
                    for k in range(len(offsets)):
                        tx = offsets[k] * per_voxel
                        for field in range(FIELDS):
                            prefetch(samples, at + (SAMPLES_AHEAD * FIELDS + field) * LANES)
                        for _ in range(rows_a_sample):
                            if coming_z <= step:
                                prefetch_each(moving, 2 * (coming_z * shape[1] + coming_y) * shape[2] + step, coming)
                                coming_z, coming_y = (
                                    (coming_z, coming_y + 1) if coming_y < step else (coming_z + 1, offsets[0])
                                )
                        uz, uy, ux, root_jacobian = split(left + tx * (right - left))
                        at_z = uz + (layer * step + offsets[i] + shift[0])
                        value, slope_z, slope_y, slope_x = _sample(
                            moving, shape, at_z, uy + (first_y + offsets[j]), ux + (first_x + offsets[k])
                        )
                        root, moving_detail = split(value)
                        emphasis = load(samples, at + 2 * LANES)
                        mass_error = where(emphasis >= 0.0, root_jacobian * root - load(samples, at), 0.0)
                        detail_error = moving_detail - load(samples, at + LANES)
                        mass_pull, detail_pull = mass_error * root_jacobian, detail_error * maximum(emphasis, 0.0)
                        mass += mass_error * mass_error
                        detail += detail_pull * detail_error
                        pull = join(
                            (
                                _pull(slope_z, mass_pull, detail_pull),
                                _pull(slope_y, mass_pull, detail_pull),
                                _pull(slope_x, mass_pull, detail_pull),
                                mass_error * root,
                            )
                        )
                        row_pull += pull
                        right_pull += tx * pull
                        at += FIELDS * LANES
                    near_left += (1 - ty) * (row_pull - right_pull)
                    near_right += (1 - ty) * right_pull
                    far_left += ty * (row_pull - right_pull)
                    far_right += ty * right_pull
                face_pull = (near_left, near_right, far_left, far_right)
                low_pull = _plus(low_pull, 2 * weight * (1 - tz), face_pull)
                high_pull = _plus(high_pull, 2 * weight * tz, face_pull)
            copy = layer % 2 * len(nodes)
            _add_face(pulls, copy, row, cells, low_pull)
            _add_face(pulls, copy + plane, row, cells, high_pull)
            sums[layer, 0] += weight * total(mass)
            sums[layer, 1] += weight * total(detail)


@inline
def _nearest(position: Any, length: int) -> Any:
    """The nearest voxel, clamped, and whether the position lies in it."""
    shifted = position + 0.5
    return truncate(minimum(maximum(shifted, 0.0), length - 1)), (shifted >= 0.0) & (shifted < length)


@kernel(*_LAYOUT, SHAPE, IN, IN, IN, BYTES, OUT)
def _pack(
    first: int, end: int, starts: Any, table: Any, offsets: Any, node_shape: Any, step: int, shape: Any, shift: Any,
    nodes: Any, fixed_shape: Any, root: Any, detail: Any, emphasis: Any, moving_valid: Any, samples: Any,
) -> None:  # fmt: skip
    """Lays the fixed side out in the order in which `_match` reads it."""
    row, plane = 4 * node_shape[2], 4 * node_shape[1] * node_shape[2]
    for layer in range(first, end):
        for block in range(starts[layer], starts[layer + 1]):
            cells = load(table, 4 * LANES * block)
            real = load(table, (4 * block + 3) * LANES) > 0
            low, high = _face(nodes, 0, row, cells), _face(nodes, plane, row, cells)
            at = block * len(offsets) ** 3 * FIELDS * LANES
            for i in range(len(offsets)):
                z = layer * step + offsets[i]
                face = _between(low, high, offsets[i] / step)
                base = min(z, fixed_shape[0] - 1) * fixed_shape[1] * fixed_shape[2]
                for j in range(len(offsets)):
                    y, ty = load(table, (4 * block + 1) * LANES) + offsets[j], offsets[j] / step
                    left, right = face[0] + ty * (face[2] - face[0]), face[1] + ty * (face[3] - face[1])
                    for k in range(len(offsets)):
                        x = load(table, (4 * block + 2) * LANES) + offsets[k]
                        uz, uy, ux, _ = split(left + offsets[k] / step * (right - left))
                        to_z, in_z = _nearest(uz + (z + shift[0]), shape[0])
                        to_y, in_y = _nearest(uy + (to_floats(y) + shift[1]), shape[1])
                        to_x, in_x = _nearest(ux + (to_floats(x) + shift[2]), shape[2])
                        landed = gather(moving_valid, 0, (to_z * shape[1] + to_y) * shape[2] + to_x) > 0.0
                        in_fixed = (repeat(z) < fixed_shape[0]) & (y < fixed_shape[1]) & (x < fixed_shape[2])
                        voxels = minimum(y, fixed_shape[1] - 1) * fixed_shape[2] + minimum(x, fixed_shape[2] - 1)
                        kept = real & in_fixed & in_z & in_y & in_x & landed
                        store(samples, at, gather(root, base, voxels))
                        store(samples, at + LANES, gather(detail, base, voxels))
                        store(samples, at + 2 * LANES, where(kept, gather(emphasis, base, voxels), LEFT_OUT))
                        at += FIELDS * LANES
