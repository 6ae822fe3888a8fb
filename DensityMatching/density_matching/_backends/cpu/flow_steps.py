"""The steps of `flow`: their buffers, and their division among threads."""

import math
from collections.abc import Callable

import numpy as np

from ..protocol import Array, Backend, FlowInputs, FlowTerms
from ..reference.flow import ReferenceFlow
from ..reference.poisson import OWN_SHARE, TwoGrids
from ..threads import Threads
from . import flow
from .poisson import ModeFilter
from .simd import LANES


class CpuFlow(ReferenceFlow):
    def __init__(self, backend: Backend, inputs: FlowInputs, threads: Threads, empty: Callable[..., Array]) -> None:
        super().__init__(backend, inputs._replace(moving=np.stack([inputs.moving[0], inputs.moving[-1]], axis=-1)))
        self._threads, self._empty, self._shape = threads, empty, inputs.valid.shape

    def terms(self, displacement: Array) -> FlowTerms:
        pairs, shift, penalty, fixed_root, valid, density_action = self._inputs
        warped, pressure, sums = self._empty(*self._shape), self._empty(*self._shape), np.empty((len(valid), 3))
        self._by_plane(
            flow.flow_terms, 6, displacement.ravel(), self._shape, pairs.ravel(), pairs.shape[:3], shift,
            np.empty(0, np.float32) if penalty is None else penalty.ravel(), fixed_root.ravel(), valid.ravel(),
            density_action, warped.ravel(), pressure.ravel(), sums,
        )  # fmt: skip
        return FlowTerms(float(sums[:, 0].sum()), float(sums[:, 1].sum()), float(sums[:, 2].min()), warped, pressure)

    def force(self, terms: FlowTerms) -> Array:
        force, inputs = self._empty(3, *self._shape), self._inputs
        volumes = (volume.ravel() for volume in (terms.warped, terms.pressure, inputs.fixed_root, inputs.valid))
        self._by_plane(flow.flow_force, 3, self._shape, *volumes, inputs.density_action, force.ravel())
        return force

    def nudged(self, displacement: Array, velocity: Array, step: float) -> Array:
        result = self._empty(3, *self._shape)
        self._by_plane(flow.nudge, 3, displacement.ravel(), velocity.ravel(), self._shape, step, result.ravel())
        return result

    def two_grids(self) -> TwoGrids:
        if min(self._shape) < LANES:
            return super().two_grids()
        return CpuTwoGrids(self._backend, self._shape, self._threads)

    def _by_plane(self, kernel: Callable[..., None], nanoseconds_a_voxel: float, *arguments: object) -> None:
        self._threads.run(kernel, self._shape[0], nanoseconds_a_voxel * math.prod(self._shape), *arguments)


class CpuTwoGrids(TwoGrids):
    def __init__(self, backend: Backend, shape: tuple[int, ...], threads: Threads) -> None:
        super().__init__(backend, shape)
        self._threads, self._solve = threads, ModeFilter(threads, self._modes, self._gain)
        self._coarse = np.empty((3, *self._gain.shape), dtype=np.float32)

    def __call__(self, force: Array) -> tuple[Array, float]:
        assert force.flags.c_contiguous
        coarse, longest, layout = self._coarse, np.empty((3 * force.shape[1], 1)), (force.shape[1:], self._gain.shape)
        down, up = ([matrix.ravel() for matrix in way] for way in (self._down, self._up))
        self._threads.run(flow.coarsen, 3 * coarse.shape[1], force.size, force.ravel(), *layout, down, coarse.ravel())
        solved = self._solve(coarse).ravel()
        self._threads.run(flow.refine, len(longest), force.size, solved, *layout, up, OWN_SHARE, force.ravel(), longest)
        return force, float(longest.max())
