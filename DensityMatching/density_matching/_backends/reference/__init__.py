"""The `numpy` back end: the readable reference. It is written against an array module, so CuPy runs it too."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._values.deformation import determinant_of
from ..filters import blurred_by_axis, detail_by, gaussian_matrix, longest_component
from ..masks import Masks
from ..protocol import (
    MOST_ROUNDS,
    NO_SHIFT,
    SETTLED,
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
from . import shape
from .flow import ReferenceFlow
from .match import ReferenceMatcher
from .poisson import CosinePoisson
from .sampling import AT_ONCE, Trilinear


class ReferenceBackend:
    """Implements `Backend`. The faster back ends derive from it and replace its hot kernels."""

    name = "numpy"
    device = "processor, without compiled kernels"
    xp: Any = np
    masks = Masks()

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def both(self, first: Callable[[], A], second: Callable[[], B]) -> tuple[A, B]:
        return first(), second()

    def to_device(self, array: NDArray[Any]) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> NDArray[Any]:
        return array

    def dot(self, first: Array, second: Array) -> float:
        return float(self.xp.sum(first * second, dtype=np.float64))

    def add_scaled(self, target: Array, scale: float, source: Array) -> None:
        target += scale * source

    def add_share(self, target: Array, source: Array, probe: Array, divisor: float, earlier: Any = None) -> Any:
        """target += (earlier − probe · target) / divisor * source. No device is waited for.

        Returns that dot product, in a form that serves only as a later call's `earlier`. None is 0.
        """
        product = self.dot(probe, target)
        self.add_scaled(target, (earlier or 0.0) / divisor - product / divisor, source)
        return product

    def descent(self, gradient: Array, pairs: Sequence[Curvature], ease: Array | None) -> tuple[Array, float]:
        direction = -gradient
        products = [self.add_share(direction, pair.change, pair.step, pair.product) for pair in reversed(pairs)]
        if ease is not None:
            direction *= ease
        if pairs:
            change = pairs[-1].change
            direction *= pairs[-1].product / self.dot(change, change if ease is None else change * ease)
        for pair, product in zip(pairs, reversed(products), strict=True):
            self.add_share(direction, pair.step, pair.change, pair.product, product)
        return direction, longest_component(direction, self)

    def apply_matrix(self, values: Array, axis: int, matrix: NDArray[np.float32]) -> Array:
        weights, before, after = self.to_device(matrix), values.shape[:axis], values.shape[axis + 1 :]
        if not after:
            return values @ weights.T
        return (weights @ values.reshape(*before, values.shape[axis], -1)).reshape(*before, -1, *after)

    def apply_matrices(self, values: Array, matrices: Sequence[NDArray[np.float32]]) -> Array:
        # The last axis is the slowest to work along, so it is done while the volume is smallest.
        grows = math.prod(map(len, matrices)) >= math.prod(values.shape[-3:])
        for axis in (2, 1, 0) if grows else (0, 1, 2):
            values = self.apply_matrix(values, len(values.shape) - 3 + axis, matrices[axis])
        return values

    def blur(self, values: Array, sigma: float) -> Array:
        for axis, length in enumerate(values.shape):
            values = self.apply_matrix(values, axis, gaussian_matrix(length, sigma))
        return values

    def root_and_detail(self, density: Array, air: float, smoothing: float, detail: DetailFilter) -> Array:
        found = detail_by(detail, self.xp.sqrt(density + air), self)
        return self.xp.stack([self.xp.sqrt(blurred_by_axis(density, [smoothing] * 3, self) + air), found], axis=-1)

    def warp(
        self, channels: Array, displacement: Array, scale: float = 1.0, shift: Shift = NO_SHIFT, pitch: float = 1.0
    ) -> Array:
        xp = self.xp
        result = xp.empty((len(channels), *displacement.shape[1:]), dtype=channels.dtype)
        depth, height, width = displacement.shape[1:]
        thickness = max(1, AT_ONCE // (height * width))
        layers, rows, columns = (pitch * xp.arange(length, dtype=channels.dtype) for length in (depth, height, width))
        for first in range(0, depth, thickness):
            slab = slice(first, first + thickness)
            voxel = (layers[slab, None, None], rows[:, None], columns)
            positions = [scale * displacement[axis, slab] + (voxel[axis] + shift[axis]) for axis in range(3)]
            sampler = Trilinear(xp, channels.shape[1:], positions)
            for channel in range(len(channels)):
                result[channel, slab] = sampler.values(channels[channel])
        return result

    def sampler(self, channels: Sequence[Array]) -> Sampler:
        return partial(self.warp, self.xp.stack(channels))

    def settled(self, field: Array, shape: tuple[int, ...], scale: float, shift: Shift, pitch: float) -> Array:
        result = self.xp.zeros((3, *shape), dtype=np.float32)
        for _ in range(MOST_ROUNDS):
            earlier, result = result, self.warp(field, result, scale, shift, pitch)
            earlier -= result
            if float(self.xp.abs(earlier, out=earlier).max()) < SETTLED:
                break
        return result

    def determinant(self, displacement: Array) -> Array:
        return determinant_of(displacement, self.xp)

    def cosine_transform(self, field: Array, *, inverse: bool = False) -> Array:
        from scipy import fft

        transform = fft.idctn if inverse else fft.dctn
        return transform(field, axes=(-3, -2, -1), norm="ortho", overwrite_x=True, workers=self.threads)

    def poisson_solver(self, shape: tuple[int, ...]) -> Callable[[Array], Array]:
        return CosinePoisson(self, shape)

    def matcher(self, inputs: MatchInputs) -> Matcher:
        return ReferenceMatcher(self, inputs)

    def swelling(self, field: Array, node_step: float) -> Array:
        return shape.swelling(field, node_step)

    def shape_terms(
        self, field: Array, node_step: float, weights: ShapeWeights, swelling_gradient: Array, gradient: Array
    ) -> ShapeTerms:
        return shape.shape_terms(field, node_step, weights, swelling_gradient, gradient)

    def flow(self, inputs: FlowInputs) -> Flow:
        return ReferenceFlow(self, inputs)
