"""Laying out the data of the image terms for vector loads.

Nodes are quads: the displacement and √J. Cells come in blocks of LANES; a block's entry in the table is four vectors:
each cell's first quad, its first row and column, and whether it is real.
"""

from typing import Any

from ..protocol import LEFT_OUT
from .compiling import BYTES, COUNT, IN, INDICES, OUT, SHAPE, SHIFT, inline, kernel
from .memory import gather, gather_quads, load, store
from .simd import LANES, maximum, minimum, repeat, split, to_floats, truncate, where

FIELDS = 3  # of a packed sample: root, detail, emphasis
LAYOUT = (COUNT, COUNT, INDICES, INDICES, INDICES, SHAPE, COUNT, SHAPE, SHIFT, IN)


@kernel(COUNT, COUNT, IN, IN, OUT)
def interleave(first: int, end: int, root: Any, detail: Any, pairs: Any) -> None:
    root, detail, pairs = root[first:end], detail[first:end], pairs[2 * first :]
    for voxel in range(len(root)):
        pairs[2 * voxel] = root[voxel]
        pairs[2 * voxel + 1] = detail[voxel]


@kernel(IN, IN, OUT)
def to_quads(displacement: Any, root_jacobian: Any, quads: Any) -> None:
    count = len(root_jacobian)
    z, y, x = displacement[:count], displacement[count:], displacement[2 * count :]
    for node in range(count):
        quads[4 * node] = z[node]
        quads[4 * node + 1] = y[node]
        quads[4 * node + 2] = x[node]
        quads[4 * node + 3] = root_jacobian[node]


@kernel(OUT, OUT)
def collect(pulls: Any, gradient: Any) -> None:
    """Adds the two copies, undoes `to_quads`, and clears the copies for the next call."""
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
def face_of(nodes: Any, base: int, row: int, cells: Any) -> Any:
    """The four nodes of one face of each cell."""
    return (
        gather_quads(nodes, base, cells),
        gather_quads(nodes, base + 4, cells),
        gather_quads(nodes, base + row, cells),
        gather_quads(nodes, base + row + 4, cells),
    )


@inline
def between(low: Any, high: Any, fraction: float) -> Any:
    return (
        low[0] + fraction * (high[0] - low[0]),
        low[1] + fraction * (high[1] - low[1]),
        low[2] + fraction * (high[2] - low[2]),
        low[3] + fraction * (high[3] - low[3]),
    )


@inline
def _nearest(position: Any, length: int) -> Any:
    """The nearest voxel, clamped, and whether the position lies in it."""
    shifted = position + 0.5
    return truncate(minimum(maximum(shifted, 0.0), length - 1)), (shifted >= 0.0) & (shifted < length)


@kernel(*LAYOUT, SHAPE, IN, IN, IN, BYTES, OUT)
def pack(
    first: int, end: int, starts: Any, table: Any, offsets: Any, node_shape: Any, step: int, shape: Any, shift: Any,
    nodes: Any, fixed_shape: Any, root: Any, detail: Any, emphasis: Any, moving_valid: Any, samples: Any,
) -> None:  # fmt: skip
    """Lays the fixed side out in the order in which `match_cells` reads it."""
    row, plane = 4 * node_shape[2], 4 * node_shape[1] * node_shape[2]
    for layer in range(first, end):
        for block in range(starts[layer], starts[layer + 1]):
            cells = load(table, 4 * LANES * block)
            real = load(table, (4 * block + 3) * LANES) > 0
            low, high = face_of(nodes, 0, row, cells), face_of(nodes, plane, row, cells)
            at = block * len(offsets) ** 3 * FIELDS * LANES
            for i in range(len(offsets)):
                z = layer * step + offsets[i]
                face = between(low, high, offsets[i] / step)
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
