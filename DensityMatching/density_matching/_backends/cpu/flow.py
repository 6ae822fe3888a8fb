"""The energy and the force of the paper's algorithm."""

from typing import Any

from .compiling import COUNT, FLAG, IN, OUT, SHAPE, SUMS, inline, kernel
from .memory import load_where, store_where
from .simd import LANES, counting_from, join, least, maximum, minimum, repeat, sqrt, total, where
from .stencil import central_difference, neighbours
from .vectors import store_vectors


@kernel(COUNT, COUNT, COUNT, IN, IN, IN, IN, IN, FLAG, OUT, OUT, SUMS)
def flow_terms(
    first: int, end: int, plane: int, jacobians: Any, moving_root: Any, penalty: Any, fixed_root: Any, valid: Any,
    density_action: bool, warped: Any, pressure: Any, sums: Any,
) -> None:  # fmt: skip
    for layer in range(first, end):
        mass = volume = 0.0
        smallest = repeat(1e30)
        for start in range(0, plane, LANES):
            index, real = layer * plane + start, counting_from(start) < plane
            jacobian = load_where(jacobians, index, real)
            root = sqrt(maximum(jacobian, 0.0))
            moved = load_where(moving_root, index, real)
            if density_action:
                moved *= root
            squeezed = load_where(penalty, index, real) * (1.0 - root)
            error = moved - load_where(fixed_root, index, real)
            mass += total(load_where(valid, index, real) * error * error)
            volume += total(squeezed * (1.0 - root))
            smallest = minimum(smallest, where(real, jacobian, smallest))
            store_where(warped, index, real, moved)
            store_where(pressure, index, real, squeezed)
        sums[layer, 0], sums[layer, 1], sums[layer, 2] = mass, volume, least(smallest)


@inline
def _value_and_gradient(volume: Any, index: int, shape: Any, has: Any) -> Any:
    here = load_where(volume, index, has[0])
    along_z = central_difference(volume, index, shape[1] * shape[2], here, has[1])
    along_y = central_difference(volume, index, shape[2], here, has[2])
    return here, join((along_z, along_y, central_difference(volume, index, 1, here, has[3])))


@kernel(COUNT, COUNT, SHAPE, IN, IN, IN, IN, FLAG, OUT)
def flow_force(
    first: int, end: int, shape: Any, warped: Any, pressure: Any, fixed_root: Any, valid: Any, density_action: bool,
    force: Any,
) -> None:  # fmt: skip
    plane = shape[1] * shape[2]
    for layer in range(first, end):
        for start in range(0, plane, LANES):
            index, has = layer * plane + start, neighbours(shape, layer, start)
            w, w_slope = _value_and_gradient(warped, index, shape, has)
            g, g_slope = _value_and_gradient(fixed_root, index, shape, has)
            _, pressure_slope = _value_and_gradient(pressure, index, shape, has)
            pull = g * w_slope - w * g_slope if density_action else 2.0 * (g - w) * w_slope
            store_vectors(force, index, len(warped), has[0], load_where(valid, index, has[0]) * pull - pressure_slope)
