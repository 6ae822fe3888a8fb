"""The `cpu` back end: the reference, with its hot kernels fused, vectorised and threaded."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._values.progress import ProgressCallback, ignore_progress
from ..filters import gaussian_weights, laplacian_eigenvalues
from ..protocol import (
    NO_SHIFT,
    PAIRS,
    A,
    Array,
    B,
    Curvature,
    DetailFilter,
    Flow,
    FlowInputs,
    Matcher,
    MatchInputs,
    Sampler,
    ShapeTerms,
    ShapeWeights,
    Shift,
)
from ..reference import ReferenceBackend
from ..reference.poisson import gain_for
from ..threads import Threads
from . import images, separable, shape
from .buffers import Buffers
from .compiling import load_kernels
from .match import CpuMatcher
from .simd import LANES


class CpuBackend(ReferenceBackend):
    name = "cpu"

    def __init__(self, threads: int = 1, progress: ProgressCallback = ignore_progress) -> None:
        super().__init__(threads)
        load_kernels(progress)
        self.device = f"processor, {threads} thread{'s' if threads > 1 else ''}"
        self._threads, self._empty = Threads(threads), Buffers().empty

    def load_the_rest(self, progress: ProgressCallback = ignore_progress) -> None:
        """The kernels that `refined` does without, which are otherwise loaded at their first call."""
        from . import flow, poisson  # noqa: F401

        load_kernels(progress)

    def both(self, first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
        return self._threads.both(first, second)

    def dot(self, first: Array, second: Array) -> float:
        return images.dot(first.ravel(), second.ravel())

    def add_scaled(self, target: Array, scale: float, source: Array) -> None:
        assert target.flags.c_contiguous  # or `ravel` would copy it
        self._threads.run(images.add_scaled, target.size, target.size / 8, target.ravel(), scale, source.ravel())

    def descent(self, gradient: Array, pairs: Sequence[Curvature], ease: Array | None) -> tuple[Array, float]:
        direction, nothing = np.empty(gradient.shape, dtype=np.float32), np.empty(0, dtype=np.float32)
        known = [(step.ravel(), change.ravel(), curvature) for step, change, curvature in reversed(pairs)]
        columns = zip(*known, *[(nothing, nothing, 1.0)] * (PAIRS - len(pairs)), strict=True)
        ease = nothing if ease is None else np.broadcast_to(ease, gradient.shape).ravel()
        return direction, images.descent(gradient.ravel(), *columns, ease, direction.ravel())

    def apply_matrix(self, values: Array, axis: int, matrix: NDArray[np.float32]) -> Array:
        result = np.empty((*values.shape[:axis], len(matrix), *values.shape[axis + 1 :]), dtype=np.float32)
        inner, work = math.prod(values.shape[axis + 1 :]), values.size + result.size
        arguments = (values.ravel(), values.shape[axis], inner, matrix.ravel(), result.ravel())
        if inner < LANES and inner * min(matrix.shape) >= 4:
            self._threads.run(separable.apply_matrix_across, math.prod(values.shape[:axis]), work, *arguments)
        else:
            self._threads.run(separable.apply_matrix, result.size // inner, work / 2, *arguments)
        return result

    def apply_matrices(self, values: Array, matrices: Sequence[NDArray[np.float32]]) -> Array:
        old, new = values.shape[-3:], tuple(map(len, matrices))
        if min(old[2], new[2]) < 4 or old[1] * old[2] < LANES:
            return super().apply_matrices(values, matrices)
        result, flat = np.empty((*values.shape[:-3], *new), dtype=np.float32), [each.ravel() for each in matrices]
        planes, work = math.prod(result.shape[:-2]), values.size + result.size
        self._threads.run(separable.apply_matrices, planes, work, values.ravel(), old, new, flat, result.ravel())
        return result

    def blur(self, values: Array, sigma: float) -> Array:
        if values.shape[2] < LANES:
            return super().blur(values, sigma)
        result, gaussian = np.empty(values.shape, dtype=np.float32), [gaussian_weights(sigma)] * 3
        self._by_plane(separable.blur, values, 2, values.ravel(), values.shape, gaussian, result.ravel())
        return result

    def root_and_detail(self, density: Array, air: float, smoothing: float, detail: DetailFilter) -> Array:
        if density.shape[2] < LANES:
            return super().root_and_detail(density, air, smoothing, detail)
        result, widths = np.empty((*density.shape, 2), dtype=np.float32), ([smoothing] * 3, *detail[:3])
        arguments = (density.shape, air, detail.noise, *(list(map(gaussian_weights, each)) for each in widths))
        self._by_plane(separable.root_and_detail, density, 5, density.ravel(), *arguments, result.ravel())
        return result

    def warp(
        self, channels: Array, displacement: Array, scale: float = 1.0, shift: Shift = NO_SHIFT, pitch: float = 1.0
    ) -> Array:
        result = self._empty(len(channels), *displacement.shape[1:])
        arguments = (channels.ravel(), channels.shape[1:], displacement.ravel(), displacement.shape[1:], scale, shift)
        self._by_plane(images.warp, result[0], 3 * len(channels), *arguments, pitch, result.ravel())
        return result

    def sampler(self, channels: Sequence[Array]) -> Sampler:
        quads = np.stack(channels, axis=-1)

        def sample(displacement: Array, scale: float, shift: Shift, pitch: float) -> Array:
            result = np.empty((4, *displacement.shape[1:]), dtype=np.float32)
            arguments = (quads.ravel(), quads.shape[:3], displacement.ravel(), displacement.shape[1:], scale, shift)
            self._by_plane(images.warp_quads, result[0], 6, *arguments, pitch, result.ravel())
            return result

        return sample

    def settled(self, field: Array, shape: tuple[int, ...], scale: float, shift: Shift, pitch: float) -> Array:
        result = np.empty((3, *shape), dtype=np.float32)
        arguments = (field.ravel(), field.shape[1:], shape, scale, shift, pitch, result.ravel())
        self._by_plane(images.settle, result[0], 30, *arguments)
        return result

    def determinant(self, displacement: Array) -> Array:
        from .flow import determinant

        result = self._empty(*displacement.shape[1:])
        self._by_plane(determinant, result, 2, displacement.ravel(), result.shape, result.ravel())
        return result

    def poisson_solver(self, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        from .poisson import ModeFilter, cosines

        return ModeFilter(self._threads, list(map(cosines, shape)), gain_for(map(laplacian_eigenvalues, shape), self))

    def matcher(self, inputs: MatchInputs) -> Matcher:
        return CpuMatcher(self._threads, inputs)

    def swelling(self, field: Array, node_step: float) -> Array:
        result = np.empty(field.shape[1:], dtype=np.float32)
        unused = (*[result.ravel()] * 4, 0.0, 0.0, 0.0, result.ravel())
        arguments = (field.ravel(), result.shape, node_step, True, *unused, result.ravel(), np.empty((0, 0)))
        self._by_plane(shape.shape_planes, result, 4, *arguments)
        return result

    def shape_terms(
        self, field: Array, node_step: float, weights: ShapeWeights, swelling_gradient: Array, gradient: Array
    ) -> ShapeTerms:
        assert gradient.flags.c_contiguous
        sums = np.empty((len(swelling_gradient), 5))
        self._by_plane(
            shape.shape_planes, swelling_gradient, 12, field.ravel(), swelling_gradient.shape, node_step, False,
            weights.volume.ravel(), weights.expected.ravel(), weights.shear.ravel(), weights.bending.ravel(),
            weights.shear_knee, weights.barrier, weights.barrier_start, swelling_gradient.ravel(),
            gradient.ravel(), sums,
        )  # fmt: skip
        volume, shear, bending, barrier = sums[:, :4].sum(axis=0).tolist()
        return ShapeTerms(volume, shear, bending, barrier, float(sums[:, 4].min()))

    def flow(self, inputs: FlowInputs) -> Flow:
        from .flow_steps import CpuFlow

        return CpuFlow(self, inputs, self._threads, self._empty)

    def _by_plane(self, kernel: Array, volume: Array, nanoseconds_a_voxel: float, *arguments: object) -> None:
        self._threads.run(kernel, len(volume), volume.size * nanoseconds_a_voxel, *arguments)
