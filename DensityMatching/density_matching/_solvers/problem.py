"""What a solver is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._backends.protocol import Array, Shift

Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Images:
    """Two densities on parallel grids of the same voxel size, on the back end's device."""

    fixed: Array
    moving: Array
    fixed_valid: Array  # bool: false where a voxel must stay out of the match
    moving_valid: Array
    shift: Shift  # with no displacement, fixed voxel x lies at x + shift in the moving array
    penalty: Array | None = None  # f on the fixed grid, when it does not follow from the settings alone
    scan_voxel: Shift = (1.0, 1.0, 1.0)  # the larger of the two scans' own voxel edges, in these voxels


@dataclass(frozen=True, eq=False)
class Problem:
    images: Images
    # The displacement (3, *shape) to start from, at every `stride`-th fixed voxel. None is zero.
    start: Callable[[Shape, int], NDArray[np.float32]] | None = None


@dataclass(frozen=True)
class LevelRecord:
    shrink: int
    energies: tuple[float, ...]  # at the start, and after each iteration
    seconds: float


@dataclass(frozen=True, eq=False)
class Solution:
    displacement: NDArray[np.float32]  # (3, ...), in voxels, at every `stride`-th fixed voxel
    stride: int
    levels: tuple[LevelRecord, ...]
