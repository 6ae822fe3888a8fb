"""The image terms of `refined`: the launches of one evaluation."""

from ..filters import sample_matrix, through
from ..protocol import Array, Backend, Match, MatchInputs
from .kernels import Kernels


def match(backend: Backend, kernels: Kernels, inputs: MatchInputs, field: Array, swelling: Array) -> Match:
    at_nodes = kernels.result(4, *swelling.shape)
    at_nodes[:3], at_nodes[3] = field, swelling
    matrices = [sample_matrix(count, inputs.per_cell) for count in swelling.shape]
    values = through(at_nodes, matrices, backend)
    mass, detail = kernels.totals(
        "match_samples", inputs.mass_weight.size, values, *values.shape[1:], inputs.pitch,
        inputs.mass_weight, inputs.detail_weight, inputs.fixed, *inputs.fixed.shape[:3], *inputs.fixed_shift,
        inputs.moving, *inputs.moving.shape[:3], *inputs.moving_shift, sums=2,
    )  # fmt: skip
    gradient = through(values, [matrix.T for matrix in matrices], backend)
    return Match(mass, detail, gradient[:3], gradient[3])
