"""Landmarks in a table whose header names the coordinates."""

import re
from collections.abc import Sequence

import numpy as np

from ..._values.errors import InputError
from ..geometry import MILLIMETRES
from ..tables import Row, Table, column_key
from .coordinates import COMMENT, Coordinates, System, values_in

_AXES = {"xyz": None, "lps": System.LPS, "ras": System.RAS, "ijk": System.INDEX}
_SYSTEM_WORDS = {"lps": System.LPS, "ras": System.RAS}
_INDEX_WORDS = {"voxel", "voxels", "vox", "index", "indices", "pixel", "pixels", "px", "ijk"}
_FILLERS = {"pos", "position", "coord", "coordinate", "world", "in"}
_QUALIFIERS = {*_SYSTEM_WORDS, *MILLIMETRES, *_INDEX_WORDS, *_FILLERS}
_UNIT_COLUMNS = ("unit", "units")
_SYSTEM_COLUMNS = ("coordinate_system", "coordinatesystem", "system", "space")
_SYNONYMS = {"millimeter": "mm", "millimetre": "mm", "centimeter": "cm", "centimetre": "cm"}
_SUMMARIES = {"total", "sum", "mean", "average", "median", "sd", "min", "max"}
_LABELS = ("label", "name", "landmark", "point", "id", "landmark_id", "point_id", "number", "no")


def names_coordinates(keys: Sequence[str]) -> bool:
    letters = {_letter(key) for key in keys}
    return any(set(axes) <= letters for axes in _AXES)


def parse_table(table: Table) -> Coordinates:
    letters = [_letter(key) for key in table.keys]
    axes = next(axes for axes in _AXES if set(axes) <= set(letters))
    for letter in axes:
        if letters.count(letter) > 1:
            raise InputError(f"{table.name} has more than one column for {letter}; keep one set of coordinates.")
    columns = [letters.index(letter) for letter in axes]
    words = [set(table.keys[column].split("_")) for column in columns]
    rows = [row for row in table.rows if not COMMENT.match(row.cells[0]) or any(row.cells[1:])]
    in_cells = _stated(table, rows, _UNIT_COLUMNS, set(MILLIMETRES))
    in_cells |= _stated(table, rows, _SYSTEM_COLUMNS, set(_SYSTEM_WORDS))
    words = [each | in_cells for each in words]
    if (placed := table.column("defined")) is not None:
        for row in rows:
            if row.cells[placed] == "0":
                raise InputError(f"{table.name} has a point on line {row.line} that is not placed; place or remove it.")
    label = table.column(*_LABELS)
    labels = () if label is None else [row.cells[label] for row in rows]
    for row in rows:
        if column_key(row.cells[label or 0]) in _SUMMARIES:
            raise InputError(f"{table.name} has a summary row on line {row.line}, which is not a point; remove it.")
    system = _system(table, _AXES[axes], set().union(*words))
    values = values_in(rows, columns, table.name)
    return Coordinates(values if system is System.INDEX else values * _scales(table, words), system, labels)


def _letter(key: str) -> str:
    """What is left of a heading without its system and unit: "x" for "x_lps_mm"."""
    return "_".join(word for word in key.split("_") if word not in _QUALIFIERS)


def _stated(table: Table, rows: Sequence[Row], headings: Sequence[str], known: set[str]) -> set[str]:
    """The words in a column of units or of systems. One that is not known must not pass for millimetres or LPS."""
    if (column := table.column(*headings)) is None:
        return set()
    words: set[str] = set()
    for row in rows:
        own = {_SYNONYMS.get(word.removesuffix("s"), word) for word in column_key(row.cells[column]).split("_")}
        if row.cells[column] and not (own <= _QUALIFIERS and own & (known | _INDEX_WORDS)):
            raise InputError(
                f'{table.name} has the {table.header[column]} "{row.cells[column]}" on line {row.line}; '
                f"write one of {', '.join(sorted(known))}, or remove that column."
            )
        words |= own
    return words


def _system(table: Table, implied: System | None, words: set[str]) -> System:
    if implied is None and not words & set(_SYSTEM_WORDS):
        title = set(column_key(table.title).split("_"))
        # A title such as "Voxel size 2 mm" says nothing of the coordinates.
        is_physical = (words | title) & {*_SYSTEM_WORDS, *MILLIMETRES}
        words = words | (title - _INDEX_WORDS if is_physical else title)
    if implied is not System.INDEX and words & _INDEX_WORDS:
        raise InputError(
            f"{table.name} holds voxel indices but does not say how they are counted; "
            "head the columns i, j and k for column, row and slice counted from 0."
        )
    systems = {system for word, system in _SYSTEM_WORDS.items() if word in words} | ({implied} if implied else set())
    if len(systems) > 1:
        raise InputError(f"{table.name} names more than one coordinate system; head the columns x_lps_mm and so on.")
    return systems.pop() if systems else System.LPS


def _scales(table: Table, words: Sequence[set[str]]) -> list[float]:
    """Millimetres per unit for each column. One that names no unit has that of the others, or of the title."""
    stated = [each & set(MILLIMETRES) for each in words]
    common = set().union(*stated) or set(re.findall(r"\b[mc]m\b", table.title.casefold())) or {"mm"}
    units = [each or common for each in stated]
    if np.any([len(each) > 1 for each in units]):
        raise InputError(f"{table.name} names more than one unit; head the columns x_lps_mm and so on.")
    return [MILLIMETRES[next(iter(each))] for each in units]
