"""Points as a file lists them, before they are placed in the patient."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..geometry import RAS_TO_LPS
from ..tables import Row
from ..text import parse_numbers

# A spreadsheet's #DIV/0! or #N/A is a lost value, not a comment.
COMMENT = re.compile(r'(?m)^[ \t]*"?(//|#(?!N/A|[A-Z/0]+[!?])).*')


class System(Enum):
    LPS = auto()
    RAS = auto()
    INDEX = auto()  # column, row and slice, from 0


@dataclass(frozen=True)
class Coordinates:
    values: NDArray[np.float64]  # (count, 3)
    system: System
    labels: Sequence[str] = ()

    def to_lps(self, grid: Grid) -> NDArray[np.float64]:
        if self.system is System.INDEX:
            return grid.to_points(self.values[:, ::-1])
        return self.values * RAS_TO_LPS if self.system is System.RAS else self.values


def values_in(rows: Sequence[Row], columns: Sequence[int], name: str) -> NDArray[np.float64]:
    """The numbers in three columns."""
    for row in rows:
        if len(row.cells) <= max(columns):
            raise InputError(f"{name} has fewer than three coordinates on line {row.line}; complete or remove it.")
    cells = [(row.line, row.cells[column]) for row in rows for column in columns]
    return np.reshape(parse_numbers(cells, name), (-1, 3))
