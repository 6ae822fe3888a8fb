"""The terms of `refined` that look at the map alone.

Each is a function of the slopes along the control grid's edges. So each adds its derivative by those slopes to one
set of edge forces, and a single pass carries the forces to the nodes.
"""

import itertools
from typing import Any

import numpy as np

from ..._values.deformation import map_derivatives
from ..protocol import Array, ShapeTerms, ShapeWeights

LOW, HIGH, ALL = slice(None, -1), slice(1, None), slice(None)
CORNERS = tuple(itertools.product((LOW, HIGH), repeat=3))  # each picks one corner of every cell from the nodes


def shape_terms(
    xp: Any, displacement: Array, node_step: int, weights: ShapeWeights, jacobian_gradient: Array, gradient: Array
) -> ShapeTerms:
    slopes = [xp.diff(displacement, axis=axis + 1) / node_step for axis in range(3)]
    forces = [xp.zeros_like(slope) for slope in slopes]
    cell_volume = node_step**3
    shear = _shear(xp, slopes, forces, weights.shear * cell_volume / 8 * weights.stiffness, weights.shear_knee)
    barrier, least = _barrier(xp, slopes, forces, weights.barrier * cell_volume / 8, weights.barrier_start)
    bending = _bending(xp, slopes, forces, weights.bending * node_step * weights.stiffness, displacement)
    _determinant_chain(xp, displacement, node_step, jacobian_gradient, forces)
    for axis, force in enumerate(forces):
        force /= node_step
        gradient[_along(axis, HIGH)] += force
        gradient[_along(axis, LOW)] -= force
    return ShapeTerms(shear, bending, barrier, least)


def _along(axis: int, part: slice) -> tuple[Any, ...]:
    return (..., *(part if other == axis else ALL for other in range(3)))


def _edges_at(corner: tuple[slice, ...]) -> list[tuple[Any, ...]]:
    """The index of the edge that leaves a corner along each axis."""
    return [(..., *(ALL if other == axis else corner[other] for other in range(3))) for axis in range(3)]


def _shear(xp: Any, slopes: list[Array], forces: list[Array], weight: Array, knee: float) -> float:
    squares = [xp.sum(slope * slope, axis=0) for slope in slopes]
    tensions = [xp.zeros_like(square) for square in squares]
    energy = 0.0
    for corner in CORNERS:
        edges = _edges_at(corner)
        squared = squares[0][edges[0]] + squares[1][edges[1]] + squares[2][edges[2]]
        norm = xp.sqrt(squared + knee**2)
        excess = squared / (norm + knee)  # norm − knee, without cancellation
        energy += float(xp.sum(weight[corner] * excess, dtype=np.float64))
        tension = weight[corner] / norm
        for axis in range(3):
            tensions[axis][edges[axis]] += tension
    for axis in range(3):
        forces[axis] += tensions[axis] * slopes[axis]
    return energy


def _barrier(xp: Any, slopes: list[Array], forces: list[Array], weight: float, start: float) -> tuple[float, float]:
    mapped = [slope.copy() for slope in slopes]
    for axis in range(3):
        mapped[axis][axis] += 1
    energy, least = 0.0, np.inf
    for edges in map(_edges_at, CORNERS):
        columns = [mapped[axis][edges[axis]] for axis in range(3)]
        jacobian = xp.sum(columns[0] * _cross(xp, columns[1], columns[2]), axis=0)
        smallest = float(jacobian.min())
        least = min(least, smallest)
        if smallest < start:
            shortfall = xp.maximum(start - jacobian, 0)
            energy += float(xp.sum(shortfall * shortfall, dtype=np.float64))
            for axis in range(3):
                forces[axis][edges[axis]] -= 2 * weight * shortfall * _cross(xp, columns[axis - 2], columns[axis - 1])
    return weight * energy, least


def _bending(xp: Any, slopes: list[Array], forces: list[Array], weight: Array, displacement: Array) -> float:
    laplacian = xp.zeros_like(displacement)
    for axis, slope in enumerate(slopes):
        laplacian[_along(axis, LOW)] += slope
        laplacian[_along(axis, HIGH)] -= slope
    weighted = weight * laplacian
    for axis in range(3):
        forces[axis] -= 2 * xp.diff(weighted, axis=axis + 1)
    return float(xp.sum(weighted * laplacian, dtype=np.float64))


def _determinant_chain(xp: Any, displacement: Array, node_step: int, outer: Array, forces: list[Array]) -> None:
    rows = map_derivatives(displacement, node_step, xp)
    columns = [[row[axis] for row in rows] for axis in range(3)]
    for axis in range(3):
        force = outer * _cross(xp, columns[axis - 2], columns[axis - 1])
        force[_along(axis, slice(1, -1))] /= 2  # a central difference is the mean of two edges
        forces[axis] += force[_along(axis, LOW)] + force[_along(axis, HIGH)]


def _cross(xp: Any, a: Array, b: Array) -> Array:
    return xp.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])
