"""Landmark files with three numbers a line: those of elastix, DIR-Lab, POPI and `numpy.savetxt`."""

import re
from pathlib import Path

import numpy as np

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..geometry import MILLIMETRES
from ..tables import DELIMITERS, Row, Table, column_key, split_rows
from ..text import is_number
from ..units import split_unit
from .coordinates import ADD_HEADER, COMMENT, Coordinates, System, is_named_as_dir_lab, values_in
from .remarks import read_remarks
from .spreadsheet import coordinate_headings, parse_table, scaled

_ELASTIX_HEADER = re.compile(r"\s*(?:(point|index)\s+)?(\d{1,12})[ \t]*(?:\n|$)", re.IGNORECASE)
_LOST_VALUE = re.compile(r"(?i)\b(nan|inf)\b|#[A-Z]")
_AXIS = re.compile(r"[a-z]{1,2}|rows?|col(umn)?s?|slices?|.*\b[xyzijk]\b.*|(axis|dim|coord) ?\d|lat|long?|ve?rt")
_MOST_TITLES = 100


def starts_with_numbers(text: str, name: str) -> bool:
    """Whether only comments stand above the first point."""
    return _delimiter(COMMENT.sub("", text).lstrip().partition("\n")[0], name) is not None


def is_title(table: Table) -> bool:
    """Whether the supposed header stands above points that another delimiter parts."""
    return (
        bool(table.rows)
        and not any(table.rows[0].cells[1:])
        and starts_with_numbers(table.rows[0].cells[0], table.name)
    )


def parse_plain(text: str, path: Path, grid: Grid) -> Coordinates:
    name = str(path)
    comments = [found[0] for found in COMMENT.finditer(text)]
    titles, text = _without_titles(COMMENT.sub("", text), name)
    said = "\n".join(comments + titles)
    if header := _ELASTIX_HEADER.match(text):
        rows = _rows("\n" * header[0].count("\n") + text[header.end() :], name)
        if len(rows) != int(header[2]):
            raise InputError(f"{name} announces {header[2]} points but holds {len(rows)}; correct the count.")
        if header[1] or not read_remarks(said, name).are_physical:  # without the word, elastix reads indices
            is_point = (header[1] or "").lower() == "point"
            system = (read_remarks(said, name).system or System.LPS) if is_point else System.INDEX
            return Coordinates(values_in(rows, range(3), name), system)
    else:
        rows = _rows(text, name)
    if headings := next(filter(None, map(coordinate_headings, reversed(comments + titles))), None):
        values_in(rows, range(3), name, with_units=True)  # a table's rows are all as long as its header
        return parse_table(Table(name, headings, tuple(rows), said, ("",) * 3), path)
    if titles and rows and _is_unknown_header(titles[-1]):
        raise InputError(
            f'{name} has the columns "{titles[-1][:80]}", whose order and signs are unknown; {ADD_HEADER}.'
        )
    return _without_headings(rows, said, path, grid)


def _without_headings(rows: list[Row], said: str, path: Path, grid: Grid) -> Coordinates:
    name = str(path)
    remarks, values = read_remarks(said, name), values_in(rows, range(3), name, with_units=True)
    has_units = any(split_unit(cell)[1] in MILLIMETRES for row in rows for cell in row.cells)
    if remarks.are_physical or has_units:
        if remarks.are_indices and not has_units and (values % 1 == 0).all():
            raise InputError(f"{name} speaks of both millimetres and voxel indices; {ADD_HEADER}.")
        values = scaled(values, rows, range(3), [set(remarks.units)] * 3, name)
        system = remarks.stated_system(name)
        return Coordinates(values, system or System.LPS, is_assumed=system is None)
    is_whole = bool((values % 1 == 0).all())
    if remarks.first_index is not None and (remarks.are_indices or is_whole):
        return Coordinates(values - remarks.first_index, System.INDEX)
    if path.suffix.lower() == ".txt" and (values >= 1).all() and (is_whole or is_named_as_dir_lab(path)):
        return Coordinates(values - 1, System.INDEX)  # DIR-Lab counts from 1
    if remarks.are_indices:
        raise InputError(f"{name} holds voxel indices but does not say how they are counted; {ADD_HEADER}.")
    could_be_indices = len(values) and np.all((values >= 0) & (values <= max(grid.shape)))
    if could_be_indices and path.suffix.lower() != ".pts":
        raise InputError(f"{name} does not say whether it holds millimetres or voxel indices; {ADD_HEADER}.")
    return Coordinates(values, System.LPS, is_assumed=True)


def _without_titles(text: str, name: str) -> tuple[list[str], str]:
    """The lines of words above the points, and the text with those lines left empty."""
    lines, titles = text.split("\n", _MOST_TITLES), []
    for at, line in enumerate(lines[:_MOST_TITLES]):
        numbers = sum(map(is_number, re.split(r"[\s,;|]+", line)))
        is_words = bool(re.search(r"[^\W\deE]", line)) or not numbers
        if _ELASTIX_HEADER.match("\n".join(lines[at : at + 2]) if line.strip() else "") or not is_words:
            break
        if _delimiter(line, name) or _LOST_VALUE.search(line):
            break
        if numbers > 2 and len(line.split()) < 5:
            break  # a point with a label
        titles += [line.strip()] if column_key(line) else []
        lines[at] = ""
    rest = "\n".join(lines)
    if titles and not rest.strip():
        raise _no_points(name)
    return titles, rest


def _is_unknown_header(title: str) -> bool:
    cells = [cell for cell in re.split(r"[,;\t|]" if re.search(r"[,;\t|]", title) else r"\s+", title) if cell.strip()]
    return len(cells) == 3 and sum(bool(_AXIS.fullmatch(column_key(cell).replace("_", " "))) for cell in cells) >= 2


def _delimiter(line: str, name: str) -> str | None:
    """That under which a line is three numbers, or two and a slip."""
    for delimiter in DELIMITERS:
        cells = next(split_rows(line.replace('"', ""), delimiter, name), Row(1, ())).cells
        if len(cells) == 3 and sum(is_number(split_unit(cell)[0]) for cell in cells) >= 2:
            return delimiter
    return None


def _rows(text: str, name: str) -> list[Row]:
    if not text.strip():
        return []
    if (delimiter := _delimiter(text.strip().partition("\n")[0], name)) is None:
        raise _no_points(name)
    rows = list(split_rows(text, delimiter, name))
    for row in rows:
        if len(row.cells) > 3:
            raise InputError(f"{name} has more than three values on line {row.line}; correct that line.")
    return rows


def _no_points(name: str) -> InputError:
    return InputError(f"{name} has neither three numbers a line nor a header that names the coordinates; {ADD_HEADER}.")
