"""Between Slicer's matrices and the engine's grids."""

from typing import Any

import numpy as np
import slicer
import vtk
from numpy.typing import NDArray

from density_matching._host import Grid

FLIP = np.array([-1.0, -1.0, 1.0])  # RAS to LPS, and back
FLIP_MATRIX = np.diag([*FLIP, 1.0])

Matrix = NDArray[np.float64]


def matrix_from(getter: Any) -> Matrix:
    """What a method such as `GetIJKToRASMatrix` writes into its argument."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def steps_and_origin(ijk_to_ras: Matrix) -> tuple[Matrix, Matrix]:
    """As in `Grid`: row `a` is the LPS step along array axis `a`."""
    return ijk_to_ras[:3, 2::-1].T * FLIP, ijk_to_ras[:3, 3] * FLIP


def upright_grid(shape: tuple[int, ...], steps: Matrix, origin: Matrix) -> Grid:
    """The grid that keeps the rows and the plane of the slices, and has its axes at right angles."""
    axes, lengths = np.linalg.qr(steps[::-1].T)
    along = np.diag(lengths)
    return Grid.of(shape, np.abs(along)[::-1], origin, (axes * np.sign(along)).T[::-1])


def ijk_to_ras_of(grid: Grid) -> Matrix:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = (grid.steps * FLIP)[::-1].T, FLIP * grid.origin
    return matrix
