"""A deformation and the scan to carry things to. This is the one place that decides when to invert."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._register.inverse import Inverter
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress, part_of

ROLES = ("fixed", "moving")
GOOD_RESIDUAL = 0.05  # mm
_FACE_POINTS = 128  # along an edge, at most


class Route:
    """From the `source` scan to the `target` scan, each "fixed" or "moving". It tracks the inverse's residual."""

    def __init__(self, deformation: Deformation, to: str, progress: ProgressCallback = ignore_progress) -> None:
        if to not in ROLES:
            raise InputError(f'The scan to carry to is "fixed" or "moving", not {to!r}.')
        self.target, self.source = to, ROLES[to == "fixed"]
        self._deformation, self._progress = deformation, progress
        self._inverted, self._total, self._worst = 0, 0.0, 0.0

    def forward(self, points: ArrayLike) -> NDArray[np.float64]:
        """Where points of the source scan lie in the target scan."""
        return self._from(self.source, points)

    def backward(self, points: ArrayLike) -> NDArray[np.float64]:
        """Where points of the target scan lie in the source scan."""
        return self._from(self.target, points)

    def pushed(self, grid: Grid, fine: Grid) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Slab by slab, where the points of `fine` land. An inverse is solved on `grid`, and interpolated."""
        return self._slabs(self.source, grid, fine)

    def pulled(self, grid: Grid) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        """Slab by slab, where the points of a grid of the target scan come from."""
        return self._slabs(self.target, grid, grid)

    def landing(self, source: Grid, lattice: Grid) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The first and last index of the voxels of `lattice`, continued without end, in which `source` lands."""
        edges = [np.linspace(-0.5, count - 0.5, min(count + 1, _FACE_POINTS)) for count in source.shape]
        faces = [
            np.stack(np.meshgrid(*edges[:axis], edges[axis][[0, -1]], *edges[axis + 1 :]), -1).reshape(-1, 3)
            for axis in range(3)
        ]
        points = source.to_points(np.concatenate(faces))
        landed = self.forward(points) if self.source == "fixed" else self._inverter.points(points)[0]
        indices = lattice.to_indices(landed)
        return np.floor(indices.min(axis=0) + 0.51).astype(np.intp), np.ceil(indices.max(axis=0) - 0.51).astype(np.intp)

    def landing_box(self, source: Grid, grid: Grid) -> tuple[slice, ...]:
        """The part of `grid` in which `source` lands, with a margin. It is never empty."""
        first, last = self.landing(source, grid)
        limit = np.array(grid.shape) - 1
        return tuple(map(slice, np.clip(first - 2, 0, limit).tolist(), (np.clip(last + 2, 0, limit) + 1).tolist()))

    @property
    def measures(self) -> dict[str, float]:
        """Of all points inverted so far. Empty if the direction needed no inverse."""
        if not self._inverted:
            return {}
        return {"inverse_residual_mean_mm": self._total / self._inverted, "inverse_residual_max_mm": self._worst}

    @property
    def warnings(self) -> list[str]:
        if self._worst <= GOOD_RESIDUAL:
            return []
        return [f"The inverse misses by up to {self._worst:.2f} mm, as the map folds; review the registration."]

    @cached_property
    def _inverter(self) -> Inverter:
        return Inverter(self._deformation)

    def _from(self, role: str, points: ArrayLike) -> NDArray[np.float64]:
        if role == "fixed":
            return self._deformation.map_points(points)
        found, residual = self._inverter.points(points)
        self._count(residual.size, float(residual.sum()), float(residual.max(initial=0)))
        return found

    def _slabs(self, role: str, grid: Grid, fine: Grid) -> Iterator[tuple[slice, NDArray[np.float64]]]:
        deformation, start = self._deformation, 0.0
        if role == "moving":
            start = 0.6
            inverse = self._inverter.on(grid, part_of(self._progress, 0, start))
            self._count(grid.voxel_count, inverse.mean_residual * grid.voxel_count, inverse.max_residual)
            deformation = inverse.deformation
        for slices, slab in fine.slabs(2**17):
            done = start + (1 - start) * slices.start / fine.shape[0]
            self._progress(Progress(f"Carrying to the {self.target} scan", done))
            yield slices, slab.points() + np.moveaxis(deformation.components_on(slab), 0, -1)

    def _count(self, points: int, total: float, worst: float) -> None:
        self._inverted, self._total, self._worst = self._inverted + points, self._total + total, max(self._worst, worst)
