"""Measures held against tolerances."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .tolerances import Tolerances

STATUSES = OUTSIDE, WITHIN, NOT_MEASURED = "outside tolerance", "within tolerance", "not measured"


@dataclass(frozen=True)
class Finding:
    """One row of the table. `value_text` and `limit_text` are ready to show."""

    measure: str  # the name of its tolerance
    segment: str | None
    title: str
    status: str
    value: float | None
    limit: float | None
    value_text: str
    limit_text: str
    detail: str
    region: str | None = None  # for a finding by region, its name


def finding_of(
    tolerances: Tolerances, measure: str, title: str, value: float | None, detail: str, segment: str | None = None
) -> Finding:
    limit = getattr(tolerances, measure)
    unit = {"mm": " mm", "hu": " HU", "percent": " %"}.get(measure.rpartition("_")[2], "")
    decimals = 0 if measure == "folded_cells" else 1 if unit in (" HU", " %") or measure.startswith("local") else 2
    is_least = measure in ("dice", "coverage_percent")
    status = NOT_MEASURED
    if value is not None and limit is not None:
        status = WITHIN if (value >= limit if is_least else value <= limit) else OUTSIDE
        while status == OUTSIDE and round(value, decimals) == round(limit, decimals) and decimals < 6:
            decimals += 1  # or the table would say that 0.80 is less than 0.80
    limit_text = "" if limit is None else f"{'at least' if is_least else 'at most'} {limit:,.{decimals}f}{unit}"
    value_text = "" if value is None else f"{value:,.{decimals}f}{unit}"
    return Finding(measure, segment, title, status, value, limit, value_text, limit_text, detail)


def judge(measures: dict[str, Any], tolerances: Tolerances) -> Iterator[Finding]:
    finding = partial(finding_of, tolerances)
    landmarks, detail = measures["landmarks"], "No landmarks were given."
    if landmarks:
        detail = f"{landmarks['count']} pairs; {_spread(landmarks)}; "
        detail += (
            f"snapped to voxels {landmarks['snapped_mean_mm']:.2f} mm; {landmarks['before_mean_mm']:.2f} mm before."
        )
    yield finding("landmark_error_mm", "Mean landmark error", landmarks and landmarks["mean_mm"], detail)

    trip, detail = measures["inverse_consistency"], "It needs a registration in the other direction."
    if trip and trip["mean_mm"] is not None:
        way = "a new registration by DensityMatching" if trip["registered_here"] else "the given reverse field"
        detail = f"In the body, back by {way}; {_spread(trip)}."
    consistency = finding("inverse_consistency_mm", "Mean inverse consistency", trip and trip["mean_mm"], detail)
    if consistency.status == WITHIN and trip["by_construction"]:
        why = "The method is symmetric, so a wrong map agrees with its reverse too: this is no evidence of accuracy."
        consistency = replace(consistency, status=NOT_MEASURED, detail=f"{detail} {why}")
    yield consistency

    for row in measures["segments"]:
        name, detail = row["name"], "The field carries none of it onto the fixed scan."
        volumes = f"{row['fixed_ml']:,.1f} ml in the fixed scan, {row['carried_ml']:,.1f} ml carried."
        yield finding("dice", f"Dice: {name}", row["dice"], volumes, name)
        if row["hausdorff95_mm"] is not None:
            detail = f"95 % Hausdorff distance {row['hausdorff95_mm']:.2f} mm."
        yield finding("mean_distance_mm", f"Mean distance to agreement: {name}", row["mean_distance_mm"], detail, name)
    if not measures["segments"]:
        yield finding("dice", "Dice", None, "No paired segments were given.")
        yield finding("mean_distance_mm", "Mean distance to agreement", None, "No paired segments were given.")

    body, folded, detail = measures["jacobian"][0], None, "The field reaches no part of the body."
    if body["min"] is not None:
        folded = body["folded_cells"]
        detail = f"Jacobian {_signed(body['min'], 2)} to {_signed(body['max'], 2)}; "
        detail += f"{measures['folded_cells_in_field'] - folded:,} folded cells outside the body."
    yield finding("folded_cells", "Folded cells in the body", folded, detail)

    ratio, other = measures["readings"]["ratio"], measures["readings"]["best_other_reading"]
    detail = "Residual as given, over the lowest under another reading (RAS, reversed, in voxels)."
    if ratio is None:
        detail = "The field leads out of the moving scan."
    elif ratio > tolerances.reading_ratio:
        detail = f"The field fits the scans better with {other}."
    yield finding("reading_ratio", "Axes, signs and units", ratio, detail)

    residual = measures["residual"]
    detail = "Mean absolute difference in the body"
    if residual["before_hu"] is not None:
        detail += f"; {residual['before_hu']:.1f} HU before"
    if residual["lung_bias_hu"] is not None:
        detail += f". Signed mean in the lungs {_signed(residual['lung_bias_hu'])} HU, "
        detail += f"or {_signed(residual['lung_bias_mass_conserved_hu'])} HU with mass conserved"
    yield finding("residual_hu", "Residual density error", residual["after_hu"], detail + ".")

    mass = measures["lung_mass"]
    change, detail = mass["change_percent"], "No lungs were found where the scans overlap."
    if change is not None:
        detail = f"The field maps the lungs onto {'more' if change > 0 else 'less'} mass. Found in each scan alone: "
        detail += ", ".join(f"{role} {mass[f'{role}_g'] or 0:,.4g} g" for role in ("fixed", "moving")) + "."
    yield finding("lung_mass_percent", "Change of lung mass", None if change is None else abs(change), detail)

    coverage = measures["coverage"]
    detail = "Share of the body that lies within the field and lands in the moving scan"
    detail += "." if coverage["lungs_percent"] is None else f"; of the lungs, {coverage['lungs_percent']:.1f} %."
    yield finding("coverage_percent", "Coverage", coverage["body_percent"], detail)
    yield from judge_regions(measures["automatic"], tolerances)


def judge_regions(automatic: dict[str, Any], tolerances: Tolerances) -> Iterator[Finding]:
    """What the automatic landmarks say."""
    where, detail = automatic["mean_is_over"], "Too few features could be matched in the two scans."
    if automatic["mean_mm"] is not None:
        detail = (
            f"Over the {automatic['boldest_count']:,} boldest points, with {automatic['allowance_mm']:.1f} mm added "
        )
        detail += (
            f"in quadrature for what matching cannot see. All {automatic['mean_count']:,} landmarks, as they are: "
        )
        detail += f"mean {automatic['mean_mm']:.2f}, {_spread(automatic)}."
    yield finding_of(
        tolerances, "automatic_error_mm", f"Mean automatic landmark error, {where}", automatic["estimate_mm"], detail
    )
    for row in automatic["regions"]:
        detail = f"{row['count']:,} automatic landmarks, which check {row['checked_percent']:.0f} % of it"
        if row["local_error_mm"] is None:
            detail += ": too few to judge by."
        else:
            detail += "" if row["mean_mm"] is None else f"; mean error {row['mean_mm']:.2f} mm"
            detail += f"; worst at {_position(row)}."
            if spot := row["blind_spot"]:
                detail += f" Nothing could be checked in {spot['volume_ml']:,.0f} ml around {_position(spot)}."
        found = finding_of(tolerances, row["measure"], f"Local error: {row['region']}", row["local_error_mm"], detail)
        yield replace(found, region=row["region"])


def _position(place: dict[str, Any]) -> str:
    return f"LPS ({', '.join(_signed(value) for value in place['position_lps_mm'])}) mm"


def _spread(distances: dict[str, Any]) -> str:
    sd = "" if distances["sd_mm"] is None else f"SD {distances['sd_mm']:.2f}, "
    return f"{sd}95th percentile {distances['p95_mm']:.2f}, maximum {distances['max_mm']:.2f} mm"


def _signed(value: float, decimals: int = 0) -> str:
    return f"{round(value, decimals) + 0:.{decimals}f}".replace("-", "−")


def headline(findings: Sequence[Finding]) -> str:
    outside, within, unknown = (sum(each.status == status for each in findings) for status in STATUSES)
    return f"{outside} finding{'s' * (outside != 1)} outside tolerance, {within} within, {unknown} not measured."
