"""Landmarks in a table whose header names the coordinates."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..geometry import MILLIMETRES
from ..tables import Row, Table, column_key
from ..units import split_unit, unit_named
from .coordinates import COMMENT, Coordinates, System, is_named_as_dir_lab, values_in
from .remarks import Remarks, read_remarks

_AXES = {"xyz": None, "lps": System.LPS, "ras": System.RAS, "ijk": System.INDEX}
_SYSTEM_WORDS = {"lps": System.LPS, "ras": System.RAS}
_INDEX_WORDS = {"voxel", "voxels", "vox", "index", "indices", "pixel", "pixels", "px", "ijk", "idx"}
_FILLERS = {"pos", "position", "coord", "coordinate", "world", "in"}
_QUALIFIERS = {*_SYSTEM_WORDS, *MILLIMETRES, *_INDEX_WORDS, *_FILLERS}
_SYSTEM_COLUMNS = ("coordinate_system", "coordinatesystem", "system", "space", "coordinates", "frame", "orientation")
_SUMMARIES = {"total", "sum", "mean", "average", "median", "sd", "min", "max"}
_LABELS = ("label", "name", "landmark", "point", "id", "landmark_id", "point_id", "number", "no")
# As in "# spacing (z, y, x): 2.5 1 1", whose axes are not the columns.
_ABOUT_THE_SCAN = re.compile(
    r"(?i)(size|spacing|shape|origin|offset|dim|dimension|resolution)s?([\W\d_]+(in|[mc]m|[xyzijk])\b)+(?=[\W_]*\d)"
)
_NAME_THE_COLUMNS = "head the columns x_lps_mm and so on, or i, j and k for indices from 0"


def names_coordinates(keys: Sequence[str]) -> bool:
    letters = {_letter(key) for key in keys}
    return any(set(axes) <= letters for axes in _AXES)


def coordinate_headings(line: str) -> tuple[str, ...] | None:
    """The three headings in a comment such as "# columns: x y z", whatever parts them."""
    line = _ABOUT_THE_SCAN.sub("", line[:1000])
    words = re.split(r"[\s,;|:=]+", re.sub(r"(?<=\b\w)\s*[(\[](\w+)[)\]]", r"_\1", line))
    for axes in _AXES:
        headings = tuple(word for word in words if _letter(column_key(word)) in set(axes))
        if sorted(_letter(column_key(word)) for word in headings) == sorted(axes):
            return headings
    return None


def parse_table(table: Table, path: Path) -> Coordinates:
    letters = [_letter(key) for key in table.keys]
    axes = next(axes for axes in _AXES if set(axes) <= set(letters))
    for letter in axes:
        if letters.count(letter) > 1:
            raise InputError(f"{table.name} has more than one column for {letter}; keep one set of coordinates.")
    columns = [letters.index(letter) for letter in axes]
    comments = {row for row in table.rows if COMMENT.match(row.cells[0]) and not any(row.cells[1:])}
    rows = [row for row in table.rows if row not in comments]
    remarks = read_remarks(
        "\n".join([table.title, *(row.cells[0] for row in table.rows if row in comments)]), table.name
    )
    labels = _labels(table, rows)
    values = values_in(rows, columns, table.name, with_units=True)
    words = [_words(f"{table.header[column]} {table.units[column]}") for column in columns]
    in_cells = _stated(table, rows, table.unit_column(), set(MILLIMETRES))
    in_cells |= _stated(table, rows, _system_column(table), set(_SYSTEM_WORDS))
    words = [each | in_cells for each in words]
    every = set().union(*words, (split_unit(row.cells[column])[1] or "" for row in rows for column in columns))
    is_physical = bool(every & {*_SYSTEM_WORDS, *MILLIMETRES}) or axes in _SYSTEM_WORDS
    if (first := _first_index(values, axes, every, is_physical, remarks, path)) is not None:
        return Coordinates(values - first, System.INDEX, labels)
    system = _system(table, {_AXES[axes], *(_SYSTEM_WORDS.get(word) for word in every)}, remarks)
    # A column that names no unit has that of the others, or of the title.
    stated = [each & set(MILLIMETRES) for each in words]
    units = [each or set().union(*stated) or set(remarks.units) for each in stated]
    return Coordinates(
        scaled(values, rows, columns, units, table.name),
        system or System.LPS,
        labels,
        is_assumed=system is None,
        is_bare=not (is_physical or remarks.are_physical),
    )


def scaled(
    values: NDArray[np.float64], rows: Sequence[Row], columns: Sequence[int], units: Sequence[set[str]], name: str
) -> NDArray[np.float64]:
    """In millimetres. A cell without a unit has that of its column or, failing that, of the other cells."""
    own = [[split_unit(row.cells[column])[1] for column in columns] for row in rows]
    in_cells = {unit for row in own for unit in row if unit}
    scales = np.empty_like(values)
    for axis, stated in enumerate(units):
        cells = [row[axis] for row in own]
        default = stated or in_cells or {"mm"}
        if len(default) > 1 and not all(cells):
            raise InputError(f"{name} names more than one unit; {_NAME_THE_COLUMNS}.")
        scales[:, axis] = [MILLIMETRES[unit or min(default)] for unit in cells]
    return values * scales


def _first_index(
    values: NDArray[np.float64], axes: str, words: set[str], is_physical: bool, remarks: Remarks, path: Path
) -> int | None:
    """The number of the first voxel if the values are indices. What the columns say counts before any remark."""
    is_dir_lab = is_named_as_dir_lab(path) and bool((values >= 1).all())
    if axes == "ijk" or words & _INDEX_WORDS:
        if is_physical:
            raise InputError(f"{path} names more than one coordinate system; {_NAME_THE_COLUMNS}.")
    elif is_physical or not (is_dir_lab or remarks.are_indices):
        return None
    elif remarks.are_physical:
        if remarks.are_indices and (values % 1 == 0).all():
            raise InputError(f"{path} speaks of both millimetres and voxel indices; {_NAME_THE_COLUMNS}.")
        return None
    if remarks.first_index is not None:
        return remarks.first_index
    if axes == "ijk" or is_dir_lab:
        return int(axes != "ijk")
    raise InputError(
        f"{path} holds voxel indices but does not say how they are counted; "
        "head the columns i, j and k for column, row and slice counted from 0."
    )


def _labels(table: Table, rows: Sequence[Row]) -> list[str]:
    """Also refuses the rows that are no points."""
    placed, label = table.column("defined"), table.column(*_LABELS)
    for row in rows:
        if placed is not None and row.cells[placed] == "0":
            raise InputError(f"{table.name} has a point on line {row.line} that is not placed; place or remove it.")
        if column_key(row.cells[label or 0]) in _SUMMARIES:
            raise InputError(f"{table.name} has a summary row on line {row.line}, which is not a point; remove it.")
    return [] if label is None else [row.cells[label] for row in rows]


def _words(text: str) -> set[str]:
    """With each unit of length as its symbol."""
    return {unit if (unit := unit_named(word) or "") in MILLIMETRES else word for word in column_key(text).split("_")}


def _letter(key: str) -> str:
    """What is left of a heading without its system and unit: "x" for "x_lps_mm"."""
    return "_".join(word for word in key.split("_") if not _words(word) <= _QUALIFIERS)


def _system_column(table: Table) -> int | None:
    """The one that is headed so, or else holds nothing but the name of a system."""
    if (headed := table.column(*_SYSTEM_COLUMNS)) is not None or not table.rows:
        return headed
    columns = enumerate(zip(*(row.cells for row in table.rows), strict=True))
    return next((at for at, cells in columns if set(cells) - {""} in ({"RAS"}, {"LPS"})), None)


def _stated(table: Table, rows: Sequence[Row], column: int | None, known: set[str]) -> set[str]:
    """The words in a column of units or of systems. One that is not known must not pass for millimetres or LPS."""
    if column is None:
        return set()
    words: set[str] = set()
    for row in rows:
        own = _words(
            re.sub(r"(?i)\b(?:(r)ight.(a)nterior|(l)eft.(p)osterior).(s)uperior\b", r"\1\2\3\4\5", row.cells[column])
        )
        if row.cells[column] and not (own <= _QUALIFIERS and own & (known | _INDEX_WORDS)):
            raise InputError(
                f'{table.name} has the {table.header[column]} "{row.cells[column]}" on line {row.line}; '
                f"write one of {', '.join(sorted(known))}, or remove that column."
            )
        words |= own
    return words


def _system(table: Table, in_columns: set[System | None], remarks: Remarks) -> System | None:
    systems = (in_columns | {remarks.system}) - {None}
    if len(systems) > 1:
        raise InputError(f"{table.name} names more than one coordinate system; keep the one that its points are in.")
    return systems.pop() if systems else remarks.stated_system(table.name)
