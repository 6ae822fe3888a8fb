"""Whether the field would fit the scans better under another convention.

Breathing is mostly along S, so a field with RAS and LPS confused still improves the match, and folds nowhere.
What gives it away is that undoing the mistake improves the match further.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._files.geometry import RAS_TO_LPS
from .comparison import Comparison

SAMPLES = 40_000
NOISE_HU = 5.0  # keeps the ratio near 1 for scans that are nearly equal


def measure_readings(comparison: Comparison) -> dict[str, Any]:
    """`ratio` is the residual of the field as given over that of the other reading that fits best."""
    voxels = np.argwhere(comparison.body)
    voxels = voxels[np.random.default_rng(0).integers(len(voxels), size=SAMPLES)] if len(voxels) > SAMPLES else voxels
    points, fixed = comparison.grid.to_points(voxels), comparison.density[tuple(voxels.T)]

    def residuals(displacement: NDArray[np.float64]) -> NDArray[np.float32]:
        return 1000 * np.abs(comparison.moving_at(points + displacement) - fixed)

    given = comparison.field.map_points(points) - points
    ours, ratios = residuals(given), {}
    for name, displacement in _other_readings(comparison, points, given):
        theirs = residuals(displacement)
        shared = np.isfinite(ours) & np.isfinite(theirs)
        if np.count_nonzero(shared) > 0.2 * np.count_nonzero(np.isfinite(ours)):
            ratios[name] = float((ours[shared].mean() + NOISE_HU) / (theirs[shared].mean() + NOISE_HU))
    best = max(ratios, key=ratios.__getitem__, default=None)
    return {"ratio": ratios[best] if best else None, "best_other_reading": best}


def _other_readings(
    comparison: Comparison, points: NDArray[np.float64], given: NDArray[np.float64]
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    field = comparison.field
    at_turned = field.map_points(points * RAS_TO_LPS) - points * RAS_TO_LPS
    yield "its vectors read as RAS, not LPS", given * RAS_TO_LPS
    yield "its grid read as RAS, not LPS", at_turned
    yield "its grid and its vectors read as RAS, not LPS", at_turned * RAS_TO_LPS
    yield "its direction reversed, from moving to fixed", -given
    yield "its direction reversed and its vectors read as RAS", -given * RAS_TO_LPS
    for axis, letter in enumerate("LP"):
        yield f"its {letter} component negated", given * np.where(np.arange(3) == axis, -1, 1)
    yield "its components in the order z, y, x", given[:, ::-1]
    # A field that is too smooth also gains by a slight enlargement, so only a clear factor is tried.
    if np.abs(np.log(field.grid.spacing)).max() > np.log(1.5):
        yield "its vectors read as voxels, not millimetres", given @ field.grid.steps[::-1]
