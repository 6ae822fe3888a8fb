"""Points as a file lists them, before they are placed in the patient."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..geometry import MILLIMETRES, RAS_TO_LPS
from ..tables import Row
from ..text import parse_numbers
from ..units import split_unit

# A spreadsheet's #DIV/0! or #N/A is a lost value, not a comment.
COMMENT = re.compile(r'(?m)^[ \t]*"?(//|#(?!N/A|[A-Z/0]+[!?])).*')
ADD_HEADER = "add a first row x_lps_mm,y_lps_mm,z_lps_mm (or x_ras_mm and so on, or i,j,k for indices from 0)"


class System(Enum):
    LPS = auto()
    RAS = auto()
    INDEX = auto()  # column, row and slice, from 0


@dataclass(frozen=True)
class Coordinates:
    values: NDArray[np.float64]  # (count, 3)
    system: System
    labels: Sequence[str] = ()
    is_assumed: bool = False  # the file names no system
    is_bare: bool = False  # nor a unit, so that whole numbers may be indices

    def to_lps(self, grid: Grid) -> NDArray[np.float64]:
        if self.system is System.INDEX:
            return grid.to_points(self.values[:, ::-1])
        return self.values * RAS_TO_LPS if self.system is System.RAS else self.values


def is_named_as_dir_lab(path: Path) -> bool:
    return path.suffix.lower() == ".txt" and "_xyz" in path.stem.lower()


def values_in(
    rows: Sequence[Row], columns: Sequence[int], name: str, *, with_units: bool = False
) -> NDArray[np.float64]:
    """The numbers in three columns. `with_units` passes over a unit of length after each."""
    for row in rows:
        if len(row.cells) <= max(columns):
            raise InputError(f"{name} has fewer than three coordinates on line {row.line}; complete or remove it.")
    cells = [(row.line, row.cells[column]) for row in rows for column in columns]
    if with_units:
        cells = [
            (line, number if unit in MILLIMETRES else text)
            for line, text in cells
            for number, unit in [split_unit(text)]
        ]
    return np.reshape(parse_numbers(cells, name), (-1, 3))
