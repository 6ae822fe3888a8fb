"""Lowering an energy by steps that move whole organs."""

from collections.abc import Callable, Iterator

from ..._backends.filters import gaussian_matrix, through
from ..._backends.protocol import Array, Backend
from ..lbfgs import Evaluation, minimise

WIDTH, SHARP = 1.5, 0.15  # a Gaussian in nodes, and the share of a step that it leaves as it is


def in_broad_steps(
    evaluate: Callable[[Array], Evaluation], start: Array, iterations: int, backend: Backend, ease: Array | None
) -> Iterator[tuple[float, Array]]:
    """As `minimise`, which would spend its steps on the stiff ripples of a coarse mesh. The minimum is the same."""
    matrices = [gaussian_matrix(length, WIDTH) for length in start.shape[1:]]

    def broad(values: Array) -> Array:
        return SHARP * values + (1 - SHARP) * through(values, matrices, backend)

    def evaluate_at(steps: Array) -> Evaluation:
        found = evaluate(start + broad(steps))
        return found._replace(gradient=broad(found.gradient))

    for energy, steps in minimise(evaluate_at, 0 * start, iterations, backend, ease):
        yield energy, start + broad(steps)
