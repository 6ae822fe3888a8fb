"""Reading one set of landmarks from whatever the user has."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.landmarks import Landmarks
from ..._values.volume import Volume
from .. import limits
from ..geometry import RESAMPLED
from ..tables import find_table, table_text
from .coordinates import Coordinates, System
from .misreadings import probe_of, spread_over
from .plain import is_title, parse_plain, starts_with_numbers
from .slicer import is_fcsv, parse_fcsv, parse_markups
from .spreadsheet import names_coordinates, parse_table

LandmarksLike = str | os.PathLike[str] | ArrayLike | Landmarks

_FEWEST_TO_TELL = 3  # points; one or two are often typed in whole millimetres


def read_landmarks(
    given: LandmarksLike, scan: Volume | Grid, role: str = "landmarks", notes: list[str] | None = None
) -> Landmarks:
    """Checked points from a file or an (n, 3) array in LPS. Voxel indices in a file refer to `scan` as stored.

    Warnings, which name no file, are added to `notes`.
    """
    grid = scan.grid if isinstance(scan, Volume) else scan
    if isinstance(given, Landmarks):
        name, listed = given.name, Coordinates(_as_points(given.points, given.name), System.LPS, given.labels)
    elif isinstance(given, str | os.PathLike):
        name, listed = str(Path(given)), _parse(Path(given), grid)
    else:
        name, listed = f"the {role}", Coordinates(_as_points(given, f"the {role}"), System.LPS)
    count = len(listed.values)
    if count == 0:
        raise InputError(f"There are no points in {name}; give at least one.")
    if count > limits.MAX_LANDMARKS:
        raise InputError(f"There are {count:,} points in {name}; give at most {limits.MAX_LANDMARKS:,}.")
    if not (finite := np.isfinite(listed.values).all(axis=1)).all():
        raise InputError(f"Point {np.argmin(finite) + 1} of {name} is not finite; correct or remove it.")
    resampled = isinstance(scan, Volume) and any(RESAMPLED in note for note in scan.source.notes)
    if resampled and listed.system is System.INDEX:
        raise InputError(f"{name} holds voxel indices, but its scan had to be {RESAMPLED}; give points in millimetres.")
    notes = [] if notes is None else notes
    if listed.is_bare and _could_be_indices(listed.values, scan):
        advice = "head the columns x_lps_mm and so on, or i, j and k for voxel indices from 0"
        if count >= _FEWEST_TO_TELL and not probe_of(scan).in_body(listed.values[spread_over(count)]).all():
            raise InputError(f"{name} has only whole numbers, which may be millimetres or voxel indices; {advice}.")
        notes.append(f"The {role} were read as millimetres, but could be voxel indices; {advice}.")
    if listed.is_assumed and re.search(r"(?<![^\W_])(RAS|ras)(?![^\W_])", Path(name).name):
        notes.append(
            f"The {role} were read as LPS, though their file's name has RAS in it; "
            "if they are RAS, head the columns x_ras_mm and so on."
        )
    labels = tuple(label or str(number) for number, label in enumerate(listed.labels or [""] * count, 1))
    return Landmarks(listed.to_lps(grid), labels, name)


def states_its_system(given: LandmarksLike, grid: Grid) -> bool:
    """Whether the user has said how the points are meant. An array has no way to."""
    if isinstance(given, str | os.PathLike):
        return not _parse(Path(given), grid).is_assumed
    return isinstance(given, Landmarks)


def _parse(path: Path, grid: Grid) -> Coordinates:
    # Digits and separators are the same in every code page, so only labels can suffer.
    text, name = table_text(path, names_coordinates, lenient=True), str(path)
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        return parse_markups(text, name)
    if is_fcsv(text) or path.suffix.lower() == ".fcsv":
        return parse_fcsv(text, name)
    table = None if starts_with_numbers(text, name) else find_table(text, name, names_coordinates)
    # A title such as "x = right, y = anterior, z = superior" may pass for a header under another delimiter.
    return parse_table(table, path) if table and not is_title(table) else parse_plain(text, path, grid)


def _could_be_indices(values: np.ndarray, scan: Volume | Grid) -> bool:
    """Whether whole numbers name voxels of the body, in either order, and other places than as millimetres."""
    if (values % 1).any() or values.min() < 0:
        return False
    probe, few = probe_of(scan), values[spread_over(len(values))]
    readings = [probe.grid.to_points(np.maximum(indices - 0.6, 0)) for indices in (few[:, ::-1], few)]  # from 0 or 1
    is_same = np.allclose(probe.grid.to_points(few[:, ::-1]), few, atol=0.01)
    return not is_same and any(probe.in_body(points).mean() >= 0.9 for points in readings)


def _as_points(given: object, name: str) -> np.ndarray:
    try:
        points = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot take {name} as points; give a path or an (n, 3) array in LPS millimetres.") from error
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise InputError(f"The shape of {name} is {points.shape}; give an (n, 3) array in LPS millimetres.")
    return points.reshape(-1, 3)
