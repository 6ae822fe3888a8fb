"""The energy that `refined` minimises, as a function of the spline's coefficients in one level's voxels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..._backends.protocol import Array, Backend, Matcher, ShapeWeights
from ..lbfgs import Evaluation

# Takes the coefficients and the gradient so far. Adds its own gradient to that, and returns its energy.
Term = Callable[[Array, Array], float]


@dataclass(frozen=True, eq=False)
class Energy:
    backend: Backend
    match: Matcher
    weights: ShapeWeights
    node_step: float
    density_action: bool
    guides: Sequence[Term] = ()
    drift: Array | None = None  # added to s at the nodes
    ease: Array | None = None  # for the optimiser

    def __call__(self, field: Array) -> Evaluation:
        backend = self.backend
        if self.density_action:
            swelling = backend.swelling(field, self.node_step)
            match = self.match(field, swelling if self.drift is None else swelling + self.drift)
            by_swelling = match.swelling_gradient
        else:
            by_swelling = backend.xp.zeros(field.shape[1:], dtype=field.dtype)
            match = self.match(field, by_swelling)
        shape = backend.shape_terms(field, self.node_step, self.weights, by_swelling, match.gradient)
        energy = match.mass + match.detail + shape.volume + shape.shear + shape.bending + shape.barrier
        energy += sum(term(field, match.gradient) for term in self.guides)
        return Evaluation(energy, match.gradient, shape.least_jacobian)
