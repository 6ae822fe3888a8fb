"""Reading what is given for one pair, and registering it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._backends import Selection
from .._files.access import PathLike
from .._files.itk import sampled_transform
from .._files.landmarks import LandmarksLike, read_landmark_pairs
from .._files.record import describe_input
from .._files.results import Contents, StoredContents
from .._files.transforms import TransformLike, read_transform
from .._files.volumes import RegionsLike, VolumeLike, read_volume
from .._register.examination import Examination
from .._register.guide_check import guiding_points
from .._register.guides import Guides
from .._register.run import register_volumes
from .._system.memory import tightest_limit
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.presets import settings_for
from .._values.progress import ProgressCallback, ignore_progress
from .._values.settings import CORRECTING_ITERATIONS
from .._values.volume import Volume
from .fresh import FreshContents, Inputs, begin_search
from .steering import ContoursLike, Earlier, earlier_map, read_contour_pairs

if TYPE_CHECKING:  # it loads pydicom, which takes long, so only a run with regions imports it
    from .._files.regions import Backdrop

INITIAL_POINTS = 96  # along the longest edge, at which an initial transform is sampled
AMPLE = 3e9  # bytes, in which the solve at its usual resolution and the quick check fit together


@dataclass(frozen=True, eq=False)
class Pair:
    """Two scans and what goes with them, not yet read, as `density_matching.register` describes them.

    The names are also the columns of a cohort's table.
    """

    fixed: VolumeLike
    moving: VolumeLike
    fixed_mask: RegionsLike | None = None
    moving_mask: RegionsLike | None = None
    initial_transform: TransformLike | Deformation | None = None
    penalty_map: VolumeLike | None = None
    incompressible_mask: RegionsLike | None = None
    free_mask: RegionsLike | None = None
    fixed_landmarks: LandmarksLike | None = None
    moving_landmarks: LandmarksLike | None = None
    fixed_series: str | None = None
    moving_series: str | None = None
    fixed_guide_points: LandmarksLike | None = None
    moving_guide_points: LandmarksLike | None = None
    fixed_guide_contours: ContoursLike | None = None
    moving_guide_contours: ContoursLike | None = None
    guide_names: str | Sequence[str] | None = None
    start_from: Contents | PathLike | Earlier | None = None
    rigid_mask: RegionsLike | None = None


def register_pair(
    given: Pair,
    preset: str,
    changes: Mapping[str, Any],
    progress: ProgressCallback = ignore_progress,
    *,
    will_check: bool = False,
) -> FreshContents:
    """`changes` are to the preset's settings. `will_check` lets the quick check begin beside the solve."""
    chosen = settings_for(preset, changes)
    _check_combination(given)
    scans = {
        "fixed": read_volume(given.fixed, "fixed image", series=given.fixed_series),
        "moving": read_volume(given.moving, "moving image", series=given.moving_series),
    }
    maps = {
        role: read_map(each, role, _backdrop("moving" if role == "moving_mask" else "fixed", scans))
        for role, each in vars(given).items()
        if role.endswith(("_mask", "_map")) and each is not None
    }
    others = {}
    notes = [note for volume in (scans | maps).values() for note in volume.source.notes]
    pair = scans["fixed"], scans["moving"]

    def points(kind: str, first: LandmarksLike | None, second: LandmarksLike | None) -> Any:
        if first is None or second is None:
            return None
        read = read_landmark_pairs(first, second, *pair, kind.replace("_", " "), notes)
        others[f"fixed_{kind}"] = describe_input(first, read[0].points)
        others[f"moving_{kind}"] = describe_input(second, read[1].points)
        return read

    guides, earlier_guides = Guides(**maps), []  # type: ignore[arg-type]
    if given.initial_transform is not None:
        guides = replace(guides, initial=_as_deformation(given.initial_transform, *pair, notes))
    elif (start := given.start_from) is not None:
        if not isinstance(start, Earlier):
            start = earlier_map(StoredContents(Path(start)) if isinstance(start, str | os.PathLike) else start, pair)
        guides = replace(guides, initial=start.deformation, is_warm=True, is_local=start.was_found_with(chosen, maps))
        earlier_guides = guiding_points(start.record or {})
    if guides.initial:
        others["initial_transform"] = describe_input(given.initial_transform, guides.initial.displacement)
    is_guided = given.fixed_guide_points is not None or given.fixed_guide_contours is not None
    if guides.is_warm and chosen.iterations is None and not is_guided:
        chosen = replace(chosen, iterations=CORRECTING_ITERATIONS.get(chosen.method))
    landmarks = points("landmarks", given.fixed_landmarks, given.moving_landmarks)
    guides = replace(guides, points=points("guide_points", given.fixed_guide_points, given.moving_guide_points))
    if given.fixed_guide_contours is not None and given.moving_guide_contours is not None:
        from .._files.regions import split_choice

        drawn = given.fixed_guide_contours, given.moving_guide_contours
        contours = read_contour_pairs(drawn, given.guide_names, pair, notes)
        guides = replace(guides, contours=contours)
        others["fixed_guide_contours"] = describe_input(split_choice(drawn[0])[0], contours[0].fixed.array)
        others["moving_guide_contours"] = describe_input(split_choice(drawn[1])[0], contours[0].moving.array)

    searches = []

    def meanwhile(examination: Examination, selection: Selection) -> None:
        has_room = not (limit := tightest_limit()) or (limit.free > AMPLE and chosen.resolution is None)
        if will_check and has_room and selection.backend.threads > 1:
            searches.append(begin_search(examination, selection))

    registration = register_volumes(*pair, chosen, guides, progress, meanwhile)
    inputs = Inputs(preset, scans | maps, others, guides, earlier_guides, landmarks, notes)
    return FreshContents(registration, inputs, *searches)


def read_map(given: Any, keyword: str, scan: "Backdrop") -> Volume:
    """One of the masks, or the penalty map, by its keyword of `register`."""
    from .._files.regions import read_mask

    role = keyword.replace("_", " ")
    return read_mask(given, role, scan) if keyword.endswith("_mask") else read_volume(given, role)


def _backdrop(role: str, scans: dict[str, Volume]) -> "Backdrop":
    from .._files.regions import Backdrop

    return Backdrop.of(role, scans[role])


def _check_combination(given: Pair) -> None:
    for what, first, second in (
        ("landmarks", given.fixed_landmarks, given.moving_landmarks),
        ("guide points", given.fixed_guide_points, given.moving_guide_points),
        ("guide contours", given.fixed_guide_contours, given.moving_guide_contours),
    ):
        if (first is None) != (second is None):
            raise InputError(
                f"{what.capitalize()} were given for one scan only; give both the fixed and the moving {what}."
            )
    if given.guide_names and given.fixed_guide_contours is None:
        raise InputError("Guide names were given without contours; give the fixed and the moving guide contours too.")
    if given.start_from is not None and given.initial_transform is not None:
        raise InputError("Both an earlier result and an initial transform were given; a run can start from only one.")


def _as_deformation(given: TransformLike | Deformation, fixed: Volume, moving: Volume, notes: list[str]) -> Deformation:
    if isinstance(given, Deformation):
        return given
    transform = read_transform(
        given, "initial transform", scans=(fixed.source, moving.source), over=fixed.grid, notes=notes
    )
    grid = fixed.grid
    extent = (np.array(grid.shape) - 1) * grid.spacing
    shape = np.full(3, 2) if transform.IsLinear() else np.ceil(INITIAL_POINTS * extent / extent.max()) + 1
    return sampled_transform(transform, Grid.of(shape, extent / (shape - 1), grid.origin, grid.axes))
