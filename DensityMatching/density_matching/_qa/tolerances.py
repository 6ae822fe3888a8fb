"""The limits that findings are held to. This module imports no numerical library, so that `--help` is quick."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from .._values.errors import InputError

_GREATEST = {"dice": 1.0, "coverage_percent": 100.0}


@dataclass(frozen=True, kw_only=True)
class Tolerances:
    """Dice and coverage are the least allowed, all others the most. None follows from the scans."""

    landmark_error_mm: float | None = None  # the largest voxel edge
    inverse_consistency_mm: float | None = None  # the largest voxel edge
    mean_distance_mm: float = 3.0
    dice: float = 0.8
    folded_cells: float = 0
    residual_hu: float | None = None  # the residual before registration, or after a rigid one
    reading_ratio: float = 1.05
    lung_mass_percent: float | None = None  # 10, or more where the scans' own lungs differ
    coverage_percent: float | None = None  # 90, or less where the scans themselves share less
    automatic_error_mm: float | None = None  # the largest voxel edge, and at least 2
    local_error_mm: float | None = None  # in lung and bone: 4.5, or more on coarse scans
    local_soft_error_mm: float | None = None  # in soft tissue: 7.5, likewise

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if value is None and field.default is None:
                continue
            greatest = _GREATEST.get(name, math.inf)
            is_number = not isinstance(value, bool) and isinstance(value, numbers.Real) and math.isfinite(value)
            if not (is_number and 0 <= value <= greatest):
                allowed = f"from 0 to {greatest:g}" if name in _GREATEST else "of 0 or more"
                raise InputError(f"The tolerance {name} must be a number {allowed}, not {value!r}.")
            object.__setattr__(self, name, float(value))

    def filled_in(self, defaults: Mapping[str, Any]) -> Tolerances:
        return replace(self, **{name: limit for name, limit in defaults.items() if getattr(self, name) is None})

    @classmethod
    def of(cls, limits: Mapping[str, Any]) -> Tolerances:
        for name in limits:
            if name not in NAMES:
                raise InputError(f'"{name}" is not a tolerance; use one of {", ".join(NAMES)}.')
        return cls(**limits)


NAMES = tuple(field.name for field in fields(Tolerances))
