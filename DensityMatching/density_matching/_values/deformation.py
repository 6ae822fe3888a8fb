"""A map from the fixed patient to the moving one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .grid import Grid
from .volume import Volume


@dataclass(frozen=True, eq=False)
class Deformation:
    """`x + u(x)` is the moving point for the fixed point `x`, as in ITK.

    `u` is linear between the grid's points, and continues its edge value beyond them.
    """

    displacement: NDArray[np.float32]  # (*grid.shape, 3): L, P and S in millimetres
    grid: Grid

    def __post_init__(self) -> None:
        if self.displacement.shape != (*self.grid.shape, 3):
            raise ValueError(f"a field of shape {self.displacement.shape} does not fit a grid of {self.grid.shape}")

    def map_points(self, points: ArrayLike) -> NDArray[np.float64]:
        """The moving points for fixed LPS points (..., 3)."""
        fixed = np.asarray(points, dtype=np.float64)
        indices = self.grid.to_indices(fixed).reshape(-1, 3).T
        components = [
            ndimage.map_coordinates(self.displacement[..., axis], indices, np.float64, order=1, mode="nearest")
            for axis in range(3)
        ]
        return fixed + np.stack(components, axis=-1).reshape(fixed.shape)

    def resampled(self, grid: Grid) -> Deformation:
        """The map sampled at the points of another grid."""
        if grid.is_close_to(self.grid):
            return Deformation(self.displacement, grid)
        displacement = np.empty((*grid.shape, 3), dtype=np.float32)
        for slices, slab in grid.slabs():
            displacement[slices] = np.moveaxis(self.components_on(slab), 0, -1)
        return Deformation(displacement, grid)

    def jacobian(self, grid: Grid, kernel: Callable[[Any], Any] | None = None) -> Volume:
        """The determinant on `grid`, by central differences (one-sided at its faces). Below 1 where tissue shrinks.

        `kernel` is a faster `determinant_of`.
        """
        kernel = kernel or determinant_of
        determinant = np.empty(grid.shape, dtype=np.float32)
        for slices, _ in grid.slabs(max(2**18, 8 * grid.shape[1] * grid.shape[2])):
            first = max(slices.start - 1, 0)
            with_neighbours = grid.cropped((slice(first, slices.stop + 1), slice(None), slice(None)))
            in_voxels = self.components_on(with_neighbours, np.linalg.inv(grid.steps))
            determinant[slices] = kernel(in_voxels)[slices.start - first : slices.stop - first]
        return Volume(determinant, grid)

    def warp(self, moving: Volume, grid: Grid, *, outside: float = 0.0, nearest: bool = False) -> Volume:
        """A volume of the moving patient, pulled back onto a grid of the fixed one."""
        slabs = [
            moving.sample(
                slab.points() + np.moveaxis(self.components_on(slab), 0, -1), outside=outside, nearest=nearest
            )
            for _, slab in grid.slabs()
        ]
        return Volume(np.concatenate(slabs), grid)

    def components_on(self, grid: Grid, basis: NDArray[np.floating] | None = None) -> NDArray[np.float32]:
        """A new array (3, *grid.shape) of the displacement: in LPS, or as `displacement @ basis`."""
        matrix = np.eye(3, dtype=np.float32) if basis is None else basis.astype(np.float32)
        cosines = np.array(grid.axes) @ np.array(self.grid.axes).T
        order = np.abs(cosines).argmax(axis=1)
        if not np.allclose(np.abs(cosines), np.eye(3)[order], rtol=0, atol=1e-7):
            points = grid.points()
            return np.tensordot(matrix, (self.map_points(points) - points).astype(np.float32), axes=(0, 3))
        # With the axes lined up, three passes along them do the same at a tenth of the cost.
        start = self.grid.to_indices(grid.origin)
        strides = [cosines[axis, own] * grid.spacing[axis] / self.grid.spacing[own] for axis, own in enumerate(order)]
        positions = [start[own] + strides[axis] * np.arange(grid.shape[axis]) for axis, own in enumerate(order)]
        values = self.displacement.transpose(*order, 3)
        first = int(np.clip(positions[0].min(), 0, len(values) - 1))
        positions[0] -= first
        values = np.tensordot(matrix, values[first : first + max(int(positions[0].max()), 0) + 2], axes=(0, 3))
        for axis in (2, 1, 0):
            values = interpolate_axis(values, axis + 1, positions[axis])
        return values


def interpolate_axis(values: NDArray[np.float32], axis: int, positions: NDArray[np.float64]) -> NDArray[np.float32]:
    """Linear interpolation at continuous indices along one axis, holding the edge values beyond it."""
    last = values.shape[axis] - 1
    clamped = np.clip(positions, 0, last)
    lower = np.floor(clamped).astype(np.intp)
    shape = [-1 if other == axis else 1 for other in range(values.ndim)]
    below = values.take(lower, axis=axis)
    result = values.take(np.minimum(lower + 1, last), axis=axis)
    result -= below
    result *= (clamped - lower).astype(values.dtype).reshape(shape)
    result += below
    return result


def determinant_of(displacement: Any, xp: Any = np) -> Any:
    """det(I + Du) for `displacement` (3, ...) in voxels, by central differences that turn one-sided at the faces."""

    def derivative(component: Any, axis: int) -> Any:
        return xp.gradient(component, axis=axis) if component.shape[axis] > 1 else xp.zeros_like(component)

    (a, b, c), (d, e, f), (g, h, i) = (
        [derivative(displacement[component], axis) + (axis == component) for axis in range(3)] for component in range(3)
    )
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)
