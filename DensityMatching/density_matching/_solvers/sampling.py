"""Which voxels the image terms of `refined` visit, and which of them count as lung."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.protocol import Array, Backend, CellGroup
from .._values.settings import Settings
from .pyramid import Stage, node_shape

LUNG_BELOW, AIR_BELOW = 0.63, 0.04  # densities
LUNG_SHARE = 0.2  # of a cell, above which all its voxels are visited
SKIN = 3  # voxels of the finest level, over which the smoothed density rises from air to tissue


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


def lung_voxels(stage: Stage, backend: Backend) -> Array:
    """All that is light, except the skin and the air outside it.

    The skin is an edge without features. Given the weight of vessels, it slides along itself and drags the chest wall.
    """
    matter = backend.to_host(stage.smooth_fixed > AIR_BELOW)
    inside = np.ones(matter.shape, dtype=bool)
    for axis in (1, 2):  # not from head to foot, where a scan cuts through the body
        for side in (slice(None), slice(None, None, -1)):
            seen, lines = (np.moveaxis(volume, axis, -1)[..., side] for volume in (matter, inside))
            lines &= np.arange(seen.shape[-1]) >= seen.argmax(axis=-1, keepdims=True) + SKIN // stage.shrink
        inside &= matter.any(axis=axis, keepdims=True)
    return backend.to_device(inside) & (stage.smooth_fixed < LUNG_BELOW)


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
