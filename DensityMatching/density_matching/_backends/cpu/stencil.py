"""Walking a volume plane by plane, LANES voxels at a time, with their six neighbours."""

from typing import Any

from .compiling import inline
from .memory import load_where
from .simd import counting_from, repeat, to_floats, truncate, where
from .vectors import load_vectors


@inline
def rows_and_columns(first: int, width: int) -> Any:
    """Of the voxels `first`, `first` + 1, ... of a plane, as floats."""
    row = first // width
    along = to_floats(counting_from(first - row * width))
    further = to_floats(truncate((along + 0.5) / width))
    return further + row, along - further * width


@inline
def neighbours(shape: Any, z: int, first: int) -> Any:
    """Masks: which lanes lie in the plane, and for each axis which have a neighbour before and after them."""
    y, x = rows_and_columns(first, shape[2])
    real = y < shape[1]
    along_z = (real & (repeat(z) > 0.0), real & (repeat(z) < shape[0] - 1))
    return real, along_z, (real & (y > 0.0), y < shape[1] - 1), (real & (x > 0.0), real & (x < shape[2] - 1))


@inline
def edge_share(has: Any) -> Any:
    """The weight of each one-sided difference in the central one: a half, or 1 at a face."""
    return where(has[0] & has[1], 0.5, 1.0)


@inline
def central_difference(volume: Any, index: int, stride: int, here: Any, has: Any) -> Any:
    before = where(has[0], load_where(volume, index - stride, has[0]), here)
    after = where(has[1], load_where(volume, index + stride, has[1]), here)
    return (after - before) * edge_share(has)


@inline
def edge_slopes(field: Any, index: int, stride: int, here: Any, has: Any) -> Any:
    """The slopes of a vector field on the edge before and the edge after a node; zero where there is none."""
    size = len(field) // 3
    before = where(has[0], here - load_vectors(field, index - stride, size, has[0]), 0.0)
    after = where(has[1], load_vectors(field, index + stride, size, has[1]) - here, 0.0)
    return before, after
