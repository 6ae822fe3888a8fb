"""Reading one set of landmarks from whatever the user has."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.landmarks import Landmarks
from ..._values.volume import Volume
from .. import limits
from ..geometry import RESAMPLED
from ..tables import find_table
from ..text import read_text
from .coordinates import Coordinates, System
from .plain import parse_plain
from .slicer import is_fcsv, parse_fcsv, parse_markups
from .spreadsheet import names_coordinates, parse_table

LandmarksLike = str | os.PathLike[str] | ArrayLike | Landmarks


def read_landmarks(given: LandmarksLike, scan: Volume | Grid, role: str = "landmarks") -> Landmarks:
    """Checked points from a file or an (n, 3) array in LPS. Voxel indices in a file refer to `scan` as stored."""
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
    labels = tuple(label or str(number) for number, label in enumerate(listed.labels or [""] * count, 1))
    return Landmarks(listed.to_lps(grid), labels, name)


def _parse(path: Path, grid: Grid) -> Coordinates:
    # Digits and separators are the same in every code page, so only labels can suffer.
    text, name = read_text(path, lenient=True), str(path)
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        return parse_markups(text, name)
    if is_fcsv(text) or path.suffix.lower() == ".fcsv":
        return parse_fcsv(text, name)
    table = find_table(text, name, names_coordinates)
    return parse_table(table) if table else parse_plain(text, path, grid)


def _as_points(given: object, name: str) -> np.ndarray:
    try:
        points = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot take {name} as points; give a path or an (n, 3) array in LPS millimetres.") from error
    if points.size and (points.ndim != 2 or points.shape[1] != 3):
        raise InputError(f"The shape of {name} is {points.shape}; give an (n, 3) array in LPS millimetres.")
    return points.reshape(-1, 3)
