"""The uncertainty of what is carried: finding the bound, and handing the outcome to Slicer as plain values."""

from typing import Any

import numpy as np

from density_matching._host import Deformation, InputError, ProgressCallback, Settings, Volume
from density_matching._host.carrying import Doubt, ErrorBound, check_now

OWN_BOUND = "Give one under “Error bound”."


def given_bound(given: Volume | float) -> ErrorBound:
    if not isinstance(given, Volume):
        return ErrorBound.uniform(given)
    if padding := given.source.padding_range:  # what a tilted or warped volume does not cover
        given = given.with_array(np.where(given.array == padding[0], np.nan, given.array))
    return ErrorBound.given(given)


def found_bound(
    scans: tuple[Volume, Volume],
    deformation: Deformation,
    settings: Settings,
    changed: Volume | None,
    progress: ProgressCallback,
) -> ErrorBound | str:
    """By the quick check of any program's map, or else why there is none."""
    try:
        return ErrorBound.found(check_now(*scans, deformation, settings, changed, progress))
    except InputError:  # its advice is about registering
        return f"The scans cannot be read as CT with the map's settings, so no error bound can be found. {OWN_BOUND}"
    except MemoryError:
        return f"There is not enough memory to find an error bound. {OWN_BOUND}"


def for_the_scene(doubt: Doubt) -> dict[str, Any]:
    """A map of surfaces is NaN off them, and no larger than they need."""
    volume, voxels = doubt.volume(np.nan), [surface.voxels for surface in doubt.surfaces if surface.worst]
    if volume and not doubt.band:
        every = np.concatenate(voxels) if voxels else None
        volume = None if every is None else volume.cropped(list(map(slice, every.min(axis=0), every.max(axis=0) + 1)))
    return {
        "volume": volume,
        "rows": [each.row for each in doubt.surfaces] + [each.row for each in doubt.histograms],
        "curves": {each.name: each.curves for each in doubt.histograms},
    }
