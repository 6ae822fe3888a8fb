"""A field as it is written: it ends somewhere."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Volume


@dataclass(frozen=True, eq=False)
class WrittenField(Deformation):
    """Moves nothing beyond its grid, as in ITK. A plain `Deformation` would flatter a field that stops short."""

    matrix: NDArray[np.float64] | None = None  # (4, 3): where a field comes with a matrix, [x, 1] @ matrix holds beyond

    @classmethod
    def of(cls, deformation: Deformation) -> WrittenField:
        return deformation if isinstance(deformation, WrittenField) else cls(deformation.displacement, deformation.grid)

    def map_points(self, points: ArrayLike) -> NDArray[np.float64]:
        beyond = points if self.matrix is None else np.asarray(points) @ self.matrix[:3] + self.matrix[3]
        return np.where(self.grid.contains(points)[..., None], super().map_points(points), beyond)

    def components_on(self, grid: Grid, basis: NDArray[np.floating] | None = None) -> NDArray[np.float32]:
        components, beyond = super().components_on(grid, basis), ~self.reaches(grid)
        points = grid.to_points(np.argwhere(beyond))
        moves = 0 * points if self.matrix is None else self.map_points(points) - points
        components[:, beyond] = (moves if basis is None else moves @ basis).T
        return components

    def jacobian(self, grid: Grid, kernel: Callable[[Any], Any] | None = None) -> Volume:
        """1 beyond the field. The jump at its edge is no property of the tissue, so it is left out."""
        jacobian = Deformation(self.displacement, self.grid).jacobian(grid, kernel)
        jacobian.array[~self.reaches(grid)] = 1
        return jacobian

    def reaches(self, grid: Grid) -> NDArray[np.bool_]:
        """Which voxels of `grid` lie within the field."""
        if self.grid.contains(grid.corners()).all():
            return np.ones(grid.shape, dtype=bool)
        return np.concatenate([self.grid.contains(slab.points()) for _, slab in grid.slabs()])
