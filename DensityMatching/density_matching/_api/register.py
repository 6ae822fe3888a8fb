"""`density_matching.register`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._files.access import PathLike
from .._files.itk import sampled_transform
from .._files.landmarks import LandmarksLike, read_landmark_pairs
from .._files.record import describe_input
from .._files.regions import Backdrop, RegionsLike, read_mask, split_choice
from .._files.transforms import TransformLike, read_transform
from .._files.volumes import VolumeLike, read_volume
from .._register.guide_check import guiding_points
from .._register.guides import Guides
from .._register.run import register_volumes
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.presets import DEFAULT_PRESET, settings_for
from .._values.progress import ProgressCallback, ignore_progress
from .._values.settings import CORRECTING_ITERATIONS
from .._values.volume import Volume
from .arguments import as_result
from .fresh import FreshContents, Inputs
from .result import Result, contents_of
from .steering import ContoursLike, Earlier, earlier_map, read_contour_pairs

INITIAL_POINTS = 96  # along the longest edge, at which an initial transform is sampled


def register(
    fixed: VolumeLike,
    moving: VolumeLike,
    preset: str = DEFAULT_PRESET,
    *,
    fixed_mask: RegionsLike | None = None,
    moving_mask: RegionsLike | None = None,
    initial_transform: TransformLike | Deformation | None = None,
    penalty_map: VolumeLike | None = None,
    incompressible_mask: RegionsLike | None = None,
    free_mask: RegionsLike | None = None,
    fixed_landmarks: LandmarksLike | None = None,
    moving_landmarks: LandmarksLike | None = None,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    progress: ProgressCallback | None = None,
    fixed_guide_points: LandmarksLike | None = None,
    moving_guide_points: LandmarksLike | None = None,
    fixed_guide_contours: ContoursLike | None = None,
    moving_guide_contours: ContoursLike | None = None,
    guide_names: str | Sequence[str] | None = None,
    start_from: Result | PathLike | Earlier | None = None,
    **settings: Any,
) -> Result:
    """Registers two CT scans of one patient, each a path or a SimpleITK image.

    Only voxels inside `fixed_mask` and `moving_mask` are matched. `initial_transform` takes fixed points to moving
    points, and is part of the result. `penalty_map` replaces the logistic; it and the masks of incompressible and of
    free tissue lie on the fixed scan. Landmarks only score the result; guide points and contours steer it.
    `guide_names` chooses among the contours. `start_from` is an earlier result to correct. `progress` receives
    `Progress` reports, and may raise `Cancelled`. Further keywords change the preset's `Settings`. Bad input raises
    `InputError`.

    Masks and contours are label maps, .seg.nrrd, RTSTRUCT or DICOM SEG files. "FILE::NAME" chooses a region by name.
    """
    chosen = settings_for(preset, settings)
    for what, first, second in (
        ("landmarks", fixed_landmarks, moving_landmarks),
        ("guide points", fixed_guide_points, moving_guide_points),
        ("guide contours", fixed_guide_contours, moving_guide_contours),
    ):
        if (first is None) != (second is None):
            raise InputError(
                f"{what.capitalize()} were given for one scan only; give both the fixed and the moving {what}."
            )
    if guide_names and fixed_guide_contours is None:
        raise InputError("Guide names were given without contours; give the fixed and the moving guide contours too.")
    if start_from is not None and initial_transform is not None:
        raise InputError("Both an earlier result and an initial transform were given; a run can start from only one.")
    optional = {
        "fixed_mask": fixed_mask,
        "moving_mask": moving_mask,
        "penalty_map": penalty_map,
        "incompressible_mask": incompressible_mask,
        "free_mask": free_mask,
    }
    scans = {
        "fixed": read_volume(fixed, "fixed image", series=fixed_series),
        "moving": read_volume(moving, "moving image", series=moving_series),
    }
    drawn_on = [Backdrop.of(role, scan) for role, scan in scans.items()]
    maps = {
        role: read_map(given, role, drawn_on[role == "moving_mask"])
        for role, given in optional.items()
        if given is not None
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
    if initial_transform is not None:
        guides = replace(guides, initial=_as_deformation(initial_transform, *pair, notes))
    elif start_from is not None:
        if not isinstance(start_from, Earlier):
            start_from = earlier_map(contents_of(as_result(start_from)), pair)
        is_local = start_from.was_found_with(chosen, maps)
        guides = replace(guides, initial=start_from.deformation, is_warm=True, is_local=is_local)
        earlier_guides = guiding_points(start_from.record or {})
    if guides.initial:
        others["initial_transform"] = describe_input(initial_transform, guides.initial.displacement)
    if guides.is_warm and chosen.iterations is None and fixed_guide_points is None and fixed_guide_contours is None:
        chosen = replace(chosen, iterations=CORRECTING_ITERATIONS.get(chosen.method))
    landmarks = points("landmarks", fixed_landmarks, moving_landmarks)
    guides = replace(guides, points=points("guide_points", fixed_guide_points, moving_guide_points))
    if fixed_guide_contours is not None and moving_guide_contours is not None:
        contours = read_contour_pairs((fixed_guide_contours, moving_guide_contours), guide_names, pair, notes)
        guides = replace(guides, contours=contours)
        others["fixed_guide_contours"] = describe_input(split_choice(fixed_guide_contours)[0], contours[0].fixed.array)
        others["moving_guide_contours"] = describe_input(
            split_choice(moving_guide_contours)[0], contours[0].moving.array
        )

    registration = register_volumes(*pair, chosen, guides, progress or ignore_progress)
    inputs = Inputs(preset, scans | maps, others, guides, earlier_guides, landmarks, notes)
    return Result(FreshContents(registration, inputs))


def read_map(given: Any, keyword: str, scan: Backdrop) -> Volume:
    """One of the masks, or the penalty map, by its keyword of `register`."""
    role = keyword.replace("_", " ")
    return read_mask(given, role, scan) if keyword.endswith("_mask") else read_volume(given, role)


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
