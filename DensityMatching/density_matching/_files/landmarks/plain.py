"""Landmark files without column names: those of elastix, DIR-Lab and POPI."""

import re
from pathlib import Path

import numpy as np

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..tables import DELIMITERS, Row, split_rows
from ..text import is_number
from .coordinates import COMMENT, Coordinates, System, values_in

_ELASTIX_HEADER = re.compile(r"\s*(?:(point|index)\s+)?(\d{1,12})[ \t]*(?:\n|$)", re.IGNORECASE)
_ADD_HEADER = "add a first row x_lps_mm,y_lps_mm,z_lps_mm (or x_ras_mm and so on, or i,j,k for indices from 0)"


def parse_plain(text: str, path: Path, grid: Grid) -> Coordinates:
    name = str(path)
    text = COMMENT.sub("", text)
    if header := _ELASTIX_HEADER.match(text):
        rows = _rows("\n" * header[0].count("\n") + text[header.end() :], name)
        if len(rows) != int(header[2]):
            raise InputError(f"{name} announces {header[2]} points but holds {len(rows)}; correct the count.")
        # Without the word, elastix reads indices.
        system = System.LPS if (header[1] or "").lower() == "point" else System.INDEX
        return Coordinates(values_in(rows, range(3), name), system)
    values = values_in(_rows(text, name), range(3), name)
    is_text = path.suffix.lower() == ".txt"
    if is_text and (values >= 1).all() and ((values % 1 == 0).all() or "_xyz" in path.stem.lower()):
        return Coordinates(values - 1, System.INDEX)  # DIR-Lab counts from 1
    could_be_indices = len(values) and np.all((values >= 0) & (values <= max(grid.shape)))
    if could_be_indices and path.suffix.lower() != ".pts":
        raise InputError(f"{name} does not say whether it holds millimetres or voxel indices; {_ADD_HEADER}.")
    return Coordinates(values, System.LPS)


def _rows(text: str, name: str) -> list[Row]:
    """Rows of three cells, under the delimiter that makes three numbers of the first."""
    if not text.strip():
        return []
    first = text.strip().partition("\n")[0].replace('"', "")
    for delimiter in DELIMITERS:
        start = next(split_rows(first, delimiter, name), Row(1, ()))
        if len(start.cells) == 3 and sum(map(is_number, start.cells)) >= 2:
            rows = list(split_rows(text, delimiter, name))
            for row in rows:
                if len(row.cells) > 3:
                    raise InputError(f"{name} has more than three values on line {row.line}; correct that line.")
            return rows
    raise InputError(f"{name} has neither three numbers a line nor a header that names the coordinates; {_ADD_HEADER}.")
