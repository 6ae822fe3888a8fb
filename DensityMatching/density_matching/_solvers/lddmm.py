"""LDDMM after Beg, Miller, Trouvé and Younes (2005): the baseline of the paper's comparison.

    E = strength · ∫ ‖L v(t)‖² dt + ‖moving∘ψ − fixed‖²,    L = 1 − kernel_width² Δ

ψ is where the flow of v ends. The images are plain densities, with no Jacobian in the match. The unknown is L v, so
that a plain gradient in it is Beg's Sobolev gradient in v. It lives on one grid of nodes that all levels share: each
level continues the same path, and ten velocities take less memory than one map.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._backends.filters import linear_matrix
from .._backends.protocol import Array, Backend
from .._backends.reference.poisson import laplacian_spectrum
from .._values.errors import SettingError
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from .flow import composed, covered_voxels
from .lbfgs import Evaluation, minimise
from .problem import Problem, Shape, Solution
from .pyramid import Stage, node_shape, solve_coarse_to_fine

TIME_STEPS = 10
NODE_STEP = 4  # finest voxels between the nodes of the velocity


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    if problem.images.penalty is not None:
        raise SettingError(
            "method", "lddmm has no volume penalty, so it cannot use a penalty map or mask; choose another method"
        )
    xp, finest = backend.xp, problem.images.fixed.shape
    nodes = node_shape(finest, NODE_STEP)
    path = xp.zeros((TIME_STEPS, 3, *nodes), dtype=np.float32)  # L v, in finest voxels

    def solve_level(stage: Stage, start: Array) -> Iterator[tuple[float, Array]]:
        nonlocal path
        shape = stage.images.fixed.shape
        shrink = _shrink_of(shape, finest)
        initial = None if problem.start is None else backend.to_device(problem.start(shape, shrink) / shrink)
        evaluate = PathEnergy(stage, shrink, nodes, initial, covered_voxels(stage, start, backend), settings, backend)
        for energy, reached in minimise(evaluate, path / shrink, stage.iterations, backend):
            path = reached * shrink
            yield energy, evaluate.displacement

    return solve_coarse_to_fine(problem, settings.levels, solve_level, backend, progress)


class PathEnergy:
    """The energy of one level as a function of L v (TIME_STEPS, 3, *nodes), in that level's voxels."""

    displacement: Array  # of ψ, for the path that was evaluated last

    def __init__(
        self,
        stage: Stage,
        shrink: int,
        nodes: Shape,
        initial: Array | None,
        valid: Array,
        settings: Settings,
        backend: Backend,
    ) -> None:
        self._backend, self._images, self._initial, self._valid = backend, stage.images, initial, valid
        self._smoothing = 1 / (1 + (settings.kernel_width / NODE_STEP) ** 2 * laplacian_spectrum(nodes, backend))
        # Both terms are the finest level's, divided by shrink³.
        self._weight = settings.sigma * NODE_STEP**3 / (shrink * TIME_STEPS)
        self._to_voxels = [
            _spreading(count, np.arange(length) * shrink / NODE_STEP)
            for count, length in zip(nodes, valid.shape, strict=True)
        ]
        self._to_nodes = [np.ascontiguousarray(matrix.T) for matrix in self._to_voxels]

    def __call__(self, path: Array) -> Evaluation:
        backend = self._backend
        velocities = self._smoothed(path.copy())
        self.displacement, deformed = self._flow_moving(velocities)
        residual = self._valid * (deformed[-1] - self._images.fixed)
        energy = self._weight * backend.dot(path, path) + backend.dot(residual, residual)
        gradient = self._smoothed(self._match_gradient(velocities, deformed, residual))
        backend.add_scaled(gradient, 2 * self._weight, path)
        return Evaluation(energy, gradient, float(backend.determinant(self.displacement).min()))

    def _flow_moving(self, velocities: Array) -> tuple[Array, list[Array]]:
        """ψ, and the moving image after each time step. Only the images are kept: a third of the maps' memory."""
        backend, images = self._backend, self._images
        displacement = self._zero_map() if self._initial is None else self._initial
        deformed = []
        for velocity in velocities:
            displacement = composed(displacement, self._at_voxels(velocity), -1 / TIME_STEPS, backend)
            deformed.append(backend.warp(images.moving[None], displacement, shift=images.shift)[0])
        return displacement, deformed

    def _match_gradient(self, velocities: Array, deformed: list[Array], residual: Array) -> Array:
        """Beg's −2 |Dφ| (J⁰ − J¹) ∇J⁰ at each time, where φ runs from that time to the end. Uses up `deformed`."""
        backend, xp = self._backend, self._backend.xp
        gradient, to_end = xp.empty_like(velocities), self._zero_map()
        for step in reversed(range(TIME_STEPS)):
            carried = backend.warp(residual[None], to_end)[0]
            carried *= backend.determinant(to_end)
            image = deformed.pop()
            for axis in range(3):
                force = xp.gradient(image, axis=axis)
                force *= carried
                gradient[step, axis] = self._through(force, self._to_nodes, (0, 1, 2))
            if step:
                to_end = composed(to_end, self._at_voxels(velocities[step]), 1 / TIME_STEPS, backend)
        gradient *= -2 / TIME_STEPS
        return gradient

    def _smoothed(self, fields: Array) -> Array:
        """L⁻¹, which is its own adjoint. Overwrites `fields`."""
        for step in range(TIME_STEPS):
            coefficients = self._backend.cosine_transform(fields[step])
            coefficients *= self._smoothing
            fields[step] = self._backend.cosine_transform(coefficients, inverse=True)
        return fields

    def _at_voxels(self, velocity: Array) -> Array:
        return self._backend.xp.stack([self._through(part, self._to_voxels, (2, 1, 0)) for part in velocity])

    def _through(self, volume: Array, matrices: list[NDArray[np.float32]], axes: tuple[int, ...]) -> Array:
        for axis in axes:
            volume = self._backend.apply_matrix(volume, axis, matrices[axis])
        return volume

    def _zero_map(self) -> Array:
        return self._backend.xp.zeros((3, *self._valid.shape), dtype=np.float32)


def _spreading(count: int, positions: NDArray[np.float64]) -> NDArray[np.float32]:
    """Linear interpolation, averaged over one cell. Left linear, the Jacobian would show the nodes as blocks."""
    offsets = (np.arange(NODE_STEP) + 0.5) / NODE_STEP - 0.5
    return np.mean([linear_matrix(count, positions + offset) for offset in offsets], axis=0, dtype=np.float32)


def _shrink_of(shape: Shape, finest: Shape) -> int:
    shrink = 1
    while -(-max(finest) // shrink) > max(shape):
        shrink *= 2
    return shrink
