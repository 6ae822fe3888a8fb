"""The terms by which a user's points and contours pull on the map."""

import numpy as np
from numpy.typing import NDArray

from ..._backends.protocol import Array, Backend, MatchInputs
from ..problem import ROLES, Patch, Steering
from ..spline import Lattice, Matrices, Spline, bases_at, shift_of
from .energy import Term
from .passes import Pass
from .survey import Meeting

# A point pulls with at most this force, in a level's own voxels. So it rules the coarse levels, where the images may
# mislead, and on the finest it cannot tear the map away from vessels that match.
POINT_FORCE, POINT_KNEE = 16.0, 0.25
OUTLINE_WEIGHT, OUTLINE_BAND = 0.15, 1.5  # the band is in a level's voxels
REACH = 12  # voxels, a Gaussian: how far `brought_together` carries a point's correction


def guide_terms(steering: Steering | None, step: Pass, spline: Spline, backend: Backend) -> list[Term]:
    if steering is None:
        return []
    terms = [_outline_term(outline, step, spline, backend) for outline in steering.outlines]
    return [*terms, _point_term(steering.points, step, spline.nodes, backend)] if len(steering.points) else terms


def brought_together(steering: Steering | None, spline: Spline, backend: Backend) -> Spline:
    """The spline with each pair's miss spread around it, so that a whole region leaves a false match at once."""
    if steering is None or not len(steering.points):
        return spline
    middles, wanted = _middles_and_halves(steering.points)
    field, nodes = spline.coefficients, spline.nodes
    misses = wanted - _points(bases_at(nodes, middles), backend).read(field)
    reach = max(REACH, 2 * float(np.linalg.norm(misses, axis=1).max()))  # or the correction itself would fold
    nearness = np.exp(-0.5 * np.sum((middles[:, None] - middles) ** 2, axis=2) / reach**2)
    amounts = np.linalg.solve(nearness + 0.1 * np.eye(len(middles)), misses)
    bells = [
        np.exp(-0.5 * ((at[:, None] - along) / reach) ** 2)
        for at, along in zip(middles.T, nodes.positions, strict=True)
    ]
    return Spline(nodes, (field + _points(bells, backend).spread(amounts)).astype(np.float32))


def _middles_and_halves(points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A pair fixes v at the point midway between its two."""
    return points.mean(axis=1), (points[:, 1] - points[:, 0]) / 2


class _Points:
    """From a spline's coefficients to its vectors (count, 3) at some points, and the transpose of that."""

    def __init__(self, weights: Matrices) -> None:
        self._weights = weights

    def read(self, field: Array) -> NDArray[np.float32]:
        return np.einsum("czyp,pz,py->pc", field @ self._weights[2].T, *self._weights[:2])

    def spread(self, vectors: NDArray[np.floating]) -> Array:
        return np.einsum("pc,pz,py->czyp", vectors, *self._weights[:2]) @ self._weights[2]


class _PointsOnCard(_Points):
    """Only the vectors cross over."""

    def __init__(self, weights: Matrices, backend: Backend) -> None:
        layers, rows, self._columns = (each.astype(np.float32) for each in weights)
        self._across = backend.to_device(layers.T)[:, None] * backend.to_device(rows.T)  # (z, y, point)
        self._backend = backend

    def read(self, field: Array) -> NDArray[np.float32]:
        along_rows = self._backend.apply_matrix(field, 3, self._columns)
        return self._backend.to_host((along_rows * self._across).sum(axis=(1, 2))).T

    def spread(self, vectors: NDArray[np.floating]) -> Array:
        on_rows = self._backend.to_device(vectors.T.astype(np.float32))[:, None, None] * self._across
        return self._backend.apply_matrix(on_rows, 3, self._columns.T)


def _points(weights: Matrices, backend: Backend) -> _Points:
    return _Points(weights) if backend.xp is np else _PointsOnCard(weights, backend)


def _point_term(points: NDArray[np.float64], step: Pass, nodes: Lattice, backend: Backend) -> Term:
    middles, wanted = _middles_and_halves(points)
    at_middles = _points(bases_at(nodes, middles), backend)

    def term(field: Array, gradient: Array) -> float:
        misses = 2 * (at_middles.read(field) - wanted / step.shrink)
        lengths = np.sqrt(np.sum(misses**2, axis=1, keepdims=True) + POINT_KNEE**2)
        gradient += at_middles.spread((2 * POINT_FORCE * misses / lengths).astype(np.float32))
        return POINT_FORCE * float(np.sum(lengths - POINT_KNEE))

    return term


def _outline_term(outline: tuple[Patch, Patch], step: Pass, spline: Spline, backend: Backend) -> Term:
    """Near either contour the two signed distances must agree, which leaves the contours free to slide."""
    xp, samples, known = backend.xp, spline.samples(step.per_cell), outline[0].lattice
    meeting = Meeting(samples, spline.at(samples, backend), backend)
    fixed, moving = (meeting.seen(role, patch) for role, patch in zip(ROLES, outline, strict=True))
    near = (xp.minimum(xp.abs(fixed), xp.abs(moving)) < OUTLINE_BAND * step.shrink) | (fixed * moving < 0)
    weight = near * np.float32(OUTLINE_WEIGHT * (step.node_step / step.per_cell) ** 3 / step.shrink**2)
    first, second = (xp.stack([0 * patch.values, patch.values], axis=-1) for patch in outline)
    shift, scale = shift_of((samples.origin - known.origin) / known.pitch), step.shrink / known.pitch
    match = backend.matcher(
        MatchInputs(first, second, shift, shift, samples.pitch / known.pitch, step.per_cell, 0 * weight, weight)
    )

    def term(field: Array, gradient: Array) -> float:
        found = match(scale * field, 0 * field[0])
        backend.add_scaled(gradient, scale, found.gradient)
        return found.detail

    return term
