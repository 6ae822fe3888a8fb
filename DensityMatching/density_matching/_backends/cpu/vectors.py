"""Three-component vectors and cells, LANES at a time."""

from typing import Any

from .compiling import inline
from .memory import load_where, store_where
from .simd import join, maximum, minimum, repeat, split, to_floats, truncate


@inline
def load_vectors(field: Any, index: int, component_stride: int, mask: Any) -> Any:
    return join(
        (
            load_where(field, index, mask),
            load_where(field, index + component_stride, mask),
            load_where(field, index + 2 * component_stride, mask),
        )
    )


@inline
def store_vectors(field: Any, index: int, component_stride: int, mask: Any, vectors: Any) -> None:
    z, y, x = split(vectors)
    store_where(field, index, mask, z)
    store_where(field, index + component_stride, mask, y)
    store_where(field, index + 2 * component_stride, mask, x)


@inline
def unit_vectors() -> Any:
    one, zero = repeat(1.0), repeat(0.0)
    return join((one, zero, zero)), join((zero, one, zero)), join((zero, zero, one))


@inline
def inner(first: Any, second: Any) -> Any:
    a, b, c = split(first)
    d, e, f = split(second)
    return a * d + b * e + c * f


@inline
def cross(first: Any, second: Any) -> Any:
    a, b, c = split(first)
    d, e, f = split(second)
    return join((b * f - c * e, c * d - a * f, a * e - b * d))


@inline
def locate(position: Any, length: int) -> Any:
    """The voxel below a position, the fraction beyond it, and whether the position needed no clamping."""
    clamped = minimum(maximum(position, 0.0), length - 1)
    below = minimum(truncate(clamped), length - 2)
    return below, clamped - to_floats(below), clamped == position
