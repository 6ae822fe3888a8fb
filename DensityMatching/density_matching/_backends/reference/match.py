"""The two image terms of `refined`, and their gradient by the spline's coefficients."""

import numpy as np

from ..filters import sample_matrix, through
from ..protocol import Array, Backend, Match, MatchInputs, Shift
from .sampling import AT_ONCE, Trilinear


class ReferenceMatcher:
    def __init__(self, backend: Backend, inputs: MatchInputs) -> None:
        self._backend, self._inputs = backend, inputs
        self._fixed, self._moving = (np.moveaxis(each, -1, 0).copy() for each in (inputs.fixed, inputs.moving))
        self._counted = np.flatnonzero((inputs.mass_weight > 0) | (inputs.detail_weight > 0))
        indices = np.array(np.unravel_index(self._counted, inputs.mass_weight.shape), dtype=inputs.fixed.dtype)
        self._positions = inputs.pitch * indices

    def __call__(self, field: Array, swelling: Array) -> Match:
        matrices = [sample_matrix(count, self._inputs.per_cell) for count in swelling.shape]
        at_samples = through(np.concatenate([field, swelling[None]]), matrices, self._backend)
        pulls = np.zeros_like(at_samples)
        mass = detail = 0.0
        for first in range(0, len(self._counted), AT_ONCE):
            batch = slice(first, first + AT_ONCE)
            samples = self._counted[batch]
            here = at_samples.reshape(4, -1).take(samples, axis=1)
            batch_mass, batch_detail, batch_pulls = self._evaluate(samples, self._positions[:, batch], here)
            mass, detail = mass + batch_mass, detail + batch_detail
            for target, values in zip(pulls.reshape(4, -1), batch_pulls, strict=True):
                target[samples] = values
        gradient = 2 * through(pulls, [matrix.T for matrix in matrices], self._backend)
        return Match(mass, detail, gradient[:3], gradient[3])

    def _evaluate(self, samples: Array, positions: Array, here: Array) -> tuple[float, float, list[Array]]:
        inputs, swelling = self._inputs, here[3]
        (g, g_slopes), (fine_g, fine_g_slopes) = _sampled(self._fixed, positions - here[:3], inputs.fixed_shift)
        (m, m_slopes), (fine_m, fine_m_slopes) = _sampled(self._moving, positions + here[:3], inputs.moving_shift)
        mass_error, detail_error = (1 + swelling) * m - (1 - swelling) * g, fine_m - fine_g
        mass_pull = inputs.mass_weight.take(samples) * mass_error
        detail_pull = inputs.detail_weight.take(samples) * detail_error
        on_moving, on_fixed = mass_pull * (1 + swelling), mass_pull * (1 - swelling)
        pulls = [
            on_moving * m_slopes[axis]
            + on_fixed * g_slopes[axis]
            + detail_pull * (fine_m_slopes[axis] + fine_g_slopes[axis])
            for axis in range(3)
        ]
        return (
            float(np.sum(mass_pull * mass_error, dtype=np.float64)),
            float(np.sum(detail_pull * detail_error, dtype=np.float64)),
            [*pulls, mass_pull * (m + g)],
        )


def _sampled(channels: Array, positions: Array, shift: Shift) -> list[tuple[Array, list[Array]]]:
    sampler = Trilinear(np, channels.shape[1:], [along + by for along, by in zip(positions, shift, strict=True)])
    return [sampler.values_and_slopes(channel) for channel in channels]
