"""The terms of `refined` that look at the map alone. Each lane takes one node and the 26 around it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..protocol import JACOBIAN_FLOOR
from .compiling import COUNT, IN, NUMBER, OUT, SHAPE, SUMS, inline, kernel
from .memory import load, load_where, store_where
from .simd import LANES, join, least, maximum, minimum, repeat, split, sqrt, total, where
from .stencil import neighbours
from .vectors import cross, inner, load_vectors, store_vectors, unit_vectors

NO_KNOT = 1e30  # the Jacobian of an outermost node
FORCES = 6  # vectors for each node: by the slope along each axis, and then by the second difference along each


def room_for_forces(nodes: tuple[int, ...]) -> NDArray[np.float32]:
    """With zeros around each field. A neighbour beyond a face is then a zero, be it these or another face's force."""
    gap, size = 2 * nodes[1] * nodes[2] + LANES, 3 * math.prod(nodes)
    forces = np.empty(FORCES * (gap + size) + gap, dtype=np.float32)
    forces[:-gap].reshape(FORCES, -1)[:, :gap] = forces[-gap:] = 0
    return forces


@inline
def _start_of(field: int, shape: Any) -> int:
    """In the room for forces."""
    return (field + 1) * (2 * shape[1] * shape[2] + LANES) + field * 3 * shape[0] * shape[1] * shape[2]


@inline
def _value(before: Any, here: Any, after: Any) -> Any:
    """Six times that of the spline."""
    return before + after + 4.0 * here


@inline
def _line(field: Any, index: int, mask: Any) -> Any:
    size = len(field) // 3
    before, after = load_vectors(field, index - 1, size, mask), load_vectors(field, index + 1, size, mask)
    return _value(before, load_vectors(field, index, size, mask), after), after - before


@inline
def _sheet(field: Any, index: int, row: int, mask: Any) -> Any:
    a, b, c = _line(field, index - row, mask), _line(field, index, mask), _line(field, index + row, mask)
    return _value(a[0], b[0], c[0]), c[0] - a[0], _value(a[1], b[1], c[1])


@inline
def _slopes(field: Any, index: int, shape: Any, is_knot: Any, step: float) -> Any:
    row, plane, scale = shape[2], shape[1] * shape[2], 1 / (72 * step)
    a, b = _sheet(field, index - plane, row, is_knot), _sheet(field, index, row, is_knot)
    c = _sheet(field, index + plane, row, is_knot)
    return scale * (c[0] - a[0]), scale * _value(a[1], b[1], c[1]), scale * _value(a[2], b[2], c[2])


@inline
def _half(slopes: Any, sign: float) -> Any:
    """A half map's Jacobian, its root, and its derivatives by the three columns."""
    unit_z, unit_y, unit_x = unit_vectors()
    a, b, c = unit_z + sign * slopes[0], unit_y + sign * slopes[1], unit_x + sign * slopes[2]
    cofactor = cross(b, c)
    jacobian = inner(a, cofactor)
    return jacobian, sqrt(maximum(jacobian, JACOBIAN_FLOOR)), (cofactor, cross(c, a), cross(a, b))


@inline
def _inner_along(shape: Any, layer: int, start: int) -> Any:
    """Masks: the lanes in the plane, and for each axis those with both neighbours."""
    real, z, y, x = neighbours(shape, layer, start)
    return real, z[0] & z[1], y[0] & y[1], x[0] & x[1]


@kernel(COUNT, COUNT, IN, SHAPE, NUMBER, OUT)
def swelling(first: int, end: int, field: Any, shape: Any, step: float, result: Any) -> None:
    plane = shape[1] * shape[2]
    for layer in range(first, end):
        for start in range(0, plane, LANES):
            real, in_z, in_y, in_x = _inner_along(shape, layer, start)
            slopes = _slopes(field, layer * plane + start, shape, in_z & in_y & in_x, step)
            forward, backward = _half(slopes, 1.0)[1], _half(slopes, -1.0)[1]
            store_where(result, layer * plane + start, real, (forward - backward) / (forward + backward))


@inline
def _strain(slopes: Any) -> Any:
    (a, b, c), (d, e, f), (g, h, i) = split(slopes[0]), split(slopes[1]), split(slopes[2])
    return slopes[0] + join((a, d, g)), slopes[1] + join((b, e, h)), slopes[2] + join((c, f, i))


@inline
def _second_difference(field: Any, index: int, stride: int, here: Any, mask: Any) -> Any:
    size = len(field) // 3
    around = load_vectors(field, index - stride, size, mask) + load_vectors(field, index + stride, size, mask)
    return where(mask, around - 2.0 * here, 0.0)


@kernel(COUNT, COUNT, IN, SHAPE, NUMBER, IN, IN, IN, NUMBER, NUMBER, NUMBER, IN, OUT, SUMS)
def shape_forces(
    first: int, end: int, field: Any, shape: Any, step: float, volumes: Any, shears: Any, bendings: Any, knee: float,
    barrier: float, barrier_start: float, outer: Any, forces: Any, sums: Any,
) -> None:  # fmt: skip
    plane, size, scale = shape[1] * shape[2], len(outer), 1 / (72 * step)
    for layer in range(first, end):
        volume = shear = bending = shortfalls = repeat(0.0)
        smallest = repeat(NO_KNOT)
        for start in range(0, plane, LANES):
            index = layer * plane + start
            real, in_z, in_y, in_x = _inner_along(shape, layer, start)
            is_knot = in_z & in_y & in_x
            slopes = _slopes(field, index, shape, is_knot, step)

            strain, firmness = _strain(slopes), load_where(shears, index, is_knot)
            squared = inner(strain[0], strain[0]) + inner(strain[1], strain[1]) + inner(strain[2], strain[2])
            norm = sqrt(squared + knee * knee)
            shear += firmness * squared / (norm + knee)  # norm − knee, without cancellation
            by_strain = 2.0 * firmness / norm

            forward, forward_root, forward_cofactors = _half(slopes, 1.0)
            backward, backward_root, backward_cofactors = _half(slopes, -1.0)
            excess, both = forward_root - backward_root, forward_root + backward_root
            tension = load_where(volumes, index, is_knot) * excess
            volume += tension * excess
            by_swelling = load_where(outer, index, is_knot) / (both * both)
            by_forward = where(forward > JACOBIAN_FLOOR, (tension + by_swelling * backward_root) / forward_root, 0.0)
            by_backward = where(backward > JACOBIAN_FLOOR, (tension + by_swelling * forward_root) / backward_root, 0.0)
            forward_short = where(is_knot, maximum(barrier_start - forward, 0.0), 0.0)
            backward_short = where(is_knot, maximum(barrier_start - backward, 0.0), 0.0)
            shortfalls += forward_short * forward_short + backward_short * backward_short
            by_forward -= 2 * barrier * forward_short
            by_backward += 2 * barrier * backward_short
            smallest = minimum(smallest, where(is_knot, minimum(forward, backward), NO_KNOT))
            for axis in range(3):
                force = by_strain * strain[axis] + by_forward * forward_cofactors[axis]
                force += by_backward * backward_cofactors[axis]
                store_vectors(forces, _start_of(axis, shape) + index, size, real, scale * force)

            here = load_vectors(field, index, size, real)
            laplacian = _second_difference(field, index, plane, here, in_z)
            laplacian += _second_difference(field, index, shape[2], here, in_y)
            laplacian += _second_difference(field, index, 1, here, in_x)
            bent = load_where(bendings, index, real) * laplacian
            bending += inner(bent, laplacian)
            for axis, mask in enumerate((in_z, in_y, in_x)):
                store_vectors(forces, _start_of(3 + axis, shape) + index, size, real, where(mask, 2.0 * bent, 0.0))
        sums[layer, 0], sums[layer, 1], sums[layer, 2] = total(volume), total(shear), total(bending)
        sums[layer, 3], sums[layer, 4] = barrier * total(shortfalls), least(smallest)


@inline
def _across(forces: Any, index: int, stride: int) -> Any:
    return load(forces, index - stride) - load(forces, index + stride)


@inline
def _across_line(forces: Any, index: int, stride: int, beside: int) -> Any:
    before, after = _across(forces, index - beside, stride), _across(forces, index + beside, stride)
    return _value(before, _across(forces, index, stride), after)


@kernel(COUNT, COUNT, IN, SHAPE, OUT)
def collect_forces(first: int, end: int, forces: Any, shape: Any, gradient: Any) -> None:
    plane, size = shape[1] * shape[2], len(gradient) // 3
    strides = (plane, shape[2], 1)
    for component in range(3):
        for layer in range(first, end):
            for start in range(0, plane, LANES):
                real = neighbours(shape, layer, start)[0]
                index = component * size + layer * plane + start
                result = load_where(gradient, index, real)
                for axis in range(3):
                    stride, one, other = strides[axis], strides[(axis + 1) % 3], strides[(axis + 2) % 3]
                    at = _start_of(axis, shape) + index
                    before = _across_line(forces, at - other, stride, one)
                    after = _across_line(forces, at + other, stride, one)
                    result += _value(before, _across_line(forces, at, stride, one), after)
                    at = _start_of(3 + axis, shape) + index
                    result += load(forces, at - stride) + load(forces, at + stride) - 2.0 * load(forces, at)
                store_where(gradient, index, real, result)
