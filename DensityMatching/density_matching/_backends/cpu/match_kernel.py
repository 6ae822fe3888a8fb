"""The image terms of `refined`. Each lane takes one cell, so the lanes share their trilinear weights."""

from typing import Any

from .compiling import IN, NUMBER, OUT, SUMS, inline, kernel
from .match_layout import FIELDS, LAYOUT, between, face_of
from .memory import add_quads, gather_quads, load, prefetch, prefetch_each
from .simd import LANES, join, maximum, repeat, split, to_floats, total, where
from .vectors import locate

CACHED_FLOATS, SAMPLES_AHEAD = 500_000, 16  # when, and how far ahead, to prefetch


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


@kernel(*LAYOUT, IN, NUMBER, IN, OUT, SUMS)
def match_cells(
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
            low, high = face_of(nodes, 0, row, cells), face_of(nodes, plane, row, cells)
            low_pull = high_pull = (nothing, nothing, nothing, nothing)
            mass = detail = zero
            coming = _first_voxels(table, min(block + 1, starts[-1] - 1), nodes, layer * step, shape, shift)
            coming_z = coming_y = offsets[0]
            at = block * len(offsets) ** 3 * FIELDS * LANES
            for i in range(len(offsets)):
                tz = offsets[i] * per_voxel
                face = between(low, high, tz)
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
