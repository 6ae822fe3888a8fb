"""The bound on a map's error, as carrying uses it.

It is a function of the fixed point, and the radius of a ball in the moving scan: the tissue at the fixed point truly
lies in that ball, around where the map puts it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._qa.automatic import find_matches
from .._qa.quick import QuickCheck, check_quickly
from .._register.anatomy import Anatomy
from .._register.cone_beam import calibrate_pair
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.progress import ProgressCallback, ignore_progress
from .._values.settings import Settings
from .._values.volume import Volume

WIDEST = 500.0  # mm; more is no bound on a registration of one patient
QUICK, FULL, GIVEN = "the quick check's 95 % bound", "the full check's 95 % bound", "the bound that was given"
NOT_ASKED = "It was not asked for."  # where the reason for having no bound is expected


@dataclass(frozen=True, eq=False)
class ErrorBound:
    millimetres: Volume  # over the fixed scan
    origin: str  # in words
    has_failed: bool = False  # whether its check has a finding outside tolerance

    @classmethod
    def uniform(cls, millimetres: float) -> "ErrorBound":
        if not 0 <= millimetres <= WIDEST:
            raise InputError(f"An error bound is from 0 to {WIDEST:g} mm, not {millimetres:g}.")
        everywhere = Volume(np.full((2, 2, 2), millimetres, dtype=np.float32), Grid.of(2, WIDEST, 0))
        return cls(everywhere, f"a given bound of {millimetres:g} mm")

    @classmethod
    def given(cls, volume: Volume) -> "ErrorBound":
        """A voxel that is NaN, as in an overlay, counts as the widest."""
        values = volume.array.astype(np.float32)
        known = values[~np.isnan(values)]
        if not known.size or not 0 <= known.min() <= known.max() <= WIDEST:
            raise InputError(
                f"{volume.source.name} is no error bound, which holds millimetres from 0 to {WIDEST:g}; "
                "give one such as the error_bound.nrrd of a check."
            )
        return cls(volume.with_array(np.nan_to_num(values, nan=known.max())), GIVEN)

    @classmethod
    def found(cls, check: QuickCheck) -> "ErrorBound":
        return cls(check.bound, QUICK, bool(check.record["verdict"]["outside_tolerance"]))

    def at(self, fixed_points: NDArray[np.float64]) -> NDArray[np.float32]:
        """More than a voxel beyond its grid nothing was checked, and its widest value holds."""
        array, indices = self.millimetres.array, self.millimetres.grid.to_indices(fixed_points).reshape(-1, 3).T
        values = ndimage.map_coordinates(array, indices, np.float32, order=1, mode="nearest")
        values[((indices < -1) | (indices > np.array(array.shape)[:, None])).any(axis=0)] = self._widest
        return values.reshape(fixed_points.shape[:-1])

    @cached_property
    def _widest(self) -> float:
        return float(self.millimetres.array.max())


def check_now(
    fixed: Volume,
    moving: Volume,
    field: Deformation,
    settings: Settings,
    changed: Volume | None = None,
    progress: ProgressCallback = ignore_progress,
) -> QuickCheck:
    """The quick check of a map that came without one. `changed` is not 0 in the changed regions."""
    scans = calibrate_pair(fixed, moving, settings)[:2]
    anatomies = Anatomy(scans[0]), Anatomy(scans[1])
    matches = find_matches(scans, anatomies, quick=True, progress=progress)
    return check_quickly(scans, anatomies[0], field, matches, changed)
