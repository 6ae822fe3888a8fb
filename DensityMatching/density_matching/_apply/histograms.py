"""Cumulative dose-volume histograms. Their bands are the histograms of the lower and the upper dose."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._values.volume import Volume
from .bands import Band

MOST_SAMPLES = 400_000  # of one structure; a share is then right to about 0.1 %
LEVELS = 200  # at least
COVERED = (98, 95, 50, 2)  # per cent of the volume, as in D98
SIDES = ("", "_lower", "_upper")


@dataclass(frozen=True, eq=False)
class Histogram:
    """`percent` and each of `metrics` hold the dose's own, then the lower and the upper one if there is a band."""

    name: str
    millilitres: float
    doses: NDArray[np.float64]
    percent: NDArray[np.float64]  # (1 or 3, len(doses)): of the volume that gets at least that dose
    metrics: dict[str, list[float]]

    @property
    def row(self) -> dict[str, Any]:
        sides = {
            key + side: each for key, all_ in self.metrics.items() for side, each in zip(SIDES, all_, strict=False)
        }
        return {"structure": self.name, "volume_ml": self.millilitres, **sides}

    @property
    def curves(self) -> dict[str, NDArray[np.float64]]:
        sides = zip(SIDES, self.percent, strict=False)
        return {"dose": self.doses, **{f"volume_percent{side}": curve for side, curve in sides}}


def histograms_of(
    masks: Iterable[tuple[str, Volume | None]], dose: Volume, band: Band | None, notes: list[str]
) -> list[Histogram]:
    """The masks lie on the dose's scan, on any grid."""
    volumes: Sequence[Volume] = [dose, dose.with_array(band.lower), dose.with_array(band.upper)] if band else [dose]
    levels, found = _levels(float(volumes[-1].array.max())), []
    for name, mask in masks:
        if mask is None or not (count := np.count_nonzero(mask.array)):
            notes.append(f'"{name}" is empty, so it has no histogram.')
            continue
        points = _spread_through(mask, min(dose.grid.spacing))
        if (beyond := 1 - dose.grid.contains(points).mean()) > 0.005:
            notes.append(f'{100 * beyond:.0f} % of "{name}" lies beyond the dose\'s grid, and counts as getting none.')
        values = np.sort([volume.sample(points) for volume in volumes])
        percent = np.array([100 - 100 * np.searchsorted(each, levels) / len(points) for each in values])
        metrics = {"mean": values.mean(axis=1, dtype=np.float64).tolist()}
        metrics |= {f"d{share}": np.percentile(values, 100 - share, axis=1).tolist() for share in COVERED}
        found.append(Histogram(name, float(count * mask.grid.voxel_volume / 1000), levels, percent, metrics))
    return found


def _levels(highest: float) -> NDArray[np.float64]:
    """Round steps from 0 to beyond the highest dose, so that V20 and its like are rows of the table."""
    wanted = (highest if highest > 0 else 1) / LEVELS
    decade = 10.0 ** math.floor(math.log10(wanted))
    step = decade * max(each for each in (1, 2, 5) if each == 1 or each * decade <= wanted)
    return np.round(step * np.arange(int(max(highest, 0) / step) + 2), 12)


def _spread_through(mask: Volume, finest: float) -> NDArray[np.float64]:
    """Points for equal volumes. A voxel is cut into parts no larger than the dose's, or is left out by lot."""
    voxels = np.flatnonzero(mask.array)
    parts = np.clip(np.ceil(np.array(mask.grid.spacing) / finest - 0.01), 1, 4).astype(int)
    if len(voxels) > (most := MOST_SAMPLES // int(parts.prod())):
        voxels = np.random.default_rng(0).choice(voxels, most, replace=False)
    offsets = (np.indices(parts).reshape(3, -1).T + 0.5) / parts - 0.5
    indices = np.column_stack(np.unravel_index(voxels, mask.grid.shape))
    return mask.grid.to_points(indices[:, None] + offsets).reshape(-1, 3)
