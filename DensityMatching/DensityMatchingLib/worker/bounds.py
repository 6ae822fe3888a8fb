"""The bound on a map's error, as the slice views show it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from density_matching._host import Grid, Volume

MISSED, FEATURELESS, CHANGED, UNCOVERED = REASONS = (1, 2, 3, 4)  # as in error_bound_reasons.seg.nrrd


@dataclass(frozen=True)
class Spread:
    """What the legend says."""

    wide: float = 5.0  # mm, from which on a reason is given
    shares: tuple[tuple[int, float], ...] = ()  # reasons with their per cent of the body, the largest first


@dataclass(frozen=True, eq=False)
class BoundImages:
    millimetres: Volume  # NaN outside the body
    reasons: Volume  # one of REASONS, or 0
    spread: Spread

    def as_companions(self) -> dict[str, Any]:
        return {"error_bound": self.millimetres, "error_bound_reasons": self.reasons, "spread": self.spread}


def bound_images(bound: Volume, reasons: Volume, wide: float, body: NDArray[np.bool_], grid: Grid) -> BoundImages:
    """From the check's lattice to the `grid` of `body`."""
    from density_matching._host.checking import bound_on, labels_on  # Slicer's process must not load these

    millimetres, labels = bound_on(bound, grid).array, labels_on(reasons, grid).array
    millimetres[~body] = np.nan
    labels[~body | (labels > max(REASONS))] = 0
    percent = 100 * np.bincount(labels[body], minlength=max(REASONS) + 1) / max(int(body.sum()), 1)
    shares = sorted(((key, float(percent[key])) for key in REASONS if percent[key]), key=lambda pair: -pair[1])
    return BoundImages(Volume(millimetres, grid), Volume(labels, grid), Spread(wide, tuple(shares)))
