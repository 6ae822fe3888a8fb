"""The reference on CuPy arrays, with its hot kernels in CUDA C.

Nothing here multiplies matrices or takes an FFT through CuPy: cuBLAS and cuFFT would be most of the download.
"""

import contextlib
import math
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..filters import gaussian_weights
from ..protocol import (
    JACOBIAN_FLOOR,
    NO_SHIFT,
    Array,
    Backend,
    Flow,
    FlowInputs,
    Matcher,
    MatchInputs,
    ShapeTerms,
    ShapeWeights,
    Shift,
    Unavailable,
)
from ..reference import ReferenceBackend
from .driver import Card
from .failures import device_errors, reason_for
from .flow import CudaFlow
from .kernels import TILE, Kernels, blocks_for
from .masks import CudaMasks
from .match import CudaMatcher
from .matrices import Matrices

T = TypeVar("T")


class CudaBackend(ReferenceBackend):
    name = "cuda"

    def __init__(self, cupy: Any, card: Card, threads: int = 1) -> None:
        super().__init__(threads)
        self.xp, self.device = cupy, str(card)
        self._kernels = Kernels(cupy)
        self._matrices, self.masks = Matrices(cupy, self._kernels), CudaMasks(cupy, self._kernels)

    def run(self, work: Callable[[Backend], T]) -> T:
        """Gives the card's memory back however `work` ends. A failure of the card becomes `Unavailable`."""
        try:
            return work(self)
        except BaseException as error:
            traceback.clear_frames(error.__traceback__)  # whose variables hold arrays
            if not isinstance(error, device_errors(self.xp)):
                raise
            reason = reason_for(error, self.device)
        finally:
            self._release()
        self._release()  # what the error itself held
        raise Unavailable(reason)

    def free_memory(self) -> int:
        """Bytes that arrays could still take, within CUPY_GPU_MEMORY_LIMIT if that is set."""
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        return min(free, pool.get_limit() - pool.used_bytes()) if pool.get_limit() else free

    def to_device(self, array: NDArray[Any]) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> NDArray[Any]:
        return array.get()

    def dot(self, first: Array, second: Array) -> float:
        return self._kernels.totals("dot", first.size, first, second, first.size, sums=1)[0]

    def add_scaled(self, target: Array, scale: float, source: Array) -> None:
        self._kernels.for_each("add_scaled", target.size, target, scale, source, target.size)

    def add_share(self, target: Array, source: Array, probe: Array, divisor: float, earlier: Any = None) -> Any:
        product = self._kernels.totals_on_card("dot", probe.size, probe, target, probe.size, sums=1)
        arguments = (target, source, product, product if earlier is None else earlier, earlier is not None, divisor)
        self._kernels.for_each("add_share", target.size, *arguments, target.size)
        return product

    def apply_matrix(self, values: Array, axis: int, matrix: NDArray[np.float32]) -> Array:
        return self._matrices.apply(values, axis, self._matrices.band(matrix))

    def blur(self, values: Array, sigma: float) -> Array:
        weights = gaussian_weights(sigma)
        radius, shape = len(weights) // 2, values.shape
        for axis, length in enumerate(shape):
            source, values = values, self._kernels.result(*shape)
            arguments = (source, length, math.prod(shape[axis + 1 :]), radius, weights[radius], -0.5 / sigma**2)
            self._kernels.for_each("blur_lines", values.size, *arguments, values.size, values)
        return values

    def warp(
        self, channels: Array, displacement: Array, scale: float = 1.0, shift: Shift = NO_SHIFT, pitch: float = 1.0
    ) -> Array:
        shape = displacement.shape[1:]
        result = self._kernels.result(len(channels), *shape)
        arguments = (channels, *channels.shape, displacement, *shape, scale, *shift, pitch, result)
        self._kernels.for_each("warp", math.prod(shape), *arguments)
        return result

    def determinant(self, displacement: Array) -> Array:
        result = self._kernels.result(*displacement.shape[1:])
        self._kernels.for_each("determinant", result.size, displacement, *result.shape, result)
        return result

    def cosine_transform(self, field: Array, *, inverse: bool = False) -> Array:
        field, spare = self.xp.ascontiguousarray(field), self._kernels.result(*field.shape)
        voxels = math.prod(field.shape[-3:])
        for length in field.shape[-3:]:
            lines = voxels // length
            grid = (blocks_for(lines, TILE), blocks_for(length, TILE), field.size // voxels)
            cosines = self._matrices.cosines(length, inverse)
            self._kernels.launch("transform_first_axis", grid, field, cosines, length, lines, spare)
            field, spare = spare, field
        return field

    def matcher(self, inputs: MatchInputs) -> Matcher:
        return CudaMatcher(self._kernels, self._matrices, inputs)

    def swelling(self, field: Array, node_step: float) -> Array:
        result = self._kernels.result(*field.shape[1:])
        self._kernels.for_each("swelling", result.size, field, *result.shape, node_step, JACOBIAN_FLOOR, result)
        return result

    def shape_terms(
        self, field: Array, node_step: float, weights: ShapeWeights, swelling_gradient: Array, gradient: Array
    ) -> ShapeTerms:
        kernels, nodes, count = self._kernels, swelling_gradient.shape, swelling_gradient.size
        forces = kernels.result(4, 3, count)
        totals = kernels.totals(
            "shape_forces", count, field, *nodes, node_step, JACOBIAN_FLOOR, weights.volume, weights.expected,
            weights.shear, weights.bending, weights.shear_knee, weights.barrier, weights.barrier_start,
            swelling_gradient, forces, sums=4, least=True,
        )  # fmt: skip
        kernels.for_each("collect_forces", count, forces, *nodes, gradient)
        return ShapeTerms(*totals)

    def flow(self, inputs: FlowInputs) -> Flow:
        return CudaFlow(self, inputs, self._kernels)

    def _release(self) -> None:
        self._matrices.clear()
        with contextlib.suppress(*device_errors(self.xp)):  # a card that has failed refuses this too
            self.xp.get_default_memory_pool().free_all_blocks()
            self.xp.get_default_pinned_memory_pool().free_all_blocks()  # the host's staging copies of the scans
