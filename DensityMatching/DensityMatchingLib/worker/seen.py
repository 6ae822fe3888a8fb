"""Volumes that Slicer shows sheared or warped. The worker resamples them, so that the window never waits for it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from density_matching._host import Deformation, Grid, Volume

from . import kept


@dataclass(frozen=True, eq=False)
class Distorted:
    """Job functions never meet one: they get the `Volume` that it stands for."""

    stored: Volume
    to_stored: Deformation  # from a point as it is seen to the point of `stored`
    grid: Grid  # covers the volume as it is seen
    is_mask: bool

    def as_seen(self) -> Volume:
        source = self.stored.source
        if self.is_mask:
            return replace(self.to_stored.warp(self.stored, self.grid, nearest=True), source=source)
        # Just below every real value: it looks like air, and the engine can tell it from air.
        padding = float(np.floor(np.min(self.stored.array, where=np.isfinite(self.stored.array), initial=0))) - 1
        seen = self.to_stored.warp(self.stored, self.grid, outside=padding)
        return replace(seen, source=replace(source, padding_range=(padding, padding)))


@dataclass(frozen=True, eq=False)
class Union:
    """Several masks as one, on `grid`. Job functions get a `Volume`."""

    masks: tuple[Volume | Distorted, ...]
    grid: Grid
    name: str

    def as_seen(self) -> Volume:
        inside = np.zeros(self.grid.shape, dtype=np.uint8)
        for part in self.masks:
            mask: Volume = resolved(part)
            corners = self.grid.to_indices(mask.grid.corners())
            low = np.maximum(np.floor(corners.min(axis=0)), 0).astype(int)
            high = np.minimum(np.ceil(corners.max(axis=0)) + 1, self.grid.shape).astype(int)
            if np.all(low < high):
                box = tuple(map(slice, low, high))
                inside[box] |= mask.resampled(self.grid.cropped(box), nearest=True).array != 0
        union = Volume(inside, self.grid)
        return replace(union, source=replace(union.source, name=self.name))


def resolved(value: Any) -> Any:
    """`value` with plain volumes in it, through any dicts and lists."""
    if isinstance(value, Distorted | Union):
        return value.as_seen()
    if isinstance(value, kept.Kept):
        if value.value is not None:
            kept.values[value.name] = resolved(value.value)
        return kept.values[value.name]
    if isinstance(value, dict):
        return {key: resolved(item) for key, item in value.items()}
    if isinstance(value, list):
        return [resolved(item) for item in value]
    return value
