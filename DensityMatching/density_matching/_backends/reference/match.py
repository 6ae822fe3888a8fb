"""The two image terms of `refined` and their gradient at the nodes."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..protocol import LEFT_OUT, Array, Backend, CellGroup, Match, MatchInputs
from .sampling import Trilinear

SAMPLES_AT_ONCE = 2**15  # keeps the temporaries in the processor's cache


@dataclass(frozen=True, eq=False)
class Samples:
    """The fixed side of some cells. Most arrays are (samples in a cell, cells)."""

    nodes: Array  # (8, cells): the flat index of each corner
    blend: Array  # (samples in a cell, 8): the trilinear weights of the corners
    positions: Array  # (3, ...): where each sample lies in the moving arrays before any displacement
    root: Array
    detail: Array
    emphasis: Array
    weight: float


def gather_samples(backend: Backend, inputs: MatchInputs, group: CellGroup, start: Array) -> Samples:
    """Picks the fixed voxels of a group, and leaves out those that `start` puts outside the valid moving voxels."""
    xp, dtype, node_shape = backend.xp, start.dtype, start.shape[1:]
    corners = np.array(list(itertools.product((0, 1), repeat=3)))
    offsets = np.array(list(itertools.product(group.offsets, repeat=3)))
    fractions = offsets[:, None, :] / inputs.node_step
    blend = backend.to_device(np.where(corners, fractions, 1 - fractions).prod(axis=2).astype(dtype))
    nodes = backend.to_device(np.ravel_multi_index(tuple(corners.T), node_shape)[:, None] + group.cells)
    firsts = backend.to_device(np.array(np.unravel_index(group.cells, node_shape)) * inputs.node_step)
    voxels = firsts[:, None, :] + backend.to_device(offsets.T)[:, :, None]

    positions = voxels.astype(dtype) + backend.to_device(np.array(inputs.shift, dtype=dtype))[:, None, None]
    landed = xp.floor(positions + blend @ start.reshape(3, -1).take(nodes, axis=1) + 0.5).astype(np.intp)
    in_fixed, fixed_index = _flat_index(backend, voxels, inputs.fixed_root.shape)
    in_moving, moving_index = _flat_index(backend, landed, inputs.moving_root.shape)
    kept = in_fixed & in_moving & (inputs.moving_valid.take(moving_index) > 0)
    emphasis = xp.where(kept, inputs.emphasis.take(fixed_index), dtype.type(LEFT_OUT))
    root, detail = inputs.fixed_root.take(fixed_index), inputs.fixed_detail.take(fixed_index)
    return Samples(nodes, blend, positions, root, detail, emphasis, group.weight)


def _flat_index(backend: Backend, indices: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Whether each index is inside `shape`, and its flat form (0 where it is not)."""
    z, y, x = indices[0], indices[1], indices[2]
    inside = (z >= 0) & (z < shape[0]) & (y >= 0) & (y < shape[1]) & (x >= 0) & (x < shape[2])
    return inside, backend.xp.where(inside, (z * shape[1] + y) * shape[2] + x, 0)


class ReferenceMatcher:
    def __init__(self, backend: Backend, inputs: MatchInputs, start: Array) -> None:
        self._xp = backend.xp
        self._moving = (inputs.moving_root, inputs.moving_detail)
        self._batches = []
        for group in inputs.groups:
            count = max(1, SAMPLES_AT_ONCE // len(group.offsets) ** 3)
            for first in range(0, len(group.cells), count):
                part = CellGroup(group.cells[first : first + count], group.offsets, group.weight)
                self._batches.append(gather_samples(backend, inputs, part, start))

    def __call__(self, displacement: Array, root_jacobian: Array) -> Match:
        xp = self._xp
        at_nodes = xp.concatenate([displacement, root_jacobian[None]]).reshape(4, -1)
        gradient = xp.zeros_like(at_nodes)
        mass = detail = 0.0
        for samples in self._batches:
            batch_mass, batch_detail, at_corners = self._evaluate(samples, at_nodes)
            mass, detail = mass + batch_mass, detail + batch_detail
            for corner in range(8):  # no two cells share the same corner, so no index repeats
                gradient[:, samples.nodes[corner]] += at_corners[:, corner]
        gradient = gradient.reshape(4, *root_jacobian.shape)
        return Match(mass, detail, gradient[:3], gradient[3])

    def _evaluate(self, samples: Samples, at_nodes: Array) -> tuple[float, float, Array]:
        xp = self._xp
        at_samples = samples.blend @ at_nodes.take(samples.nodes, axis=1)
        root_jacobian = at_samples[3]
        sampler = Trilinear(xp, self._moving[0].shape, samples.positions + at_samples[:3])
        root, root_slopes = sampler.values_and_slopes(self._moving[0])
        detail, detail_slopes = sampler.values_and_slopes(self._moving[1])

        mass_error = (root_jacobian * root - samples.root) * (samples.emphasis >= 0)
        detail_error = detail - samples.detail
        detail_pull = detail_error * xp.maximum(samples.emphasis, 0)
        mass_pull = mass_error * root_jacobian
        pulls = [mass_pull * a + detail_pull * b for a, b in zip(root_slopes, detail_slopes, strict=True)]
        return (
            samples.weight * float(xp.sum(mass_error * mass_error, dtype=np.float64)),
            samples.weight * float(xp.sum(detail_pull * detail_error, dtype=np.float64)),
            (2 * samples.weight * samples.blend.T) @ xp.stack([*pulls, mass_error * root]),
        )
