"""The energy that `refined` minimises, as a function of the spline's coefficients in one level's voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..._backends.protocol import Array, Backend, Matcher, ShapeWeights
from ..lbfgs import Evaluation

# Takes the coefficients and the gradient so far. Adds its own gradient to that, and returns its energy.
Term = Callable[[Array, Array], float]


class Densities(NamedTuple):
    """What the lung's densities say of s, at the nodes."""

    drift: Array  # added to s in the mass term
    least: Array  # s should lie beyond this, on its side of 0
    firmness: Array


@dataclass(frozen=True, eq=False)
class Energy:
    backend: Backend
    match: Matcher
    weights: ShapeWeights
    node_step: float
    density_action: bool
    guides: Sequence[Term] = ()
    densities: Densities | None = None
    ease: Array | None = None  # for the optimiser

    def __call__(self, field: Array) -> Evaluation:
        backend = self.backend
        swelling = backend.swelling(field, self.node_step) if self.density_action else 0 * field[0]
        match = self.match(field, swelling + self.densities.drift if self.densities else swelling)
        energy, by_swelling = match.mass + match.detail, match.swelling_gradient if self.density_action else swelling
        if self.densities:
            short = swelling - self.densities.least
            pull = self.densities.firmness * short * (short * self.densities.least < 0)
            energy, by_swelling = energy + backend.dot(pull, short), by_swelling + 2 * pull
        shape = backend.shape_terms(field, self.node_step, self.weights, by_swelling, match.gradient)
        energy += shape.volume + shape.shear + shape.bending + shape.barrier
        energy += sum(term(field, match.gradient) for term in self.guides)
        return Evaluation(energy, match.gradient, shape.least_jacobian)
