"""A cycle in a few lines."""

from typing import Any

MOST_POINTS = 5


def summary_of(record: dict[str, Any]) -> list[str]:
    phases, breath = record["phases"], record["ventilation"]
    moving = [phase for phase in phases if phase["label"] != record["reference"]]
    volumes, masses = ([phase[name] for phase in phases] for name in ("lung_volume_ml", "lung_mass_g"))
    lines = [
        f"Phases: {', '.join(phase['label'] for phase in phases)}",
        f"Reference: {record['reference']}"
        + (f" (full inhale is {breath['inhale']}, full exhale {breath['exhale']})" if breath else ""),
        f"Lungs: {min(volumes):,.0f} to {max(volumes):,.0f} ml, {min(masses):,.0f} to {max(masses):,.0f} g"
        if max(volumes) >= 100
        else f"Lungs: {min(volumes):.3g} to {max(volumes):.3g} ml, {min(masses):.3g} to {max(masses):.3g} g",
    ]
    if "landmark_error_mean_mm" in moving[0]:
        errors = {phase["label"]: phase["landmark_error_mean_mm"] for phase in moving}
        worst = max(errors, key=errors.__getitem__)
        lines.append(
            f"Landmark error: mean {sum(errors.values()) / len(errors):.2f} mm, {errors[worst]:.2f} mm in {worst}"
        )
    lines.append(f"Folded voxels: {sum(phase['folded_voxels'] for phase in moving):,}")
    lines += _checks(record)
    points = sorted(record["points"], key=lambda point: -point["amplitude_mm"])
    lines += [_motion(f"Point {point['name']}", point) for point in points[:MOST_POINTS]]
    if len(points) > MOST_POINTS:
        lines.append(f"{len(points) - MOST_POINTS:,} more points move less")
    for segment in record["segments"]:
        lines.append(f"{_motion(segment['name'], segment)}; ITV {segment['itv_volume_ml']:.4g} ml")
    if breath:
        whole, *parts = breath["regions"]
        shares = [
            f", {part['share_of_ventilation_percent']:.0f} % {part['region']}"
            for part in parts
            if part["share_of_ventilation_percent"] is not None and part["region"] in ("right lung", "left lung")
        ]
        lines.append(f"Ventilation (a surrogate): {whole['volume_change_ml']:.4g} ml a breath{''.join(shares)}")
    return lines


def failed_phases(record: dict[str, Any]) -> list[str]:
    return [label for label, each in record.get("verdicts", {}).items() if each and each["outside_tolerance"]]


def _checks(record: dict[str, Any]) -> list[str]:
    """Every phase that fails, or else the one with the poorest level. Earlier versions checked none."""
    verdicts = record.get("verdicts", {})
    graded = {label: each["level"] for label, each in verdicts.items() if each and each["level"] is not None}
    lines = [f"Quick check of {label}: {verdicts[label]['sentence']}" for label in failed_phases(record)]
    if graded and not lines:
        poorest = max(graded, key=graded.__getitem__)
        lines = [f"Quick check, at its poorest in {poorest}: {verdicts[poorest]['sentence']}"]
    if unchecked := [label for label in verdicts if label not in graded]:
        lines.append(f"Not checked: {', '.join(unchecked)}")
    return lines


def _motion(name: str, entry: dict[str, Any]) -> str:
    across, through, along = entry["extent_lps_mm"]
    return (
        f"{name} moves {entry['amplitude_mm']:.1f} mm "
        f"({across:.1f} left-right, {through:.1f} front-back, {along:.1f} head-foot)"
    )
