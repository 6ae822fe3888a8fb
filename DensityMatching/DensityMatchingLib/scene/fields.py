"""Transform nodes as maps from fixed points to moving points."""

from typing import Any

import numpy as np

from density_matching._values.deformation import Deformation
from density_matching._values.errors import InputError
from density_matching._values.grid import Grid

from ..worker.exchange import Steps
from .placement import Placement, is_result
from .reading import quoted, read_transform
from .written_field import chain_of, read_field

REACH = 1000.0  # mm around the scan, over which a linear transform is sampled


def stored_field(transform: Any) -> Any:
    """The grid transform that leads from parent as it is stored; None for any other kind, or once inverted."""
    warp = transform.GetTransformFromParentAs("vtkOrientedGridTransform", False, True)
    return warp if warp and not warp.GetInverseFlag() and warp.GetDisplacementGrid() else None


def read_map(transform: Any, fixed: Grid) -> Steps[Deformation]:
    """With its parents. A grid keeps its own points; any other warp is sampled over the fixed scan."""
    if is_result(transform) and stored_field(transform) is None:
        raise InputError(f"{quoted(transform)} has been inverted or edited since it was computed; run again.")
    if Placement(chain_of(transform)).matrix is None:
        return (yield from read_field(transform, fixed))["field"]
    matrix, grid = np.asarray((yield from read_transform(transform, fixed))), Grid.of(3, REACH, fixed.centre - REACH)
    points = grid.points()
    return Deformation((points @ matrix[:3, :3].T + matrix[:3, 3] - points).astype(np.float32), grid)
