"""The Jacobian, and the terms of `refined` that look at the map alone. Each lane takes one node and its six edges."""

from typing import Any

from .compiling import COUNT, IN, NUMBER, OUT, SHAPE, SUMS, inline, kernel
from .memory import load_where, store_where
from .simd import LANES, any_lane, least, maximum, minimum, repeat, sqrt, total, where
from .stencil import edge_share, edge_slopes, neighbours
from .vectors import cross, dot, load_vectors, store_vectors, unit_vectors

NO_CORNER = 1e30  # the Jacobian of a corner that lies outside the grid


@inline
def _slopes(field: Any, index: int, shape: Any, has: Any, per_voxel: float) -> Any:
    here = load_vectors(field, index, len(field) // 3, has[0])
    return (
        edge_slopes(field, index, shape[1] * shape[2], here, has[1], per_voxel),
        edge_slopes(field, index, shape[2], here, has[2], per_voxel),
        edge_slopes(field, index, 1, here, has[3], per_voxel),
    )


@inline
def _central_columns(slopes: Any, has: Any) -> Any:
    """The columns of I + Du."""
    unit_z, unit_y, unit_x = unit_vectors()
    return (
        unit_z + (slopes[0][0] + slopes[0][1]) * edge_share(has[1]),
        unit_y + (slopes[1][0] + slopes[1][1]) * edge_share(has[2]),
        unit_x + (slopes[2][0] + slopes[2][1]) * edge_share(has[3]),
    )


@kernel(COUNT, COUNT, IN, SHAPE, COUNT, OUT)
def determinant(first: int, end: int, field: Any, shape: Any, step: int, result: Any) -> None:
    plane = shape[1] * shape[2]
    for z in range(first, end):
        for start in range(0, plane, LANES):
            has = neighbours(shape, z, start)
            a, b, c = _central_columns(_slopes(field, z * plane + start, shape, has, 1.0 / step), has)
            store_where(result, z * plane + start, has[0], dot(a, cross(b, c)))


@inline
def _corner(squared: Any, jacobian: Any, exists: Any, knee: float) -> Any:
    """One corner's shear energy, 1 / its norm, and its Jacobian."""
    norm = sqrt(squared + knee * knee)
    inverse = where(exists, 1.0 / (norm * (norm + knee)), 0.0)  # one division serves both results
    return squared * norm * inverse, (norm + knee) * inverse, where(exists, jacobian, NO_CORNER)


@inline
def _corner_pair(z: Any, squares_z: Any, has_z: Any, y: Any, x: Any, exists: Any, knee: float) -> Any:
    """The two corners, before and after a node along z, that share the edges `y` and `x`."""
    unit_z, unit_y, unit_x = unit_vectors()
    normal, squared = cross(y + unit_y, x + unit_x), dot(y, y) + dot(x, x)
    before = _corner(squared + squares_z[0], dot(z[0] + unit_z, normal), exists & has_z[0], knee)
    after = _corner(squared + squares_z[1], dot(z[1] + unit_z, normal), exists & has_z[1], knee)
    return before[0] + after[0], before[1], after[1], minimum(before[2], after[2])


@inline
def _add_at(forces: Any, side: int, force: Any) -> Any:
    return (forces[0] + force, forces[1]) if side == 0 else (forces[0], forces[1] + force)


@inline
def _barrier(slopes: Any, has: Any, start: float, weight: float, forces: Any) -> Any:
    unit_z, unit_y, unit_x = unit_vectors()
    on_z, on_y, on_x = forces
    energy = repeat(0.0)
    for corner in range(8):
        i, j, k = corner // 4, corner // 2 % 2, corner % 2
        a, b, c = slopes[0][i] + unit_z, slopes[1][j] + unit_y, slopes[2][k] + unit_x
        exists = (has[1][0] if i == 0 else has[1][1]) & (has[2][0] if j == 0 else has[2][1])
        exists = exists & (has[3][0] if k == 0 else has[3][1])
        shortfall = where(exists, maximum(start - dot(a, cross(b, c)), 0.0), 0.0)
        energy += shortfall * shortfall
        push = -2 * weight * shortfall
        on_z = _add_at(on_z, i, push * cross(b, c))
        on_y = _add_at(on_y, j, push * cross(c, a))
        on_x = _add_at(on_x, k, push * cross(a, b))
    return energy, (on_z, on_y, on_x)


@inline
def _edge_forces(slopes: Any, tension_before: Any, tension_after: Any, chain: Any, bend: Any) -> Any:
    return tension_before * slopes[0] + chain - bend, tension_after * slopes[1] + chain + bend


@inline
def _add_vectors(field: Any, index: int, mask: Any, vectors: Any) -> None:
    size = len(field) // 3
    store_vectors(field, index, size, mask, load_vectors(field, index, size, mask) + vectors)


@kernel(COUNT, COUNT, IN, SHAPE, COUNT, NUMBER, NUMBER, NUMBER, NUMBER, NUMBER, IN, IN, OUT, OUT, OUT, SUMS)
def shape_terms(
    first: int, end: int, field: Any, shape: Any, step: int, shear: float, knee: float, bending: float, barrier: float,
    barrier_start: float, stiffnesses: Any, outer: Any, gradient: Any, for_below: Any, for_above: Any, sums: Any,
) -> None:  # fmt: skip
    """What a plane owes its neighbours goes to `for_below` and `for_above`: they may be another thread's."""
    plane, size, per_voxel = shape[1] * shape[2], len(field) // 3, 1.0 / step
    shear, barrier, bending = shear * step**3 / 8, barrier * step**3 / 8, bending * step
    for layer in range(first, end):
        shear_sum = bending_sum = barrier_sum = repeat(0.0)
        smallest = repeat(NO_CORNER)
        for start in range(0, plane, LANES):
            index = layer * plane + start
            has = neighbours(shape, layer, start)
            real, has_z, has_y, has_x = has
            slopes = _slopes(field, index, shape, has, per_voxel)
            z, y, x = slopes

            squares_z = (dot(z[0], z[0]), dot(z[1], z[1]))
            p = _corner_pair(z, squares_z, has_z, y[0], x[0], has_y[0] & has_x[0], knee)
            q = _corner_pair(z, squares_z, has_z, y[0], x[1], has_y[0] & has_x[1], knee)
            r = _corner_pair(z, squares_z, has_z, y[1], x[0], has_y[1] & has_x[0], knee)
            s = _corner_pair(z, squares_z, has_z, y[1], x[1], has_y[1] & has_x[1], knee)
            stiffness = load_where(stiffnesses, index, real)
            shear_sum += stiffness * (p[0] + q[0] + r[0] + s[0])
            lowest = minimum(minimum(p[3], q[3]), minimum(r[3], s[3]))
            smallest = minimum(smallest, lowest)

            laplacian = (z[1] - z[0]) + (y[1] - y[0]) + (x[1] - x[0])
            bending_sum += stiffness * dot(laplacian, laplacian)
            bend = 2 * bending * stiffness * laplacian

            a, b, c = _central_columns(slopes, has)
            by_jacobian = load_where(outer, index, real)
            firm = shear * stiffness
            tp, tq, tr, ts = firm * (p[1] + p[2]), firm * (q[1] + q[2]), firm * (r[1] + r[2]), firm * (s[1] + s[2])
            below, above = firm * (p[1] + q[1] + r[1] + s[1]), firm * (p[2] + q[2] + r[2] + s[2])
            forces = (
                _edge_forces(z, below, above, by_jacobian * edge_share(has_z) * cross(b, c), bend),
                _edge_forces(y, tp + tq, tr + ts, by_jacobian * edge_share(has_y) * cross(c, a), bend),
                _edge_forces(x, tp + tr, tq + ts, by_jacobian * edge_share(has_x) * cross(a, b), bend),
            )
            if any_lane(lowest < barrier_start):
                energy, forces = _barrier(slopes, has, barrier_start, barrier, forces)
                barrier_sum += energy

            z0, z1 = where(has_z[0], forces[0][0], 0.0) * per_voxel, where(has_z[1], forces[0][1], 0.0) * per_voxel
            y0, y1 = where(has_y[0], forces[1][0], 0.0) * per_voxel, where(has_y[1], forces[1][1], 0.0) * per_voxel
            x0, x1 = where(has_x[0], forces[2][0], 0.0) * per_voxel, where(has_x[1], forces[2][1], 0.0) * per_voxel
            _add_vectors(gradient, index, real, (z0 - z1) + (y0 - y1) + (x0 - x1))
            _add_vectors(gradient, index - shape[2], has_y[0], 0.0 - y0)
            _add_vectors(gradient, index - 1, has_x[0], 0.0 - x0)
            _add_vectors(gradient, index + shape[2], has_y[1], y1)
            _add_vectors(gradient, index + 1, has_x[1], x1)
            store_vectors(for_below, index, size, real, z0)
            store_vectors(for_above, index, size, real, z1)
        sums[layer, 0], sums[layer, 1] = shear * total(shear_sum), bending * total(bending_sum)
        sums[layer, 2], sums[layer, 3] = barrier * total(barrier_sum), least(smallest)
