"""What a back end does with masks and their connected parts. This is the processor's way."""

from typing import Any

import numpy as np
from scipy import ndimage

from .._values import masks

Array = Any  # as in `protocol`, which imports this


class Masks:
    def grown(self, mask: Array) -> Array:
        """By one voxel in all 26 directions."""
        return masks.grown(mask)

    def shrunk(self, mask: Array) -> Array:
        return masks.shrunk(mask)

    def doubled(self, mask: Array, shape: tuple[int, ...]) -> Array:
        """A mask of every second voxel, on all the voxels."""
        return masks.doubled(mask, shape)

    def parts(self, mask: Array, *, by_corners: bool = False) -> tuple[Array, int]:
        """The connected parts, numbered from 1 in the order of their first voxels, and how many there are."""
        return ndimage.label(mask, np.ones((3, 3, 3)) if by_corners else None)

    def large_parts(self, mask: Array, share: float) -> Array:
        """Those that are more than `share` of the largest."""
        return masks.large_parts(mask, share)

    def highest_around(self, parts: Array) -> Array:
        """Of each voxel and its 26 neighbours."""
        return ndimage.maximum_filter(parts, 3)
