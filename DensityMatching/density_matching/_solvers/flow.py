"""Algorithm 1 of Rottman, Bauer, Modin and Joshi (2015): a gradient flow under the information metric.

The paper carries J along by an update of its own, which it misprints, and which drifts even when corrected.
Here J is computed from the map at each step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._backends.protocol import Array, Backend, FlowTerms
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from .lbfgs import folds_further, longest_component
from .penalty import penalty_of
from .problem import Problem, Solution
from .pyramid import Stage, root_of, solve_coarse_to_fine

FIRST_STEP, LONGEST_STEP = 0.5, 1.0  # voxels
GROWTH, BACKTRACK, TRIES = 1.1, 0.6, 12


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
    jacobian: Array


class FlowEnergy:
    def __init__(self, stage: Stage, start: Array, settings: Settings, backend: Backend) -> None:
        xp, images = backend.xp, stage.images
        self._backend, self._shift, self._density_action = backend, images.shift, settings.density_action
        self._fixed_root = root_of(images.fixed, backend)
        self._valid = covered_voxels(stage, start, backend)
        # The paper's f travels with the moving image. A user's map lies on the fixed one.
        self._fixed_penalty = images.penalty
        travelling = [penalty_of(images.moving, settings, xp)] if images.penalty is None else []
        self._moving = xp.stack([root_of(images.moving, backend), *travelling])

    def __call__(self, displacement: Array) -> FlowState:
        jacobian = self._backend.determinant(displacement)
        warped = self._backend.warp(self._moving, displacement, shift=self._shift)
        penalty = warped[1] if self._fixed_penalty is None else self._fixed_penalty
        terms = self._backend.flow_terms(
            jacobian, warped[0], penalty, self._fixed_root, self._valid, self._density_action
        )
        return FlowState(terms.mass + terms.volume, terms, jacobian)

    def force(self, state: FlowState) -> Array:
        """b: minus the derivative of the energy by a velocity that is composed onto the map."""
        xp = self._backend.xp
        force = self._backend.flow_force(state.terms, self._fixed_root, self._valid, self._density_action)
        if self._fixed_penalty is not None:  # an f that stays behind lacks one term of the paper's derivative
            squared_excess = (xp.sqrt(xp.maximum(state.jacobian, 0)) - 1) ** 2
            for axis in range(3):
                force[axis] += squared_excess * xp.gradient(self._fixed_penalty, axis=axis)
        return force


def _descend(
    evaluate: FlowEnergy, displacement: Array, iterations: int, backend: Backend
) -> Iterator[tuple[float, Array]]:
    poisson = backend.poisson_solver(displacement.shape[1:])
    state = evaluate(displacement)
    yield state.energy, displacement
    step = None
    for _ in range(iterations):
        velocity = poisson(evaluate.force(state))
        fastest = longest_component(velocity)
        if fastest == 0:
            return
        step = FIRST_STEP / fastest if step is None else min(GROWTH * step, LONGEST_STEP / fastest)
        for _ in range(TRIES):
            moved = composed(displacement, velocity, step, backend)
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
