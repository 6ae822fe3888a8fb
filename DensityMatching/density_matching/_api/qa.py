"""`density_matching.qa`."""

import os
from contextlib import suppress
from dataclasses import replace

from .._files.landmarks import LandmarksLike, read_landmark_pairs
from .._files.record import describe_grid, describe_input, describe_volume
from .._files.recorded import as_registered
from .._files.results import Contents, misplaced_in
from .._files.transforms import TransformLike
from .._files.volumes import VolumeLike, read_volume
from .._qa.check import check_deformation
from .._qa.consistency import RegisterBack
from .._qa.inputs import SegmentsLike, TolerancesLike, read_field, read_limits, read_segments
from .._qa.segments import Segment
from .._qa.tolerances import Tolerances
from .._register.guides import Guides
from .._register.measures import landmark_errors
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.landmarks import Landmarks
from .._values.presets import DEFAULT_PRESET, settings_for
from .._values.progress import ProgressCallback, ignore_progress
from .arguments import as_result
from .quality_check import QualityCheck
from .result import Result, changed_labels, contents_of

_ROLES = ("fixed", "moving")
_SAME_ERROR = 0.3  # mm; a field on another grid gives nearly the same mean


def qa(
    result: Result | str | os.PathLike[str] | None = None,
    *,
    fixed: VolumeLike | None = None,
    moving: VolumeLike | None = None,
    field: TransformLike | None = None,
    fixed_landmarks: LandmarksLike | None = None,
    moving_landmarks: LandmarksLike | None = None,
    segments: SegmentsLike | None = None,
    inverse_consistency: bool = False,
    reverse_field: TransformLike | None = None,
    tolerances: TolerancesLike | None = None,
    preset: str | None = None,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    threads: int | None = None,
    progress: ProgressCallback | None = None,
) -> QualityCheck:
    """Checks a result (or its folder), or the `field` of any program between `fixed` and `moving`.

    A result brings its scans and landmarks; give them again only if they have moved. `segments` maps a name to a mask
    of the fixed scan, or to a pair (fixed mask, moving mask). `inverse_consistency` registers the scans in the other
    direction, unless `reverse_field` holds such a registration. `tolerances` is a dictionary or a CSV file. `preset`
    says how to read the scans of a `field`, and how to register them back. `threads` limits that registration,
    which by default takes every core. Bad input raises `InputError`.
    """
    limits = Tolerances.of({} if tolerances is None else read_limits(tolerances))
    if (fixed_landmarks is None) != (moving_landmarks is None):
        raise InputError("Landmarks were given for one scan only; give both the fixed and the moving landmarks.")
    contents = None
    warnings: list[str] = []
    if result is not None:
        if any(given is not None for given in (field, preset, fixed_series, moving_series)):
            raise InputError("A result has its own field, preset and series; leave those out, or leave out the result.")
        result = as_result(result)
        contents = contents_of(result)
        scans = contents.scan("fixed", fixed), contents.scan("moving", moving)
        # The check may run on another computer than the registration did.
        settings = replace(result.settings, backend="auto", threads=threads)
        deformation, inputs = contents.field, dict(contents.record["inputs"])
    elif fixed is None or moving is None or field is None:
        raise InputError("Give a result, or all three of --fixed, --moving and --field.")
    else:
        settings = settings_for(preset or DEFAULT_PRESET, {"threads": threads})
        scans = (
            read_volume(fixed, "fixed image", series=fixed_series),
            read_volume(moving, "moving image", series=moving_series),
        )
        deformation, warnings = read_field(field, *scans, "field")
        inputs = {role: describe_volume(scan) for role, scan in zip(_ROLES, scans, strict=True)}
    inputs["field"] = describe_input(field, deformation.displacement) | {"grid": describe_grid(deformation.grid)}

    landmarks = None
    if fixed_landmarks is not None and moving_landmarks is not None:
        landmarks = read_landmark_pairs(fixed_landmarks, moving_landmarks, *scans, notes=warnings)
        for role, given, read in zip(_ROLES, (fixed_landmarks, moving_landmarks), landmarks, strict=True):
            inputs[f"{role}_landmarks"] = describe_input(given, read.points)
    elif contents and "fixed_landmarks" in inputs and not (landmarks := contents.landmarks(*scans)):
        warnings.append(
            "The landmarks of the run have moved or changed, or this version refuses them; give them with "
            "--fixed-landmarks and --moving-landmarks."
        )
    elif contents and landmarks:
        read_landmark_pairs(*landmarks, *scans, notes=warnings)
        warnings += _rereading_warnings(contents, landmarks)

    masks = read_segments({} if segments is None else segments, scans, warnings)
    if contents and masks:
        masks = _with_their_scans(masks, contents)
    for segment in masks:
        for role, mask in zip(_ROLES, (segment.fixed, segment.moving), strict=True):
            if mask is not None:
                inputs[f"{role}_segment: {segment.name}"] = describe_volume(mask)

    reverse: Deformation | RegisterBack | None = None
    if reverse_field is not None:
        reverse, notes = read_field(reverse_field, scans[1], scans[0], "reverse field")
        warnings += notes
        inputs["reverse_field"] = describe_input(reverse_field, reverse.displacement) | {
            "grid": describe_grid(reverse.grid)
        }
    elif inverse_consistency:
        reverse = _as_the_run(contents, warnings) if contents else RegisterBack()

    check = check_deformation(
        *scans,
        deformation,
        landmarks=landmarks,
        segments=masks,
        reverse=reverse,
        tolerances=limits,
        settings=settings,
        run=contents.record if contents else None,
        changed=changed_labels(contents) if contents else None,
        progress=progress or ignore_progress,
    )
    check = replace(check, warnings=(*warnings, *check.warnings))
    return QualityCheck(check, inputs, contents.record if contents else None)


def _rereading_warnings(contents: Contents, landmarks: tuple[Landmarks, Landmarks]) -> list[str]:
    now = float(landmark_errors(contents.deformation, *landmarks).mean())
    if abs(now - (then := contents.record["measures"].get("landmark_error_mean_mm", now))) <= _SAME_ERROR:
        return []
    return [
        f"The landmarks of the run are read otherwise than by the version that made it: their mean error is {now:.2f} "
        f"mm, where the result records {then:.2f} mm."
    ]


def _with_their_scans(segments: list[Segment], contents: Contents) -> list[Segment]:
    record, misplaced = contents.record, misplaced_in(contents)
    return [
        Segment(
            each.name,
            as_registered(each.fixed, record, "fixed", misplaced),
            each.moving and as_registered(each.moving, record, "moving", misplaced),
        )
        for each in segments
    ]


def _as_the_run(contents: Contents, warnings: list[str]) -> RegisterBack:
    inputs, masks = contents.record["inputs"], {}
    for role in ("fixed_mask", "moving_mask"):
        if role in inputs:
            with suppress(InputError):
                masks[role] = contents.scan(role)
    if left_out := [role for role in inputs if role.endswith(("_mask", "_map")) and role not in masks]:
        names = " and ".join(role.replace("_", " ") for role in left_out)
        warnings.append(f"The registration in the other direction ran without the {names} of this result.")
    return RegisterBack(Guides(**masks), "initial_transform" in inputs)  # type: ignore[arg-type]
