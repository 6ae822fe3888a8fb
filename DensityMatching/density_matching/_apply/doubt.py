"""What the map's error means for something that was carried, in numbers and in words."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._values.grid import Grid
from .._values.volume import Volume
from .bands import Band
from .bounds import ErrorBound
from .histograms import Histogram, histograms_of
from .route import Route
from .surfaces import Surface, painted, surfaces_of

RELEVANT = 0.1  # of the highest dose; the summary leaves out what gets less

Masks = Iterable[tuple[str, Volume | None]]


@dataclass(frozen=True, eq=False)
class Doubt:
    """With `missing`, which says why there is no bound, it can still hold histograms without bands."""

    lines: list[str] = field(default_factory=list)
    measures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    missing: str = ""
    grid: Grid | None = None  # of the surfaces
    surfaces: Sequence[Surface] = ()
    band: Band | None = None
    histograms: Sequence[Histogram] = ()

    @classmethod
    def without(cls, reason: str) -> "Doubt":
        return cls([f"No uncertainty is given. {reason}"], {"missing": reason}, missing=reason)

    def volume(self, off_surface: float = 0.0) -> Volume | None:
        """The dose's uncertainty, or the bound on the surfaces."""
        if self.band:
            return self.band.uncertainty
        return painted(self.surfaces, self.grid, off_surface) if self.grid else None


def doubt_of_segments(masks: Masks, grid: Grid, route: Route, bound: ErrorBound) -> Doubt:
    surfaces = surfaces_of(masks, grid, route, bound)
    rows = [surface.row for surface in surfaces]
    lines = [f"Error on the surface, by {bound.origin}:"] + [
        "  {segment}: median {median_mm:.1f} mm, 95th percentile {p95_mm:.1f}, maximum {max_mm:.1f}".format(**row)
        for row in rows
        if row["max_mm"] is not None
    ]
    measures = {"bound": bound.origin, "surfaces": rows}
    return Doubt(lines, measures, _failures({"": bound}), grid=grid, surfaces=surfaces)


def doubt_of_dose(
    dose: Volume, band: Band | str, bounds: Mapping[str, ErrorBound], structures: Masks, unit: str
) -> Doubt:
    """In place of a `band` stands the reason why there is none. `bounds` go by phase, or by "" for a single map."""
    known = None if isinstance(band, str) else band
    start = Doubt.without(band) if isinstance(band, str) else _of_band(band, bounds, unit)
    lines, warnings = [*start.lines], [*start.warnings]
    histograms = histograms_of(structures, dose, known, warnings)
    decimals = _decimals(dose)
    for each in histograms:
        mean, most, hottest = (_with_band(each.metrics[key], unit, decimals) for key in ("mean", "d95", "d2"))
        lines.append(f"  {each.name}: mean {mean}, D95 {most}, D2 {hottest}")
    if histograms and not known:
        warnings.append("The histograms have no bands, as there is no bound on the map's error.")
    measures = start.measures | {"unit": unit.strip() or None, "structures": [each.row for each in histograms]}
    return Doubt(lines, measures, warnings, start.missing, band=known, histograms=histograms)


def _of_band(band: Band, bounds: Mapping[str, ErrorBound], unit: str) -> Doubt:
    dose = np.abs(band.dose.array)
    median, most, worst = np.percentile(band.uncertainty.array[dose >= RELEVANT * dose.max()], (50, 95, 100)).tolist()
    origin = " and ".join(dict.fromkeys(each.origin for each in bounds.values())) or "no bound, as no map was used"
    shown = [f"{value:.{_decimals(band.dose)}f}" for value in (median, most, worst)]
    line = (
        f"Dose uncertainty, by {origin}: median {shown[0]}{unit}, 95th percentile {shown[1]}, maximum {shown[2]}, "
        f"where the dose is at least {100 * RELEVANT:g} % of its maximum"
    )
    return Doubt([line], {"bound": origin, "median": median, "p95": most, "max": worst}, _failures(bounds))


def _failures(bounds: Mapping[str, ErrorBound]) -> list[str]:
    failed = [phase for phase, bound in bounds.items() if bound.has_failed]
    which = f"the map of phase {', '.join(failed)}" if any(failed) else "the map"
    return [f"The check of {which} has a finding outside tolerance; see where before you rely on this."] * bool(failed)


def _decimals(dose: Volume) -> int:
    """Those that give the highest dose four digits, so that what is left of rounding reads as 0."""
    highest = max(abs(float(dose.array.min())), abs(float(dose.array.max())))
    return max(3 - math.floor(math.log10(highest)), 0) if 0 < highest < math.inf else 0


def _with_band(values: Sequence[float], unit: str, decimals: int) -> str:
    dose, *band = (f"{round(value, decimals) + 0.0:.{decimals}f}" for value in values)
    return dose + unit + (f" ({band[0]} to {band[1]})" if band else "")
