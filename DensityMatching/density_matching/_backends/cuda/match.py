"""The image terms of `refined`: what stays on the card through a level, and the launches of one evaluation."""

import math
from typing import NamedTuple

import numpy as np

from ..protocol import LEFT_OUT, Array, Backend, CellGroup, Match, MatchInputs
from .kernels import Kernels


class _Group(NamedTuple):
    cell_count: int
    layout: tuple[object, ...]  # the arguments with which both kernels over cells begin
    samples: Array  # (root, detail and emphasis; sample; cell)
    slots: Array  # at the first node of each cell, its number in the group; elsewhere -1
    weight: float


class CudaMatcher:
    def __init__(self, backend: Backend, kernels: Kernels, inputs: MatchInputs, start: Array) -> None:
        self._backend, self._kernels = backend, kernels
        self._moving = backend.xp.stack([inputs.moving_root, inputs.moving_detail], axis=-1)
        self._groups = [self._pack(group, inputs, start) for group in inputs.groups]

    def __call__(self, displacement: Array, root_jacobian: Array) -> Match:
        kernels, nodes = self._kernels, root_jacobian.shape
        gradient = self._backend.xp.zeros((4, *nodes), dtype=np.float32)
        mass = detail = 0.0
        for count, layout, samples, slots, weight in self._groups:
            pulls = kernels.result(8, 4, count)
            arguments = (*layout, displacement, root_jacobian, samples, self._moving, pulls)
            group_mass, group_detail = kernels.totals("match_cells", count, *arguments, sums=2)
            kernels.for_each("collect_pulls", slots.size, pulls, count, slots, *nodes, 2 * weight, gradient)
            mass, detail = mass + weight * group_mass, detail + weight * group_detail
        return Match(mass, detail, gradient[:3], gradient[3])

    def _pack(self, group: CellGroup, inputs: MatchInputs, start: Array) -> _Group:
        to_device, nodes = self._backend.to_device, start.shape[1:]
        count, per_axis = len(group.cells), len(group.offsets)
        layout = (
            to_device(group.cells), count, to_device(np.array(group.offsets, dtype=np.int32)), per_axis,
            *nodes, inputs.node_step, *inputs.moving_root.shape, *inputs.shift,
        )  # fmt: skip
        samples = self._kernels.result(3, per_axis**3, count)
        fixed = (*inputs.fixed_root.shape, inputs.fixed_root, inputs.fixed_detail, inputs.emphasis)
        arguments = (*layout, start, inputs.moving_valid, *fixed, LEFT_OUT, samples)
        self._kernels.for_each("pack_samples", per_axis**3 * count, *arguments)
        slots = np.full(math.prod(nodes), -1, dtype=np.int32)
        slots[group.cells] = np.arange(count)
        return _Group(count, layout, samples, to_device(slots), group.weight)
