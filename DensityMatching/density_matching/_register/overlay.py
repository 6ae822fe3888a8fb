"""The two scans' densities laid over each other by a map, averaged over blocks of about two working voxels.

Mass that comes or goes, sorting seams and regional volumes are all read from this.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.filters import through
from .._backends.protocol import Backend
from .._backends.reference import ReferenceBackend
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.masks import grown, shrunk
from .._values.volume import Volume
from .anatomy import Anatomy
from .cone_beam import Shading, no_motion

Values = NDArray[np.float32]
Mask = NDArray[np.bool_]
BULKY_ABOVE = 0.8  # density


@dataclass(frozen=True, eq=False)
class Overlay:
    grid: Grid  # axial, in the fixed scan
    landed: Values  # (*grid.shape, 3): where the map puts each block
    fixed: Values  # density
    moving: Values
    jacobian: Values
    covered: Mask  # both scans have measured the whole block
    body: Mask  # in either scan
    lung_share: Values  # of each block, in the fixed scan
    backend: Backend  # one whose arrays are NumPy's

    @classmethod
    def of(
        cls,
        anatomies: tuple[Anatomy, Anatomy],
        deformation: Deformation,
        warped: Values,
        jacobian: Values,
        working_voxel: float,
        shading: Shading | None = None,
        backend: Backend | None = None,
    ) -> "Overlay":
        """`warped` and `jacobian` lie on the fixed anatomy's grid. The first is NaN beyond the moving scan."""
        (fixed, moving), backend = anatomies, backend or ReferenceBackend()
        axial = Volume(fixed.density, fixed.grid).oriented_like().grid
        sizes = np.clip(np.round(2 * working_voxel / np.array(axial.spacing)), 1, np.array(axial.shape) // 2).astype(
            int
        )
        grid = Grid.of(axial.shape // sizes, sizes * axial.spacing, axial.to_points((sizes - 1) / 2), axial.axes)

        def means(values: NDArray[Any]) -> Values:
            values = Volume(values, fixed.grid).oriented_like().array
            for axis, (size, count) in enumerate(zip(sizes, grid.shape, strict=True)):
                parts = [values[(*[slice(None)] * axis, slice(at, size * count, size))] for at in range(size)]
                values = reduce(partial(np.add, dtype=np.float32), parts)
            return np.divide(values, sizes.prod(), dtype=np.float32, order="C")

        densities = {"fixed": means(fixed.density), "moving": means(warped)}
        covered = np.isfinite(densities["moving"]) & (means(fixed.valid) > 0.999)
        densities["moving"][~covered] = 0
        if shading:
            route = deformation if shading.role == "moving" else no_motion(grid)
            densities[shading.role] = shading.removed_from(densities[shading.role], route, grid, backend)
        landed, other_body = np.empty((*grid.shape, 3), np.float32), np.empty(grid.shape, bool)
        for slices, slab in grid.slabs(2**16):
            landed[slices] = points = slab.points() + np.moveaxis(deformation.components_on(slab), 0, -1)
            other_body[slices] = Volume(moving.body, moving.grid).sample(points, nearest=True)
        body, lungs = (means(fixed.body) > 0.5) | other_body, means(fixed.lungs)
        jacobian = np.maximum(means(jacobian), 0.02)
        return cls(grid, landed, densities["fixed"], densities["moving"], jacobian, covered, body, lungs, backend)

    @property
    def edge(self) -> float:
        """Of a cube as large as a block, in millimetres."""
        return self.grid.voxel_volume ** (1 / 3)

    @cached_property
    def lungs(self) -> Mask:
        return self.lung_share >= 0.5

    @cached_property
    def parenchyma(self) -> Mask:
        """Lung in both scans, clear of any edge. There the densities tell the change of volume."""
        return shrunk(self.lungs & self.covered) & ~grown(np.maximum(self.fixed, self.moving) > BULKY_ABOVE)

    def positions_of(self, fine: Grid) -> list[NDArray[np.float64]]:
        """Along each axis, where the voxels of a parallel grid lie among the blocks."""
        parts = zip(
            self.grid.to_indices(fine.origin), np.divide(fine.spacing, self.grid.spacing), fine.shape, strict=True
        )
        return [start + ratio * np.arange(count) for start, ratio, count in parts]

    def blurred(self, values: NDArray[Any], blocks: float) -> Values:
        return self.filtered(values, blocks * self.edge / np.array(self.grid.spacing), 2.5)

    def filtered(self, values: NDArray[Any], sigmas: Iterable[float], truncate: float = 4.0) -> Values:
        """As `ndimage.gaussian_filter`, in a tenth of the time."""
        matrices = [_gaussian(length, sigma, truncate) for length, sigma in zip(values.shape, sigmas, strict=True)]
        return through(np.ascontiguousarray(values, dtype=np.float32), matrices, self.backend)


@lru_cache(maxsize=32)
def _gaussian(length: int, sigma: float, truncate: float) -> Values:
    return ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), sigma, axis=0, truncate=truncate)
