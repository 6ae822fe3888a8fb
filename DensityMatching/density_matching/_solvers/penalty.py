"""f, the price of changing volume."""

from typing import Any

import numpy as np

from .._backends.protocol import Array
from .._values.settings import Settings


def penalty_of(density: Array, settings: Settings, xp: Any = np) -> Array:
    """f for densities with water at 1."""
    if settings.penalty == "constant":
        return xp.full_like(density, settings.sigma)
    # The logistic, written with tanh, which cannot overflow.
    rise = 0.5 + 0.5 * xp.tanh((1000 * density - (1000 + settings.threshold)) / (2 * settings.width))
    return settings.sigma * (settings.lung_penalty + (settings.tissue_penalty - settings.lung_penalty) * rise)
