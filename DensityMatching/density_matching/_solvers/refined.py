"""The default method: the paper's two terms, with terms for detail and smoothness, minimised directly."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._backends.protocol import LEFT_OUT, Array, Backend, Matcher, MatchInputs, ShapeWeights
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from .detail import detail_of
from .lbfgs import Evaluation, minimise
from .penalty import penalty_of
from .problem import Problem, Solution
from .pyramid import Stage, root_of, solve_coarse_to_fine
from .sampling import LUNG_BELOW, at_voxels, cell_groups, without_rim

SHEAR_KNEE = 0.05
BARRIER, BARRIER_START = 32.0, 0.25
JACOBIAN_FLOOR = 0.02
TISSUE_STIFFNESS, MARKED_STIFFNESS = 0.25, 10.0  # relative to lung


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    def solve_level(stage: Stage, start: Array) -> Iterator[tuple[float, Array]]:
        return minimise(level_energy(stage, start, settings, backend), start, stage.iterations, backend)

    return solve_coarse_to_fine(problem, settings.levels, solve_level, backend, progress)


class Energy:
    """The energy of one level as a function of the displacement at its nodes."""

    def __init__(
        self,
        backend: Backend,
        match: Matcher,
        penalty: Array,
        weights: ShapeWeights,
        node_step: int,
        density_action: bool,
    ) -> None:
        self._backend, self._match, self._weights = backend, match, weights
        self._node_step, self._density_action = node_step, density_action
        self._penalty = penalty * node_step**3

    def __call__(self, displacement: Array) -> Evaluation:
        backend, xp = self._backend, self._backend.xp
        jacobian = backend.determinant(displacement, self._node_step)
        root = xp.sqrt(xp.maximum(jacobian, JACOBIAN_FLOOR))
        match = self._match(displacement, root if self._density_action else xp.ones_like(root))

        excess = root - 1
        by_jacobian = self._penalty * excess
        volume = backend.dot(by_jacobian, excess)
        if self._density_action:
            backend.add_scaled(by_jacobian, 0.5, match.root_gradient)
        by_jacobian /= root
        by_jacobian *= jacobian > JACOBIAN_FLOOR

        shape = backend.shape_terms(displacement, self._node_step, self._weights, by_jacobian, match.gradient)
        energy = match.mass + match.detail + volume + shape.shear + shape.bending + shape.barrier
        return Evaluation(energy, match.gradient, shape.least_jacobian)


def level_energy(stage: Stage, start: Array, settings: Settings, backend: Backend) -> Energy:
    xp, images, step = backend.xp, stage.images, stage.node_step
    fixed_root, moving_root = root_of(images.fixed, backend), root_of(images.moving, backend)
    in_tissue, in_lung = np.float32(settings.detail_weight * settings.tissue_detail), np.float32(settings.detail_weight)
    emphasis = xp.where(stage.smooth_fixed < LUNG_BELOW, in_lung, in_tissue)
    # Filters are wrong near a cut edge. Coarse levels cannot spare those voxels, and the finest mends what they pull.
    fixed_valid, moving_valid = (
        without_rim(valid, backend) if stage.shrink == 1 else valid
        for valid in (images.fixed_valid, images.moving_valid)
    )
    xp.copyto(emphasis, np.float32(LEFT_OUT), where=~fixed_valid)
    inputs = MatchInputs(
        fixed_root=fixed_root,
        fixed_detail=detail_of(fixed_root, images.scan_voxel, backend),
        emphasis=emphasis,
        moving_root=moving_root,
        moving_detail=detail_of(moving_root, images.scan_voxel, backend),
        moving_valid=moving_valid.view(np.uint8),
        shift=images.shift,
        node_step=step,
        groups=cell_groups(stage, settings, backend),
    )
    nodes = [np.arange(count) * step for count in start.shape[1:]]
    penalty, stiffness = _resistances(stage, nodes, settings, backend)
    weights = ShapeWeights(
        stiffness, settings.shear_weight, SHEAR_KNEE, settings.bending_weight, BARRIER, BARRIER_START
    )
    return Energy(backend, backend.matcher(inputs, start), penalty, weights, step, settings.density_action)


def _resistances(
    stage: Stage, nodes: list[NDArray[np.intp]], settings: Settings, backend: Backend
) -> tuple[Array, Array]:
    """At each node, f and the stiffness against shear and bending. Tissue gives way, so that the lung can slide."""
    xp, own = backend.xp, stage.images.penalty
    in_lung = (at_voxels(stage.smooth_fixed, nodes, backend) < LUNG_BELOW).astype(np.float32)
    in_tissue = max(TISSUE_STIFFNESS, settings.tissue_detail)
    stiffness = in_tissue + (1 - in_tissue) * backend.blur(in_lung, 0.8)
    if own is None:
        return penalty_of(at_voxels(stage.images.fixed, nodes, backend), settings, xp), stiffness
    # What the user made firmer than tissue is spread to the nodes around it, lest a small tumour fall between them.
    # It is stiffer too, since the penalty cannot see J alternate from cell to cell.
    usual = settings.sigma * max(settings.tissue_penalty, settings.lung_penalty, 1)
    excess = at_voxels(backend.blur(xp.maximum(own - usual, 0), stage.node_step / 2), nodes, backend)
    if usual > 0:
        stiffness += MARKED_STIFFNESS * xp.minimum(excess / usual, 10)
    return xp.minimum(at_voxels(own, nodes, backend), usual) + excess, stiffness
