"""`density_matching.apply` and `density_matching.export_dicom`."""

from pathlib import Path
from typing import Literal

from .._apply.belonging import check_input
from .._apply.dose import dose_grid
from .._apply.inputs import read_input
from .._apply.job import DOSE_METHODS, carried, carried_dose, check_dose_method
from .._apply.outputs import Writer
from .._apply.route import Route
from .._apply.sides import Side
from .._files.access import PathLike
from .._files.landmarks import LandmarksLike
from .._files.output import check_file, staged_file
from .._files.rt.dose import Ancestry
from .._files.rt.registration import write_registration
from .._files.volumes import VolumeLike
from .._values.errors import InputError
from .._values.progress import ProgressCallback, ignore_progress
from .arguments import as_result
from .carried import Carried
from .result import Result, contents_of


def apply(
    result: Result | PathLike,
    input: VolumeLike | LandmarksLike,
    *,
    to: Literal["fixed", "moving"],
    output: PathLike | None = None,
    overwrite: bool = False,
    kind: str | None = None,
    dose_method: str | None = None,
    grid: VolumeLike | None = None,
    outside: float | None = None,
    series: str | None = None,
    fixed: VolumeLike | None = None,
    moving: VolumeLike | None = None,
    ignore_references: bool = False,
    progress: ProgressCallback | None = None,
) -> Carried:
    """Carries something that lies on one scan of a result `to` the other, and writes it to `output` if that is given.

    `input` is a path, a SimpleITK image or (n, 3) points in LPS; "FILE::NAME" chooses among a file's regions. `kind` is
    "image", "labels", "dose" or "points", and by default follows from the input. `dose_method` is "direct", the
    default, or "energy-mass". `grid` is a volume of the target scan whose grid the output takes. `outside` fills what
    an image does not cover. `fixed` and `moving` are the registered scans, if they have been moved. An input that
    belongs to another scan raises `InputError`, unless `ignore_references` is set.
    """
    contents = contents_of(as_result(result))
    route = Route(contents.deformation, to, progress or ignore_progress)
    sides = {"fixed": Side(contents, "fixed", fixed), "moving": Side(contents, "moving", moving)}
    source, target = sides[route.source], sides[route.target]
    method = dose_method or "direct"
    check_dose_method(method)
    given = read_input(input, source, kind or ("dose" if dose_method else None), series)
    for flag, value, kinds in (
        ("--dose-method", dose_method, ["dose"]),
        ("--outside", outside, ["image"]),
        ("--grid", grid, ["image", "labels", "dose"]),
    ):
        if value is not None and given.kind not in kinds:
            raise InputError(f"{given.name} is carried as {given.kind}, so {flag} has no effect; leave it out.")
    advice = f"carry it with --to {route.source}, or pass --ignore-references"
    warnings = [*given.notes, *([] if ignore_references else check_input(given, source, target, advice))]
    ancestry = None
    if given.kind == "dose":
        scope = given.rt_dose.scope if given.rt_dose else None
        ancestry = Ancestry([given.rt_dose], scope, f"Deformed by {DOSE_METHODS[method]}")
    if output is not None:
        check_file(Path(output), overwrite)
        Writer(Path(output), given.kind, target, ancestry)

    chosen = None if grid is None else target.grid_of(grid)
    if given.kind == "dose" and given.grid:
        _, outcome = carried_dose(given, route, chosen or dose_grid(given.grid, route, target.grid), source, method)
    else:
        outcome = carried(given, route, chosen or target.grid, source, outside)
    done = Carried(
        given.kind,
        outcome.content,
        target,
        [f"Carried {outcome.what} from {source.name} to {target.name}", *outcome.details],
        outcome.measures | route.measures,
        [*warnings, *outcome.warnings, *route.warnings],
        ancestry,
    )
    if output is not None:
        done.save(output, overwrite=overwrite)
    return done


def export_dicom(
    result: Result | PathLike,
    output: PathLike,
    *,
    overwrite: bool = False,
    fixed: VolumeLike | None = None,
    moving: VolumeLike | None = None,
) -> tuple[str, ...]:
    """Writes a Deformable Spatial Registration object for a result of two DICOM series, and returns any warnings.

    The series are read again for their headers; give `fixed` and `moving` if they have been moved. SlicerRT loads
    the object the opposite way to the standard, so invert its transform there.
    """
    contents = contents_of(as_result(result))
    check_file(Path(output), overwrite)
    sides = (Side(contents, "fixed", fixed), Side(contents, "moving", moving))
    first, second = (side.dicom("A DICOM registration") for side in sides)
    with staged_file(Path(output), overwrite) as path:
        return tuple(write_registration(contents.field, first, second, path))
