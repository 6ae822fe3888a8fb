"""How values become colours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from matplotlib.cm import ScalarMappable

# A colour means here what it means in Slicer's views.
FOLD_COLOUR = "#ffe600"  # yellow: far from every colour of the Jacobian's blue-to-red scale


@dataclass(frozen=True)
class Scale:
    """A Matplotlib colour map from `low` to `high`. NaN is transparent."""

    label: str
    low: float
    high: float
    colours: str = "gray"
    is_jacobian: bool = False  # logarithmic, with its own colour at and below 0

    def mappable(self) -> ScalarMappable:
        from matplotlib import cm, colormaps, colors

        colour_map = colormaps[self.colours]
        if self.is_jacobian:
            return cm.ScalarMappable(colors.LogNorm(self.low, self.high), colour_map.with_extremes(under=FOLD_COLOUR))
        return cm.ScalarMappable(colors.Normalize(self.low, self.high), colour_map)

    def rgba(self, values: np.ndarray) -> np.ndarray:
        if self.is_jacobian:  # only a fold may fall below the scale
            values = np.where(values <= 0, self.low / 2, np.maximum(values, 1.001 * self.low))
        return self.mappable().to_rgba(np.ma.masked_invalid(values))


def jacobian_scale(greatest: float = 2.0) -> Scale:
    """Blue where tissue shrinks to 1 / `greatest`, white at 1, red where it grows to `greatest`."""
    return Scale("Jacobian", 1 / greatest, greatest, "RdBu_r", is_jacobian=True)


def size_scale(label: str, greatest: float) -> Scale:
    return Scale(label, 0.0, max(greatest, 1e-6), "viridis")


CT = Scale("HU", -1000.0, 400.0)
DIFFERENCE = Scale("Moving − fixed (HU)", -400.0, 400.0, "PuOr_r")


def brightness(hu: np.ndarray) -> np.ndarray:
    """From 0 to 1. NaN is black."""
    return np.clip((np.nan_to_num(hu, nan=CT.low) - CT.low) / (CT.high - CT.low), 0, 1)


def in_two_colours(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    """RGB: the first in magenta and the second in green, which add up to grey. Both are in HU."""
    # The root lifts the faint vessels, which are what there is to compare in a lung.
    return np.stack([brightness(hu) ** 0.7 for hu in (fixed, moving, fixed)], axis=-1)
