"""Points and segments, followed through the phases."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.distance import pdist

from .._register.inverse import invert, invert_points
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Volume
from .mid_position import composed

MOST_TRACERS = 20_000
MOST_INVERTED = 2**19


@dataclass(frozen=True, eq=False)
class Track:
    """Where a point, or the centre of a segment's tissue, lies in each phase."""

    name: str
    positions: NDArray[np.float64]  # (phases, 3), in LPS millimetres

    @property
    def amplitude(self) -> float:
        """The greatest distance between two phases."""
        return float(pdist(self.positions).max())

    @property
    def extent(self) -> NDArray[np.float64]:
        """Peak to peak along L, P and S."""
        return np.ptp(self.positions, axis=0)


class FollowedSegment:
    """A mask of 0 and 1, drawn on one phase. `drawn` is the map from the reference to that phase."""

    def __init__(self, name: str, mask: Volume, drawn: Deformation) -> None:
        self.name, self._mask, self._drawn = name, mask, drawn
        voxels = np.argwhere(mask.array)
        if len(voxels) > MOST_TRACERS:
            voxels = np.random.default_rng(0).choice(voxels, MOST_TRACERS, replace=False)
        self._tracers = invert_points(drawn, mask.grid.to_points(voxels))[0]
        self._hull = invert_points(drawn, mask.grid.to_points(np.argwhere(_surface(mask.array > 0))))[0]

    def centre_in(self, deformation: Deformation) -> NDArray[np.float64]:
        """In the phase that `deformation` leads to from the reference."""
        return deformation.map_points(self._tracers).mean(axis=0)

    def carried(self, deformation: Deformation, grid: Grid) -> Volume:
        """The mask in that phase, on any grid. It is interpolated once, even from one phase to another."""
        reach = grid.to_indices(deformation.map_points(self._hull))
        margin = 1 + 2 * max(self._mask.grid.spacing) / np.array(grid.spacing)
        low, high = np.clip([reach.min(axis=0) - margin, reach.max(axis=0) + margin + 1], 0, grid.shape).astype(int)
        mask = np.zeros(grid.shape, dtype=np.uint8)
        if np.all(high > low):
            box = tuple(map(slice, low, high))
            part = grid.cropped(box)
            mask[box] = self._back_from(deformation, part).warp(self._mask, part).array >= 0.5
        return Volume(mask, grid)

    def _back_from(self, deformation: Deformation, over: Grid) -> Deformation:
        """To the phase that was drawn on. Over a whole lobe of a fine scan, every second voxel holds it well enough."""
        stride = 1 if over.voxel_count <= MOST_INVERTED else 2
        shape = np.ceil((np.array(over.shape) - 1) / stride) + 1
        grid = Grid.of(shape, stride * np.array(over.spacing), over.origin, over.axes)
        return composed(invert(deformation, grid).deformation, self._drawn)


def millilitres(mask: Volume) -> float:
    return int(np.count_nonzero(mask.array)) * mask.grid.voxel_volume / 1000


def _surface(inside: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return inside & ~ndimage.binary_erosion(inside)
