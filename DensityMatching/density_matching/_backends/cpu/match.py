"""The image terms of `refined`: their buffers, and their division among threads."""

import numpy as np

from ..filters import sample_matrix
from ..protocol import Array, Match, MatchInputs
from ..threads import Threads
from .match_kernel import BATCH, list_samples, match_planes, onto_nodes, side_by_side
from .simd import LANES

NANOSECONDS_A_SAMPLE = 10


class CpuMatcher:
    def __init__(self, threads: Threads, inputs: MatchInputs) -> None:
        per_cell, mass, detail = inputs.per_cell, inputs.mass_weight, inputs.detail_weight
        depth, height, length = (samples // per_cell + 3 for samples in mass.shape)
        self._shape = depth, height, wide = depth, height, length // 4 * 4 + 4  # with a spare node for idle lanes
        most_floats = mass.shape[0] * mass.shape[1] * 4 * wide
        most_batches = len(mass) + most_floats // BATCH + 1
        most_samples = np.count_nonzero(np.logical_or(mass, detail)) + LANES * most_batches
        lengths = len(mass) + 1, 2 * most_batches, 2 * most_floats // LANES, 2 * most_samples
        planes, batches, *_ = lists = [np.zeros(each, dtype=np.int32) for each in lengths]
        weights = np.zeros(2 * most_samples, dtype=np.float32)
        list_samples(mass.ravel(), detail.ravel(), mass.shape, per_cell, 4 * wide, *lists, weights)

        self._nodes, self._taps = np.zeros(depth * height * wide * 4, np.float32), sample_matrix(4, per_cell).ravel()
        self._pulls = np.empty(len(mass) * height * wide * 4, dtype=np.float32)
        self._arguments = (
            self._nodes, self._shape, self._taps, lists, weights,
            inputs.fixed.ravel(), inputs.fixed.shape[:3], inputs.fixed_shift,
            inputs.moving.ravel(), inputs.moving.shape[:3], inputs.moving_shift, inputs.pitch, self._pulls,
        )  # fmt: skip
        self._threads, self._work = threads, float(NANOSECONDS_A_SAMPLE * LANES) * batches[2 * planes[1:]]

    def __call__(self, field: Array, swelling: Array) -> Match:
        (depth, height, length), run = swelling.shape, self._threads.run
        sums, gradient = np.empty((len(self._work), 2)), np.empty((4, *swelling.shape), dtype=np.float32)
        given = field.ravel(), swelling.ravel(), length, self._shape[2]
        run(side_by_side, depth * height, swelling.size, *given, self._nodes)
        self._threads.run_unequal(match_planes, self._work, *self._arguments, sums)
        run(onto_nodes, depth, self._pulls.size / 2, self._pulls, self._shape, self._taps, length, gradient.ravel())
        mass, detail = sums.sum(axis=0).tolist()
        return Match(mass, detail, gradient[:3], gradient[3])
