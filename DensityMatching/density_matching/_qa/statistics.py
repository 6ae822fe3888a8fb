"""Plain numbers for tables and JSON. None stands where there is nothing to measure."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def mean_of(values: NDArray[Any]) -> float | None:
    return float(values.mean(dtype=np.float64)) if values.size else None


def sd_of(values: NDArray[Any]) -> float | None:
    return float(values.std(ddof=1, dtype=np.float64)) if values.size > 1 else None


def distances_in_brief(distances: NDArray[Any]) -> dict[str, Any]:
    return {
        "mean_mm": mean_of(distances),
        "sd_mm": sd_of(distances),
        "p95_mm": float(np.percentile(distances, 95)) if distances.size else None,
        "max_mm": float(distances.max()) if distances.size else None,
    }
