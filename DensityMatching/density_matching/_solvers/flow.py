"""Algorithm 1 of Rottman, Bauer, Modin and Joshi (2015): a gradient flow under the information metric.

The paper carries J along by an update of its own, which it misprints, and which drifts even when corrected.
Here J is computed from the map at each step.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.filters import longest_component
from .._backends.protocol import Array, Backend, FlowInputs, FlowTerms, VelocitySolver
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from .lbfgs import folds_further
from .penalty import penalty_of
from .problem import Problem, Shape, Solution
from .pyramid import Stage, root_of, solve_coarse_to_fine

FIRST_STEP, LONGEST_STEP = 0.5, 1.0  # voxels
GROWTH, BACKTRACK, TRIES = 1.1, 0.6, 12
MOST_EXACT = 2_000_000  # voxels; a larger level takes its velocity from two grids, and its short steps as nudges
SHORT_STEP = 1 / 3  # voxels


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    def solve_level(stage: Stage, start: Array) -> Iterator[tuple[float, Array]]:
        return _descend(FlowEnergy(stage, start, settings, backend), start, stage.iterations, backend)

    return solve_coarse_to_fine(problem, settings.levels, solve_level, backend, progress)


def covered_voxels(stage: Stage, start: Array, backend: Backend) -> Array:
    """1 where a fixed voxel is valid and `start` puts it on a valid moving voxel, else 0."""
    images = stage.images
    with_rim = backend.xp.pad(images.moving_valid, 1).astype(np.float32)
    z, y, x = images.shift
    landed = backend.warp(with_rim[None], start, shift=(z + 1, y + 1, x + 1))[0] > 0.5
    return (landed & images.fixed_valid).astype(np.float32)


def composed(displacement: Array, velocity: Array, step: float, backend: Backend) -> Array:
    """The displacement of ψ(x + step · velocity)."""
    result = backend.warp(displacement, velocity, step)
    backend.add_scaled(result, step, velocity)
    return result


class FlowState(NamedTuple):
    energy: float
    terms: FlowTerms
    displacement: Array


class FlowEnergy:
    def __init__(self, stage: Stage, start: Array, settings: Settings, backend: Backend) -> None:
        xp, images = backend.xp, stage.images
        # The paper's f travels with the moving image. A user's map lies on the fixed one.
        self._backend, self._fixed_penalty = backend, images.penalty
        travelling = [penalty_of(images.moving, settings, xp)] if images.penalty is None else []
        moving, fixed = xp.stack([root_of(images.moving, backend), *travelling]), root_of(images.fixed, backend)
        valid = covered_voxels(stage, start, backend)
        self.flow = backend.flow(
            FlowInputs(moving, images.shift, images.penalty, fixed, valid, settings.density_action)
        )

    def __call__(self, displacement: Array) -> FlowState:
        terms = self.flow.terms(displacement)
        return FlowState(terms.mass + terms.volume, terms, displacement)

    def force(self, state: FlowState) -> Array:
        """b: minus the derivative of the energy by a velocity that is composed onto the map."""
        xp = self._backend.xp
        force = self.flow.force(state.terms)
        if self._fixed_penalty is not None:  # an f that stays behind lacks one term of the paper's derivative
            squared_excess = (xp.sqrt(xp.maximum(self._backend.determinant(state.displacement), 0)) - 1) ** 2
            for axis in range(3):
                force[axis] += squared_excess * xp.gradient(self._fixed_penalty, axis=axis)
        return force


def _exact_solver(shape: Shape, backend: Backend) -> VelocitySolver:
    poisson = backend.poisson_solver(shape)
    return lambda force: (velocity := poisson(force), longest_component(velocity, backend))


def _descend(
    evaluate: FlowEnergy, displacement: Array, iterations: int, backend: Backend
) -> Iterator[tuple[float, Array]]:
    shape = displacement.shape[1:]
    is_exact = math.prod(shape) <= MOST_EXACT
    velocity_for = _exact_solver(shape, backend) if is_exact else evaluate.flow.two_grids()
    state = evaluate(displacement)
    yield state.energy, displacement
    step = None
    for _ in range(iterations):
        velocity, fastest = velocity_for(evaluate.force(state))
        if fastest == 0:
            return
        step = FIRST_STEP / fastest if step is None else min(GROWTH * step, LONGEST_STEP / fastest)
        for _ in range(TRIES):
            if is_exact or step * fastest > SHORT_STEP:
                moved = composed(displacement, velocity, step, backend)
            else:
                moved = evaluate.flow.nudged(displacement, velocity, step)
            trial = evaluate(moved)
            if trial.energy < state.energy and not folds_further(
                trial.terms.least_jacobian, state.terms.least_jacobian
            ):
                break
            step *= BACKTRACK
        else:
            return
        displacement, state = moved, trial
        yield state.energy, displacement
