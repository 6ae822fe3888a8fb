"""Which voxels the image terms of `refined` visit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.protocol import Array, Backend, CellGroup
from .._values.settings import Settings
from .pyramid import Stage, node_shape

LUNG_BELOW, AIR_BELOW = 0.63, 0.04  # densities
LUNG_SHARE = 0.2  # of a cell, above which all its voxels are visited


def at_voxels(volume: Array, indices: Sequence[NDArray[np.intp]], backend: Backend) -> Array:
    """The block that three lists of indices span. Indices beyond the end take the last voxel."""
    for axis, wanted in enumerate(indices):
        volume = backend.xp.take(volume, backend.to_device(np.minimum(wanted, volume.shape[axis] - 1)), axis=axis)
    return volume


def without_rim(valid: Array, backend: Backend) -> Array:
    """Without the voxels that touch padding or the array's faces. A very thin scan keeps its faces."""
    if not bool(valid.all()):
        for axis in range(3):
            before = (slice(None),) * axis
            source, valid = valid, valid.copy()
            valid[(*before, slice(1, None))] &= source[(*before, slice(None, -1))]
            valid[(*before, slice(None, -1))] &= source[(*before, slice(1, None))]
    inner = tuple(slice(1, -1) if length >= 8 else slice(None) for length in valid.shape)
    result = backend.xp.zeros(valid.shape, dtype=bool)
    result[inner] = valid[inner]
    return result


def cell_groups(stage: Stage, settings: Settings, backend: Backend) -> tuple[CellGroup, ...]:
    """Every voxel of lung, one in eight of tissue that has little say, and none of the air away from the body."""
    step = stage.node_step
    nodes = node_shape(stage.images.fixed.shape, step)
    sparse_offsets = tuple(range(1, step, 2))
    probes = [(np.arange(count - 1)[:, None] * step + sparse_offsets).ravel() for count in nodes]
    density = backend.to_host(at_voxels(stage.smooth_fixed, probes, backend))

    def share_of_cell(chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
        per_axis = len(sparse_offsets)
        parts = [chosen[i::per_axis, j::per_axis, k::per_axis] for i, j, k in np.ndindex((per_axis,) * 3)]
        return np.mean(parts, axis=0, dtype=np.float32)

    # The cells beside the body stay, or nothing would hold moving tissue out of the fixed scan's air.
    visited = ndimage.maximum_filter(share_of_cell(density > AIR_BELOW) > 0, 3)
    dense = visited
    if len(sparse_offsets) > 1:  # one sample would not hold a cell
        ceiling = np.inf if settings.tissue_detail > 0.25 else LUNG_BELOW
        dense = share_of_cell((density > AIR_BELOW) & (density < ceiling)) > LUNG_SHARE
    first_nodes = np.arange(np.prod(nodes), dtype=np.int32).reshape(nodes)[:-1, :-1, :-1]
    groups = (
        CellGroup(first_nodes[dense], tuple(range(step)), 1.0),
        CellGroup(first_nodes[visited & ~dense], sparse_offsets, (step / len(sparse_offsets)) ** 3),
    )
    return tuple(group for group in groups if len(group.cells))
