"""From a solver's displacement in voxels to the field that users get."""

import numpy as np
from numpy.typing import NDArray

from .._backends.filters import linear_matrix
from .._backends.protocol import Backend
from .._solvers.problem import Solution
from .._values.deformation import Deformation
from .._values.grid import Grid
from .alignment import Rigid

# How far cubic interpolation (Slicer's, once it has reloaded a field) may lie from linear (ITK's), in millimetres.
MEAN_GAP, GREATEST_GAP = 0.05, 0.3


def deformation_from(solution: Solution, working: Grid, rigid: Rigid, fixed: Grid, backend: Backend) -> Deformation:
    """The whole map, on a grid that covers the fixed volume and is fine enough for either interpolation."""
    nodes = Grid.of(solution.displacement.shape[1:], working.spacing[0] * solution.stride, working.origin, working.axes)
    reach = nodes.to_indices(fixed.corners())
    before = np.maximum(np.ceil(-reach.min(axis=0) - 1e-3), 0).astype(int)
    after = np.maximum(np.ceil(reach.max(axis=0) - 1e-3) + 1 - nodes.shape, 0).astype(int)
    # Beyond the body's box the edge's displacement continues.
    in_voxels = np.pad(solution.displacement, [(0, 0), *zip(before, after, strict=True)], mode="edge")
    nodes = Grid.of(in_voxels.shape[1:], nodes.spacing, nodes.to_points(-before), nodes.axes)
    components = np.einsum("a...,ac->c...", in_voxels, (working.steps @ rigid.rotation.T).astype(np.float32))

    refinement = _refinement(components, 2 * solution.stride)
    grid = Grid.of(
        (np.array(nodes.shape) - 1) * refinement + 1, nodes.spacing[0] / refinement, nodes.origin, nodes.axes
    )
    displacement = np.empty((*grid.shape, 3), dtype=np.float32)
    indices = np.indices(nodes.shape, dtype=np.float32, sparse=True)
    at_origin = (rigid.forward(np.array(nodes.origin)) - nodes.origin).tolist()
    per_index = (nodes.steps @ (rigid.rotation.T - np.eye(3))).T.tolist()
    for component, values in enumerate(components):
        values = values + sum(
            (step * index for step, index in zip(per_index[component], indices, strict=True)), at_origin[component]
        )
        if refinement > 1:
            values = backend.to_device(values)
            for axis in (2, 1, 0):
                matrix = linear_matrix(nodes.shape[axis], np.arange(grid.shape[axis]) / refinement)
                values = backend.apply_matrix(values, axis, matrix)
            values = backend.to_host(values)
        displacement[..., component] = values
    return Deformation(displacement, grid)


def _refinement(components: NDArray[np.float32], most: int) -> int:
    """Into how many parts to cut each cell so that a cubic through the points stays near the linear map.

    Along one axis the gap is at most an eighth of the second difference. Cutting a cell into r parts divides that
    difference by r and leaves each kink on its own, where the bound is 2/27. The axes' gaps add up at worst.
    """
    kinks = np.zeros(components.shape[1:], dtype=np.float32)
    for axis in range(3):
        bends = np.diff(components, 2, axis=axis + 1)
        np.moveaxis(kinks, axis, 0)[1:-1] += np.moveaxis(np.sqrt(np.einsum("c...,c...->...", bends, bends)), axis, 0)
    greatest, mean = float(kinks.max()), float(kinks.mean())
    if greatest / 8 <= GREATEST_GAP and mean / 12 <= MEAN_GAP:
        return 1
    needed = max(2, greatest * 2 / 27 / GREATEST_GAP, np.sqrt(mean / 12 / MEAN_GAP))
    return min(int(np.ceil(needed)), most)
