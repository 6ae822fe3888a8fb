"""The rough course of the motion, which tells each landmark's search where to look and how its patch is turned.

From coarse to fine, cells of the pattern are tried at every shift within reach, and neighbours pool their scores.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._backends.protocol import Backend
from ..._register.alignment import Rigid
from ..._values.deformation import Deformation
from ..._values.grid import Grid
from .blocks import Blocks, around, batches, best_shifts, products, squared_distances, to_the_top
from .lattices import Values, averaged, blurred, filled, interpolated
from .patterns import Pattern


class Step(NamedTuple):
    level: int
    cell: int  # voxels of that level, as is the reach
    reach: int
    pooling: float  # a Gaussian, in cells


STEPS = (Step(2, 4, 4, 1.0), Step(2, 3, 2, 0.9), Step(1, 5, 4, 0.8), Step(1, 4, 2, 0.7))
# Each step carries the course a little further into a lung's base and rim, where the motion changes fastest.
LAST_IN_LUNG = (Step(1, 4, 2, 0.7), Step(0, 4, 2, 0.75), Step(0, 4, 1, 0.75))
LAST_ELSEWHERE = (Step(1, 4, 2, 0.6), Step(0, 5, 1, 0.9))
PULLS = (0.0, 0.004, 0.015, 0.05)  # towards the neighbours' shift: correlation for each voxel squared
TO_REST = 4e-4  # towards no shift, for each millimetre squared
TOO_COARSE = 9.0  # mm; larger voxels no longer tell one rib from the next
CHANCE = 0.1  # a correlation that says nothing
SPREAD, INERTIA = 0.8, 0.01  # of a pair's correction, in steps of the course's grid; pairs in each step cubed


def follow(fixed: Pattern, moving: Pattern, rigid: Rigid, is_periodic: bool, quick: bool) -> Deformation:
    """Where the pattern repeats, as ribs do, the least motion that fits is preferred."""
    grid, backend = fixed.grids[-1], fixed.backend
    points = grid.points()
    course = Deformation((rigid.forward(points) - points).astype(np.float32), grid)
    last = LAST_IN_LUNG if not is_periodic else () if quick else LAST_ELSEWHERE
    for step in (*STEPS, *last):
        level = fixed.grids[step.level]
        if is_periodic and level.spacing[0] > TOO_COARSE:
            continue
        seen = moving.pulled_back(step.level, course, level)
        first = level.to_points([(step.cell - 1) / 2] * 3)
        cells = Grid.of(-(-np.array(level.shape) // step.cell), step.cell * level.spacing[0], first, level.axes)
        share = averaged(fixed.share[step.level], level, cells, 1.5, backend)
        to_rest = is_periodic * TO_REST * level.spacing[0] ** 2
        shifts = _shifts(fixed.detail[step.level], seen, share, step, to_rest, backend)
        moves = np.moveaxis(interpolated(shifts, cells, grid), 0, -1) @ (level.steps @ rigid.rotation.T)
        course = Deformation(course.displacement + moves.astype(np.float32), grid)
    return course


def corrected(course: Deformation, starts: NDArray[np.float64], ends: NDArray[np.float64]) -> Deformation:
    """Drawn through matched pairs, which are finer than its own cells. Far from them it stays as it is."""
    grid = course.grid
    cells = np.ravel_multi_index(tuple(np.rint(grid.to_indices(starts)).astype(np.intp).T), grid.shape, mode="clip")
    parts = *(ends - course.map_points(starts)).T, np.ones(len(starts))
    sums = blurred(np.array([np.bincount(cells, each, grid.voxel_count).reshape(grid.shape) for each in parts]), SPREAD)
    return Deformation(course.displacement + np.moveaxis(sums[:3] / (sums[3] + np.float32(INERTIA)), 0, -1), grid)


def _shifts(fixed: Values, seen: Values, share: Values, step: Step, to_rest: float, backend: Backend) -> Values:
    """(3, *cells), in voxels."""
    active, side = share > 0.1, 2 * step.reach + 1
    corners = step.cell * np.argwhere(active)
    if not len(corners):
        return np.zeros((3, *share.shape), dtype=np.float32)
    ours, theirs = Blocks(fixed, step.cell), Blocks(seen, step.cell + step.reach)
    sums = np.zeros((side**3 + 1, active.size), dtype=np.float32)
    numbers = np.flatnonzero(active)
    for batch in batches(len(corners)):
        blocks = ours.at(corners[batch], step.cell)
        windows = theirs.at(corners[batch] - step.reach, step.cell + 2 * step.reach)
        sums[:-1, numbers[batch]] = products(blocks, windows).reshape(side**3, -1)
        sums[-1, numbers[batch]] = np.einsum("ijkn,ijkn->n", blocks, blocks)
    pooled = blurred(sums.reshape(-1, *share.shape), step.pooling, backend).reshape(len(sums), -1).take(numbers, axis=1)
    scores = (pooled[:-1] / (pooled[-1] + 0.05 * step.cell**3)).reshape(side, side, side, -1)
    preferred = scores - squared_distances(side, np.zeros((1, 3)), to_rest)

    shifts, weights = np.zeros((3, *share.shape), dtype=np.float32), np.zeros_like(share)
    for pull in PULLS if step.level else PULLS[::3]:  # by the finest level, few cells are still in doubt
        best = best_shifts(preferred - squared_distances(side, shifts[:, active].T, pull) if pull else preferred)
        near = around(scores, best)
        shifts[:, active] = (best + to_the_top(near) * (np.abs(best) < step.reach)).T
        weights[active] = share[active] * np.maximum(near[1, 1, 1] - CHANCE, 0) ** 2
        shifts = filled(shifts, weights, 0.6 if pull == PULLS[-1] else 1.0)
    return shifts
