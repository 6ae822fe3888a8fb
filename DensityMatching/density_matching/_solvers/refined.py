"""The default method: the paper's two terms, with terms for detail and smoothness, minimised directly."""

from collections.abc import Iterator
from typing import NamedTuple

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
from .sampling import LUNG_BELOW, at_voxels, cell_groups, lung_voxels, without_rim


class Shares(NamedTuple):
    """How much of each term's weight a level uses."""

    detail: float
    volume: float
    shear: float
    bending: float


SHEAR_KNEE = 0.05
BARRIER, BARRIER_START = 32.0, 0.25
JACOBIAN_FLOOR = 0.02
TISSUE_STIFFNESS, MARKED_STIFFNESS = 0.22, 10.0  # relative to lung
# Coarse levels have the whole breath to cover, and no noise. At full weight these terms would stop a deep breath short.
COARSE = Shares(detail=0.7, volume=0.1, shear=0.1, bending=0.3)
FULL = Shares(1, 1, 1, 1)
FEW_VOXELS = 4500  # a level with fewer says too little to do without the full weights


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    def solve_level(stage: Stage, start: Array) -> Iterator[tuple[float, Array]]:
        energy = level_energy(stage, start, settings, backend)
        return minimise(
            energy, start, stage.iterations, backend, None if stage.images.penalty is None else energy.ease()
        )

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

    def ease(self) -> Array:
        """For the optimiser: below 1 at and beside the nodes that the user made stiffer than lung."""
        excess = self._backend.xp.maximum(self._weights.stiffness - 1, 0)
        return 1 / (1 + 2 * self._backend.blur(excess, 0.8))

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
    shares = COARSE if stage.shrink > 1 and min(images.fixed.size, images.moving.size) >= FEW_VOXELS else FULL
    in_lung = np.float32(shares.detail * settings.detail_weight)
    in_tissue = np.float32(settings.tissue_detail * in_lung)
    emphasis = xp.where(lung_voxels(stage, backend), in_lung, in_tissue)
    # Filters are wrong near a cut edge. The coarsest level cannot spare those voxels; the others mend what it pulls.
    fixed_valid, moving_valid = (
        without_rim(valid, backend) if stage.shrink < 8 else valid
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
    shear, bending = shares.shear * settings.shear_weight, shares.bending * settings.bending_weight
    weights = ShapeWeights(stiffness, shear, SHEAR_KNEE, bending, BARRIER, BARRIER_START)
    return Energy(
        backend, backend.matcher(inputs, start), shares.volume * penalty, weights, step, settings.density_action
    )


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
