"""Reading the points and segments to follow, and the landmarks that score the maps."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy import ndimage

from .._files.folder_names import folder_name, without_image_suffix
from .._files.landmarks import LandmarksLike, read_landmark_pairs, read_landmarks, read_placed_points
from .._files.regions import Backdrop, Regions, read_regions, split_choice
from .._files.volumes import VolumeLike
from .._values.errors import InputError
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation
from .._values.volume import Volume
from .numbering import order_of
from .phases import Phase
from .survey import Survey

SegmentsLike: TypeAlias = VolumeLike | Segmentation | Sequence[VolumeLike] | Mapping[str, VolumeLike]

MOST_LABELS = 200


def read_points(given: LandmarksLike, drawn_on: Phase, notes: list[str]) -> Landmarks:
    return read_placed_points(given, drawn_on.read(), f"phase {drawn_on.label}", notes)


def read_phase_landmarks(
    given: Sequence[LandmarksLike], surveys: Sequence[Survey], reference: int, notes: list[str]
) -> list[Landmarks]:
    if isinstance(given, str | os.PathLike) or len(given) != len(surveys):
        raise InputError(
            f"The landmarks must be one set for each of the {len(surveys)} phases, in the order "
            f"{', '.join(survey.label for survey in surveys)}."
        )
    if all(isinstance(each, str | os.PathLike) for each in given):
        given = [given[at] for at in order_of([str(each) for each in given])]
    sets = [
        read_landmarks(each, _stand_in(survey), f"landmarks of phase {survey.label}", notes)
        for each, survey in zip(given, surveys, strict=True)
    ]
    for each, survey in zip(sets, surveys, strict=True):
        read_landmark_pairs(sets[reference], each, _stand_in(surveys[reference]), _stand_in(survey))
    return sets


def read_masks(given: SegmentsLike, drawn_on: Survey, surveys: Sequence[Survey], notes: list[str]) -> dict[str, Volume]:
    """A cropped mask for each label of a label map and each segment of a segmentation, by a name fit for a folder."""
    if isinstance(given, Mapping):
        named: list[tuple[str, VolumeLike | Segmentation]] = [(str(name), each) for name, each in given.items()]
    else:
        listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
        named = [
            (_stem(each) if isinstance(each, str | os.PathLike) else f"segment{number}", each)
            for number, each in enumerate(listed, 1)
        ]
    masks: dict[str, Volume] = {}
    scans = {each.label: Backdrop(f"phase {each.label}", each.grid, each.source) for each in surveys}
    others = [(scan, f"pass --drawn-on {label}") for label, scan in scans.items()]
    for stem, each in named:
        regions = read_regions(each, f"segment {stem}", scans[drawn_on.label])
        notes += scans[drawn_on.label].check(regions.source.name, regions.anchor, others)
        for name, mask in _masks_in(regions, stem):
            if folder_name(name).casefold() in map(str.casefold, masks):
                raise InputError(f"Two segments are called {folder_name(name)}; rename one in {mask.source.name}.")
            if not drawn_on.grid.contains(mask.grid.to_points(np.argwhere(mask.array)[::7])).any():
                raise InputError(
                    f"{name} in {mask.source.name} lies outside phase {drawn_on.label}; is it of another scan?"
                )
            masks[folder_name(name)] = mask
        notes += regions.notes
    return masks


def _stem(given: str | os.PathLike[str]) -> str:
    file, chosen = split_choice(given)
    return "_".join([without_image_suffix(Path(file).name), *(chosen if len(chosen) == 1 else [])])


def _masks_in(regions: Regions, stem: str) -> list[tuple[str, Volume]]:
    if not isinstance(volume := regions.content, Volume):
        masks = ((name, mask()) for name, mask in regions.masks().items())
        if filled := [(name, _cropped(mask)) for name, mask in masks if mask.array.any()]:
            return filled
        raise InputError(f"{regions.source.name} is empty; draw a segment in it, or leave it out.")
    values = np.unique(volume.array[volume.array != 0])
    if not 0 < len(values) <= MOST_LABELS or not np.all((values > 0) & (values == values.astype(float).round())):
        cause = "is not a label map" if len(values) else "is empty"
        raise InputError(
            f"{volume.source.name} {cause}; give 0 outside and one positive whole number for each segment."
        )
    return [
        (stem if len(values) == 1 else f"{stem}_{int(value)}", _cropped(volume.with_array(volume.array == value)))
        for value in values
    ]


def _cropped(mask: Volume) -> Volume:
    """With a rim of one voxel, and without holding on to the whole array."""
    box = ndimage.find_objects((mask.array != 0).view(np.uint8))[0]
    part = mask.cropped([slice(max(each.start - 1, 0), each.stop + 1) for each in box])
    return part.with_array((part.array != 0).view(np.uint8))


def _stand_in(survey: Survey) -> Volume:
    """A phase's grid and source, which is all that points are checked against."""
    return Volume(np.broadcast_to(np.uint8(0), survey.grid.shape), survey.grid, survey.source)
