"""The image terms of `refined`: their buffers, and their division among threads."""

import numpy as np

from ..filters import sample_matrix
from ..protocol import Array, Match, MatchInputs
from ..threads import Threads
from .match_kernel import collect_pulls, match_planes
from .simd import LANES

NANOSECONDS_A_SAMPLE = 8


class CpuMatcher:
    def __init__(self, threads: Threads, inputs: MatchInputs) -> None:
        per_cell, (planes, rows, columns) = inputs.per_cell, inputs.mass_weight.shape
        cells = -(-columns // (per_cell * LANES)) * LANES

        def laid_out(weight: Array) -> Array:
            result = np.zeros((planes, rows, per_cell, cells), dtype=np.float32)
            for part in range(per_cell):
                result[:, :, part, : columns // per_cell] = weight[:, :, part::per_cell]
            return result.ravel()

        self._threads, self._taps = threads, sample_matrix(4, per_cell).ravel()
        self._nodes = np.zeros((planes // per_cell + 3, rows // per_cell + 3, 4, cells + LANES), dtype=np.float32)
        self._pulls = np.empty(planes * self._nodes[0].size, dtype=np.float32)
        depth, height, _, width = self._nodes.shape
        self._arguments = (
            self._nodes.ravel(), (depth, height, width), self._taps,
            laid_out(inputs.mass_weight), laid_out(inputs.detail_weight),
            inputs.fixed.ravel(), inputs.fixed.shape[:3], inputs.fixed_shift,
            inputs.moving.ravel(), inputs.moving.shape[:3], inputs.moving_shift, inputs.pitch, self._pulls,
        )  # fmt: skip
        counted = np.count_nonzero(inputs.mass_weight[:, ::2, ::2] + inputs.detail_weight[:, ::2, ::2], axis=(1, 2))
        self._work = np.cumsum(4 * NANOSECONDS_A_SAMPLE * counted + rows * columns)

    def __call__(self, field: Array, swelling: Array) -> Match:
        depth, _, length = swelling.shape
        self._nodes[:, :, :3, :length] = field.transpose(1, 2, 0, 3)
        self._nodes[:, :, 3, :length] = swelling
        sums = np.zeros((len(self._work), 2))
        self._threads.run_unequal(match_planes, self._work, *self._arguments, sums)
        gradient = np.empty((4, *swelling.shape), dtype=np.float32)
        arguments = (self._pulls, swelling.shape, self._nodes.shape[3], self._taps, gradient.ravel())
        self._threads.run(collect_pulls, depth, self._pulls.size / 2, *arguments)
        mass, detail = sums.sum(axis=0).tolist()
        return Match(mass, detail, gradient[:3], gradient[3])
