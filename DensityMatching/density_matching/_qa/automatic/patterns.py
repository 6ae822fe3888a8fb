"""What the search looks at: the pattern of vessels in the lungs, and that of bone, fat and muscle elsewhere.

Each is blank where the other is, so that a patch at the pleura does not have to follow two sliding surfaces at once.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._backends.protocol import Backend
from ..._register.anatomy import Anatomy
from ..._register.intensity import Scan
from ..._register.resampling import ScanView, resample
from ..._values.deformation import Deformation
from ..._values.grid import AXIAL, Grid
from ..._values.masks import grown, shrunk
from ..._values.volume import Volume
from .lattices import Mask, Values, averaged, blurred, box_of, coarser, interpolated, nearest

LEVELS = 3
EDGE, COARSE_EDGE = 4, 3  # voxels that are kept clear of a scan's edge
COARSE = 2.6  # mm; from this voxel size on, things are sought with fewer voxels
LUNG_BELOW, SOLID_ABOVE, FAT, DENSE_BONE = 0.6, 0.7, 0.87, 1.7  # densities
VESSEL_CONTRAST, FINE_CONTRAST = 0.3, 0.08  # densities beyond which more contrast counts for little
FAINTEST = 0.012  # density; what is fainter on a coarse level is not amplified


def body_box(anatomy: Anatomy) -> Grid:
    """The part of the anatomy's grid that holds the body, with its axes nearest to axial."""
    body, box = Volume(anatomy.body, anatomy.grid), box_of(anatomy.body, 2)
    return (body.cropped(box) if box else body).oriented_like().grid


@dataclass(frozen=True, eq=False)
class Pattern:
    """`detail[n]` lies on `grids[n]`, whose voxels are 2ⁿ times the finest. `share[n]` is how much of each counts."""

    grids: list[Grid]
    detail: list[Values]
    share: list[Values]
    backend: Backend

    @classmethod
    def of(cls, values: Values, mask: Mask, grid: Grid, backend: Backend, grain: float = 0.0) -> "Pattern | None":
        """`grain` is a Gaussian against noise, in voxels."""
        if not (box := box_of(mask, 4)):
            return None
        grids, details, shares = [grid.cropped(box)], [], []
        sums = np.empty((2, *grids[0].shape), dtype=np.float32)
        sums[1] = mask[box]
        np.multiply(values[box], sums[1], out=sums[0])
        for level in range(LEVELS):
            fine, coarse = grids[level], coarser(grids[level], 2)
            halved = averaged(sums, fine, coarse, 0.9, backend)
            total, weight = blurred(halved, 0.8, backend)
            detail = sums[0] - sums[1] * interpolated(total / (weight + 1e-4), coarse, fine, backend)
            if level:
                detail /= np.sqrt(blurred(detail**2, 2.0, backend) + np.float32(FAINTEST / level) ** 2)
            else:
                detail = blurred(detail, grain, backend) if grain else detail
                detail /= np.sqrt(detail**2 + np.float32(FINE_CONTRAST) ** 2)
            grids.append(coarse)
            details.append(detail)
            shares.append(sums[1])
            sums = halved
        return cls(grids[:LEVELS], details, shares, backend)

    def pulled_back(self, level: int, course: Deformation, grid: Grid, values: Values | None = None) -> Values:
        """The detail, or other `values` of that level, through a map from a grid parallel to its own. 0 beyond."""
        values = self.detail[level] if values is None else values
        landed = self.grids[level].to_indices(course.grid.points() + course.displacement) + 1
        indices = interpolated(np.ascontiguousarray(np.moveaxis(landed, -1, 0)), course.grid, grid, self.backend)
        return self.backend.warp(np.pad(values, 1)[None], indices, pitch=0.0)[0]


class Patterns:
    """One scan on cubic voxels."""

    def __init__(self, scan: Scan, anatomy: Anatomy, box: Grid, voxel: float, scale: float, backend: Backend) -> None:
        self.backend = backend
        shape = np.floor((np.array(box.shape) - 1) * box.spacing / voxel + 1e-3) + 1
        self.grid = Grid.of(np.maximum(shape, 2), voxel, box.origin, box.axes)
        self._is_coarse = voxel / scale >= COARSE
        view = ScanView.of(scan, AXIAL).thinned(voxel / 2)
        self.density, self.valid = resample(view, self.grid, backend)
        self.body, self._lungs = (self._on_grid(Volume(mask, anatomy.grid)) for mask in (anatomy.body, anatomy.lungs))

    def lungs(self) -> Pattern | None:
        """Only what is thin: the edge of fluid or of a tumour is no landmark, as it need not move with the lung."""
        inside = grown(grown(self._lungs)) & (self._bulk < LUNG_BELOW) & shrunk(self.valid)
        vessels = VESSEL_CONTRAST * np.tanh((self.density - self._bulk) / VESSEL_CONTRAST)
        return Pattern.of(vessels, inside, self.grid, self.backend)

    def solids(self) -> Pattern | None:
        inside = shrunk((self.density > SOLID_ABOVE) & self.valid) & (self._bulk > LUNG_BELOW) & self.body
        grain = 0 if self._is_coarse else 0.55
        return Pattern.of(np.clip(self.density, FAT, DENSE_BONE), inside, self.grid, self.backend, grain)

    def shows(self, points: NDArray[np.float64]) -> Mask:
        """Whether points lie well within what was measured. A patch that an edge cuts is drawn along by that edge."""
        return self._clear.sample(points, nearest=True)

    @cached_property
    def _clear(self) -> Volume:
        valid = np.pad(self.valid, 1)
        for _ in range(COARSE_EDGE if self._is_coarse else EDGE):
            valid = shrunk(valid)
        return Volume(valid[1:-1, 1:-1, 1:-1], self.grid)

    @cached_property
    def _bulk(self) -> Values:
        """The density without whatever is bright and thinner than about 10 mm."""
        bulk, passes = self.density, 1 if self._is_coarse else 2
        for extreme in [np.minimum] * passes + [np.maximum] * passes:
            bulk = _of_neighbours(extreme, bulk)
        return bulk

    def _on_grid(self, mask: Volume) -> Mask:
        axial = mask.oriented_like()
        return nearest(axial.array, axial.grid, self.grid)


def _of_neighbours(extreme: Any, values: NDArray[Any]) -> NDArray[Any]:
    """Over 3 × 3 × 3 voxels. Shifted copies are several times quicker than `ndimage`."""
    for axis in range(3):
        source, values = np.moveaxis(values, axis, 0), values.copy()
        target = np.moveaxis(values, axis, 0)
        extreme(target[1:], source[:-1], out=target[1:])
        extreme(target[:-1], source[1:], out=target[:-1])
    return values
