"""L-BFGS with backtracking, which refuses a step that would fold the map."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .._backends.protocol import PAIRS, Array, Backend, Curvature

FIRST_STEP, LONGEST_STEP = 0.3, 2.0  # voxels
BACKTRACK, TRIES = 0.4, 8
PATIENCE, LEAST_GAIN = 5, 5e-4  # stop when this many iterations gain less than this share of the energy
NEARLY_FOLDED = 0.05


class Evaluation(NamedTuple):
    energy: float
    gradient: Array
    least_jacobian: float


def folds_further(least_jacobian: float, current: float) -> bool:
    return least_jacobian < min(NEARLY_FOLDED, current)


def minimise(
    evaluate: Callable[[Array], Evaluation], point: Array, iterations: int, backend: Backend, ease: Array | None = None
) -> Iterator[tuple[float, Array]]:
    """Yields the energy and the point: at the start, and after each step.

    `ease` scales the steps of each unknown. It is below 1 for stiff ones, which would otherwise slow all the rest.
    """
    current = evaluate(point)
    energies = [current.energy]
    pairs: deque[Curvature] = deque(maxlen=PAIRS)
    yield current.energy, point
    for _ in range(iterations):
        step, longest = backend.descent(current.gradient, pairs, ease)
        if longest == 0:
            return
        if not pairs or longest > LONGEST_STEP:
            step *= (LONGEST_STEP if pairs else FIRST_STEP) / longest
        for _ in range(TRIES):
            moved = point + step
            trial = evaluate(moved)
            if trial.energy <= current.energy and not folds_further(trial.least_jacobian, current.least_jacobian):
                break
            step *= BACKTRACK
        else:
            return
        change = trial.gradient - current.gradient
        if (curvature := backend.dot(step, change)) > 0:
            pairs.append(Curvature(step, change, curvature))
        point, current = moved, trial
        energies.append(current.energy)
        yield current.energy, point
        if len(energies) > PATIENCE and energies[-1 - PATIENCE] - current.energy < LEAST_GAIN * current.energy:
            return
