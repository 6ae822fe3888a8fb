"""Smoothing away the few folds that arise between the knots, where the barrier cannot see them.

They come with steep shear on a curved surface, as where the lung's base slides far along the wall.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from .._backends.filters import basis_matrix
from .._solvers.spline import Spline

ROUNDS, MOST_FOLDED = 12, 2000  # knots. A map that needs more is wrong, and its folds should show
RISKY, FOLDED = 0.25, 0.03  # determinants: of the coefficients themselves, and of the written cells
AROUND = np.array(list(itertools.product(range(-2, 3), repeat=3)))
STEPS = np.eye(3, dtype=int)
Field = NDArray[np.float32]


def unfolded(spline: Spline) -> Spline:
    """For a displacement that is written at half the nodes' pitch. A spline without folds is left as it is."""
    field = spline.coefficients / np.float32(spline.nodes.pitch)
    places = _steep_knots(field)
    for done in range(ROUNDS + 1):
        risky = places[_least_of_coefficients(field, places) < RISKY]
        folded = risky[_least_of_cells(field, risky) < FOLDED] if len(risky) < 10 * MOST_FOLDED else risky
        if not 0 < len(folded) < MOST_FOLDED or done == ROUNDS:
            break
        near = _within(field, folded[:, None] + AROUND[np.abs(AROUND).max(axis=1) < 2])
        mean = sum(_at(field, near + sign * step) for step in STEPS for sign in (1, -1)) / 6
        field[(slice(None), *near.T)] += 0.25 * (mean - _at(field, near))
        places = _within(field, folded[:, None] + AROUND)
    return Spline(spline.nodes, field * np.float32(spline.nodes.pitch)) if done else spline


def _at(field: Field, places: NDArray[np.intp]) -> Field:
    """Beyond the outermost nodes, theirs."""
    flat = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), field.shape[1:], mode="clip")
    return field.reshape(3, -1).take(flat, axis=1)


def _within(field: Field, places: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those that are knots, once each."""
    shape = field.shape[1:]
    flat = np.ravel_multi_index(tuple(np.clip(places.reshape(-1, 3), 1, np.array(shape) - 2).T), shape)
    return np.transpose(np.unravel_index(np.unique(flat), shape))


def _steep_knots(field: Field) -> NDArray[np.intp]:
    """I + Du is far from singular wherever Du is small."""
    shape, flat = field.shape[1:], field.reshape(3, -1)
    squares = np.zeros(flat.shape[1], dtype=np.float32)
    for stride in (shape[1] * shape[2], shape[2], 1):  # as one long row: it wraps round only at the outermost nodes
        z, y, x = (np.square(edges := each[stride:] - each[:-stride], out=edges) for each in flat)
        lengths = z + y + x
        squares[stride:-stride] += np.maximum(lengths[stride:], lengths[:-stride])
    steep = squares.reshape(shape)[1:-1, 1:-1, 1:-1] > (1 - RISKY) ** 2
    return np.transpose(np.unravel_index(np.flatnonzero(steep), steep.shape)) + 1


def _least_of_coefficients(field: Field, places: NDArray[np.intp]) -> Field:
    here = _at(field, places)
    edges = [[sign * (_at(field, places + sign * step) - here) + step[:, None] for sign in (1, -1)] for step in STEPS]
    return np.min([_determinant(*each) for each in itertools.product(*edges)], axis=0)


def _least_of_cells(field: Field, places: NDArray[np.intp]) -> Field:
    """At the corners of the eight written cells around each knot."""
    points = _at(field, places + AROUND[:, None]).reshape(3, 5, 5, 5, -1)
    for _ in range(3):
        points = np.einsum("czyxn,az->cyxan", points, basis_matrix(5, np.array([0.5, 1, 1.5])))
    edges = [2 * np.diff(points, axis=axis + 1) + STEPS[axis].reshape(3, 1, 1, 1, 1) for axis in range(3)]
    corners = itertools.product((slice(0, 2), slice(1, 3)), repeat=3)
    at_corners = [_determinant(edges[0][:, :, y, x], edges[1][:, z, :, x], edges[2][:, z, y]) for z, y, x in corners]
    return np.min(at_corners, axis=(0, 1, 2, 3))


def _determinant(first: Field, second: Field, third: Field) -> Field:
    (a, b, c), (d, e, f), (g, h, i) = first, second, third
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
