"""The image terms of `refined`: the launches of one evaluation."""

from ..filters import sample_matrix
from ..protocol import Array, Match, MatchInputs
from .kernels import Kernels
from .matrices import Matrices


class CudaMatcher:
    def __init__(self, kernels: Kernels, matrices: Matrices, inputs: MatchInputs) -> None:
        self._kernels, self._matrices, self._inputs = kernels, matrices, inputs
        per_cell = inputs.per_cell
        to_samples = [sample_matrix(length // per_cell + 3, per_cell) for length in inputs.mass_weight.shape]
        self._bands = [(matrices.band(matrix), matrices.band(matrix.T)) for matrix in to_samples]

    def __call__(self, field: Array, swelling: Array) -> Match:
        inputs, values = self._inputs, self._kernels.result(4, *swelling.shape)
        values[:3], values[3] = field, swelling
        for axis in (2, 1, 0):
            values = self._matrices.apply(values, axis + 1, self._bands[axis][0])
        mass, detail = self._kernels.totals(
            "match_samples", inputs.mass_weight.size, values, *values.shape[1:], inputs.pitch,
            inputs.mass_weight, inputs.detail_weight, inputs.fixed, *inputs.fixed.shape[:3], *inputs.fixed_shift,
            inputs.moving, *inputs.moving.shape[:3], *inputs.moving_shift, sums=2,
        )  # fmt: skip
        for axis in (0, 1, 2):
            values = self._matrices.apply(values, axis + 1, self._bands[axis][1])
        return Match(mass, detail, values[:3], values[3])
