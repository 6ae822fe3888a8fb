"""The volumes that follow from a deformation, all on the fixed grid. Each is computed when first asked for."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backends import Selection
from .._backends.filters import spline_matrix
from .._backends.protocol import Array, Backend
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Volume
from .field import subdivided
from .folds import Folds
from .intensity import Scan
from .smooth_map import SmoothMap

COARSE_SCAN, FINER = 750_000, 3  # a scan of fewer voxels is made this much finer for its density
MEASURED_SHARE = 0.9  # of an interpolated value, when the rest is padding


class _PulledBack(NamedTuple):
    warped: Volume
    covered: Volume
    sharp: NDArray[np.float32]  # `warped`, or for a coarse scan the same with less blur


class Products:
    def __init__(
        self,
        fixed: Scan,
        moving: Scan,
        deformation: Deformation,
        backend: Backend,
        smooth: SmoothMap | None = None,
        *,
        with_density: bool = True,
    ) -> None:
        """Without `with_density`, the work that only `warped_density` needs is saved."""
        self.fixed, self.moving, self.deformation = fixed, moving, deformation
        self.warnings: list[str] = []
        self._backend, self._smooth, self._with_density = backend, smooth, with_density

    @cached_property
    def field(self) -> Deformation:
        """The map as it is written."""
        return self.deformation if self._smooth else subdivided(self.deformation, self.fixed.volume.grid)

    @cached_property
    def folds(self) -> Folds:
        return Folds.of(self.field, self.fixed.volume.grid)

    @cached_property
    def jacobian(self) -> Volume:
        """At or below 0 wherever a folded cell touches."""
        grid = self.fixed.volume.grid
        if self._smooth:
            jacobian = self._smooth.jacobian(grid)
        else:
            jacobian = self.deformation.jacobian(grid, Selection(self._backend).host_backend.determinant)
        self.folds.mark(jacobian.array)
        return jacobian

    @property
    def warped(self) -> Volume:
        """The moving scan in its own units. What it does not cover, or only with padding, reads as air."""
        return self._pulled_back.warped

    @property
    def covered(self) -> Volume:
        """True where a fixed voxel lands on a measured voxel of the moving scan."""
        return self._pulled_back.covered

    @cached_property
    def warped_density(self) -> Volume:
        """`warped` with its mass conserved."""
        assert self._with_density
        return self.warped.with_array(self.moving.calibration.compressed(self._pulled_back.sharp, self.jacobian.array))

    @cached_property
    def _pulled_back(self) -> _PulledBack:
        # A finished registration is never lost to a full GPU, even one that the user insisted on.
        volumes, selection = Selection(self._backend).run(self._pull_back)
        if selection.unused_card:
            self.warnings.append(f"The GPU was not used to warp the moving scan: {selection.unused_card}.")
        return volumes

    def _pull_back(self, backend: Backend) -> _PulledBack:
        moving, grid = self.moving, self.fixed.volume.grid
        source, air = moving.volume.grid, moving.calibration.air
        channels = np.empty((1 if moving.valid is None else 2, *source.shape), dtype=np.float32)
        channels[0] = moving.volume.array
        if moving.valid is not None:
            channels[0][~moving.valid] = air
            channels[1] = moving.valid
        on_device = backend.to_device(channels)
        # Linear interpolation smears chest wall into the lung, which on a coarse scan adds 5 % to the lung's mass.
        finer = _refined(on_device[0], backend) if self._with_density and source.voxel_count < COARSE_SCAN else None

        warped, covered = np.empty(grid.shape, dtype=np.float32), np.empty(grid.shape, dtype=bool)
        sharp = warped if finer is None else np.empty_like(warped)
        for slices, slab in grid.slabs():
            offsets, inside = offsets_into(source, self.deformation, slab)
            sampled = backend.to_host(backend.warp(on_device, backend.to_device(offsets)))
            warped[slices] = np.where(inside, sampled[0], air)
            covered[slices] = inside if len(sampled) == 1 else inside & (sampled[1] > MEASURED_SHARE)
            if finer is not None:
                in_finer = backend.to_device(FINER * offsets + (FINER - 1) * np.indices(slab.shape, dtype=np.float32))
                sharp[slices] = np.where(inside, backend.to_host(backend.warp(finer[None], in_finer))[0], air)
        return _PulledBack(Volume(warped, grid), Volume(covered, grid), sharp)


def offsets_into(source: Grid, deformation: Deformation, slab: Grid) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """What to add to each voxel's index to get its place in the `source` array, and whether that is inside it."""
    to_indices = np.linalg.inv(source.steps)
    per_index = (slab.steps @ to_indices).T.tolist()
    offsets, inside = deformation.components_on(slab, to_indices), np.ones(slab.shape, dtype=bool)
    indices = np.indices(slab.shape, dtype=np.float32, sparse=True)
    for axis, start in enumerate(source.to_indices(slab.origin).tolist()):
        offsets[axis] += sum((step * index for step, index in zip(per_index[axis], indices, strict=True)), start)
        inside &= (offsets[axis] >= -0.5) & (offsets[axis] < source.shape[axis] - 0.5)
        offsets[axis] -= indices[axis]
    return offsets, inside


def _refined(volume: Array, backend: Backend) -> Array:
    for axis in (2, 1, 0):
        length = volume.shape[axis]
        volume = backend.apply_matrix(volume, axis, spline_matrix(length, np.arange(FINER * (length - 1) + 1) / FINER))
    return volume
