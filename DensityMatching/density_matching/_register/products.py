"""The volumes that follow from a deformation, all on the fixed grid. Each is computed when first asked for."""

from functools import cached_property

import numpy as np

from .._backends import Selection
from .._backends.protocol import Backend
from .._values.deformation import Deformation
from .._values.volume import Volume
from .anatomy import Anatomy
from .intensity import Scan


class Products:
    def __init__(self, fixed: Scan, moving: Scan, deformation: Deformation, backend: Backend) -> None:
        self.fixed, self.moving, self.deformation = fixed, moving, deformation
        self.warnings: list[str] = []
        self._backend = backend

    @cached_property
    def anatomy(self) -> Anatomy:
        """Of the fixed scan."""
        return Anatomy(self.fixed)

    @cached_property
    def jacobian(self) -> Volume:
        return self.deformation.jacobian(self.fixed.volume.grid)

    @property
    def warped(self) -> Volume:
        """The moving scan in its own units. What it does not cover, or only with padding, reads as air."""
        return self._pulled_back[0]

    @property
    def covered(self) -> Volume:
        """True where a fixed voxel lands on a measured voxel of the moving scan."""
        return self._pulled_back[1]

    @cached_property
    def warped_density(self) -> Volume:
        """`warped` with its mass conserved."""
        return self.warped.with_array(self.moving.calibration.compressed(self.warped.array, self.jacobian.array))

    @cached_property
    def _pulled_back(self) -> tuple[Volume, Volume]:
        # A finished registration is never lost to a full GPU, even one that the user insisted on.
        volumes, selection = Selection(self._backend).run(self._pull_back)
        if selection.unused_card:
            self.warnings.append(f"The GPU was not used to warp the moving scan: {selection.unused_card}.")
        return volumes

    def _pull_back(self, backend: Backend) -> tuple[Volume, Volume]:
        moving, grid = self.moving, self.fixed.volume.grid
        source = moving.volume.grid
        channels = np.empty((1 if moving.valid is None else 2, *source.shape), dtype=np.float32)
        channels[0] = moving.volume.array
        if moving.valid is not None:
            channels[0][~moving.valid] = moving.calibration.air
            channels[1] = moving.valid
        on_device = backend.to_device(channels)
        to_indices = np.linalg.inv(source.steps)
        per_index = (grid.steps @ to_indices).T.tolist()

        warped, covered = np.empty(grid.shape, dtype=np.float32), np.ones(grid.shape, dtype=bool)
        for slices, slab in grid.slabs():
            offsets = self.deformation.components_on(slab, to_indices)
            indices = np.indices(slab.shape, dtype=np.float32, sparse=True)
            for axis, start in enumerate(source.to_indices(slab.origin).tolist()):
                offsets[axis] += sum(
                    (step * index for step, index in zip(per_index[axis], indices, strict=True)), start
                )
                covered[slices] &= (offsets[axis] >= -0.5) & (offsets[axis] < source.shape[axis] - 0.5)
                offsets[axis] -= indices[axis]
            sampled = backend.to_host(backend.warp(on_device, backend.to_device(offsets)))
            warped[slices] = np.where(covered[slices], sampled[0], moving.calibration.air)
            if len(sampled) > 1:
                covered[slices] &= sampled[1] > 0.9  # or much of the value is the padding's air
        return Volume(warped, grid), Volume(covered, grid)
