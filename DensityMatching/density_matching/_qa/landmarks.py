"""Landmark error."""

from typing import Any

import numpy as np

from .._register.measures import landmark_errors
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .statistics import distances_in_brief


def measure_landmarks(field: Deformation, fixed: Landmarks, moving: Landmarks, moving_grid: Grid) -> dict[str, Any]:
    """The snapped mean puts both ends on the nearest voxel of the moving scan, as papers on DIR-Lab do."""
    if len(fixed) != len(moving) or not len(fixed):
        raise InputError(
            f"There are {len(fixed)} points in {fixed.name} and {len(moving)} in {moving.name}; "
            "list the same landmarks in both, in the same order."
        )
    errors = landmark_errors(field, fixed, moving)
    before = np.linalg.norm(fixed.points - moving.points, axis=1)
    mapped = field.map_points(fixed.points)
    ours, theirs = (np.floor(moving_grid.to_indices(points) + 0.5) for points in (mapped, moving.points))
    points = [
        {
            "label": label,
            "position_lps_mm": fixed.points[row].tolist(),
            "before_mm": float(before[row]),
            "error_mm": float(errors[row]),
            "error_lps_mm": (mapped[row] - moving.points[row]).tolist(),
        }
        for row, label in enumerate(fixed.labels)
    ]
    return {
        "count": len(points),
        **distances_in_brief(errors),
        "snapped_mean_mm": float(np.linalg.norm((ours - theirs) @ moving_grid.steps, axis=1).mean()),
        "before_mean_mm": float(before.mean()),
        "points": points,
    }
