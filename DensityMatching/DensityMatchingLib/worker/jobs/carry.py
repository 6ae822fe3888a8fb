"""Carrying a node's content to the other scan, and adding up dose over a breath."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from density_matching._host import (
    Deformation,
    Grid,
    InputError,
    Landmarks,
    Progress,
    ProgressCallback,
    Settings,
    Volume,
    part_of,
)
from density_matching._host.carrying import (
    DOSE_METHODS,
    Route,
    calibrate,
    carry_image,
    carry_labels,
    carry_points,
    dose_grid,
    enclosing,
    grid_from,
    interpolate_dose,
    transfer_dose,
)

from ..masks import Masks, cropped

LOST_ENERGY = 0.005  # a greater share gets a warning


@dataclass
class _Notes:
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measures: dict[str, Any] = field(default_factory=dict)

    def with_content(self, content: Any) -> dict[str, Any]:
        if "inverse_residual_max_mm" in self.measures:
            mean, worst = (self.measures[f"inverse_residual_{which}_mm"] for which in ("mean", "max"))
            self.summary.append(f"Residual of the inverse: mean {mean:.4f} mm, maximum {worst:.4f} mm")
        else:
            self.summary.append("No inverse was needed.")
        return {"content": content, **vars(self)}


def carry(
    progress: ProgressCallback,
    kind: str,
    content: Any,
    deformation: Deformation,
    to: str,
    grids: dict[str, Grid],
    names: dict[str, str],
    registered: dict[str, Any],
    segment_names: list[str],
    dose_method: str | None,
    source_scan: Volume | None,
    settings: Settings,
) -> dict[str, Any]:
    """`grids`, `names` and `registered`, which has the grids as a result records them, go by role."""
    span = [0.0, 1.0]  # of the whole work, for the segment at hand
    route = Route(deformation, to, lambda report: part_of(progress, span[0], span[1])(report))
    notes, grid = _Notes(), grids[to]
    for role, recorded in registered.items():
        _check_unmoved(names[role], recorded, grids[role])
    _check_overlap(content, grids[route.source], names[route.source], notes)
    carried: Any
    if kind == "points":
        carried = carry_points(content, route)
    elif kind == "segments":
        parts = []
        for number, (name, mask) in enumerate(zip(segment_names, content, strict=True)):
            span[:] = number / len(content), (number + 1) / len(content)
            parts.append(_carry_segment(name, mask, route, grid, notes))
        carried = Masks(grid, tuple(parts))
    elif kind == "labels":
        carried = carry_labels(content, route, grid)
        notes.warnings += [_vanished(f"Label {each:g}") for each in np.setdiff1d(content.array, carried.array) if each]
    elif kind == "image":
        carried = carry_image(content, route, grid)
    else:
        carried = _carry_dose(content, route, dose_grid(content.grid, route, grid), source_scan, settings, notes)
        notes.summary += [
            f"Dose by {DOSE_METHODS[str(dose_method)]}",
            f"Maximum dose: {content.array.max():.4g} before, {carried.array.max():.4g} after",
        ]
        if "energy_before" in notes.measures:
            before, after = notes.measures["energy_before"], notes.measures["energy_after"]
            notes.summary.append(f"Deposited energy, in J if the dose is in Gy: {before:.4g} before, {after:.4g} after")
    notes.measures |= route.measures
    notes.warnings += route.warnings
    return notes.with_content(carried)


def sum_dose(
    progress: ProgressCallback,
    shares: dict[str, float],
    doses: dict[str, Volume] | Volume,
    deformations: dict[str, Deformation],
    scans: dict[str, Volume],
    reference: Grid,
    registered: dict[str, Any],
    reference_phase: str,
    dose_method: str,
    settings: Settings,
) -> dict[str, Any]:
    """All go by phase. One dose stands still while the phases move through it. Only energy-and-mass needs `scans`."""
    by_phase, notes = doses if isinstance(doses, dict) else dict.fromkeys(shares, doses), _Notes()
    for phase, seen in [(reference_phase, reference), *((phase, scan.grid) for phase, scan in scans.items())]:
        _check_unmoved(f"Phase {phase}", registered[phase], seen)
    landings = []
    for phase in shares:
        progress(Progress("Finding where the dose lands", 0.0))
        _check_overlap(by_phase[phase], reference, "the scans", notes)
        landings.append(dose_grid(by_phase[phase].grid, Route(deformations[phase], "fixed"), reference))
    grid = enclosing(landings)
    total, residuals = np.zeros(grid.shape), []
    for number, (phase, share) in enumerate(shares.items()):
        part, own = part_of(progress, number / len(shares), (number + 1) / len(shares), f"Phase {phase}: "), _Notes()
        route = Route(deformations[phase], "fixed", part)
        total += share * _carry_dose(by_phase[phase], route, grid, scans.get(phase), settings, own).array
        notes.warnings += [f"Phase {phase}: {warning}" for warning in own.warnings + route.warnings]
        residuals += [route.measures] if route.measures else []
    notes.measures["weights"] = shares
    for name, combine in (("inverse_residual_mean_mm", np.mean), ("inverse_residual_max_mm", np.max)):
        if residuals:
            notes.measures[name] = float(combine([each[name] for each in residuals]))  # type: ignore[operator]
    notes.summary += [
        f"Dose by {DOSE_METHODS[dose_method]}",
        "Weights: " + ", ".join(f"{phase}: {share:.3g}" for phase, share in shares.items()),
        f"Maximum dose: {total.max():.4g}",
    ]
    return notes.with_content(Volume(total.astype(np.float32), grid))


def _carry_dose(
    dose: Volume, route: Route, grid: Grid, scan: Volume | None, settings: Settings, notes: _Notes
) -> Volume:
    """With the source scan, by energy and mass."""
    if not np.isfinite(dose.array).all():
        raise InputError(f"{dose.source.name} has values that are not numbers; select a dose.")
    if padding := dose.source.padding_range:  # what a tilted or warped volume does not cover
        dose = dose.with_array(np.where(dose.array == padding[0], 0, dose.array))
    if scan is None:
        return interpolate_dose(dose, route, grid)
    transfer = transfer_dose(dose, scan.with_array(calibrate(scan, settings).density()), route, grid)
    before, after = transfer.energy_before, transfer.energy_after
    notes.measures |= {"energy_before": before, "energy_after": after}
    if abs(before - after) > LOST_ENERGY * abs(before):
        notes.warnings.append(f"{100 * (1 - after / before):.1f} % of the energy lands beyond the output's grid.")
    return transfer.dose


def _carry_segment(name: str, mask: Volume | None, route: Route, grid: Grid, notes: _Notes) -> Volume | None:
    if mask is None:
        return None
    carried = cropped(carry_labels(mask, route, grid.cropped(route.landing_box(mask.grid, grid))))
    before, after = (np.count_nonzero(m.array) * m.grid.voxel_volume / 1000 if m else 0 for m in (mask, carried))
    notes.summary.append(f"{name}: {before:.2f} ml before, {after:.2f} ml after")
    if carried is None:
        notes.warnings.append(_vanished(name))
    return carried


def _check_unmoved(name: str, recorded: dict[str, Any], seen: Grid) -> None:
    if not grid_from(recorded).is_close_to(seen):
        raise InputError(f"{name} has been moved or resampled since the registration; undo that, or register again.")


def _vanished(name: str) -> str:
    return f"“{name}” is empty once carried: it lands beyond the scan, or is thinner than its voxels."


def _check_overlap(content: Any, scan: Grid, scan_name: str, notes: _Notes) -> None:
    if isinstance(content, Landmarks):
        name, inside = content.name, scan.contains(content.points)
        if not inside.all():
            notes.warnings.append(
                f"{np.count_nonzero(~inside)} of the {inside.size} points lie outside {scan_name}, "
                "where the map only continues its edge."
            )
    elif isinstance(content, Volume):
        thinned = content.grid.cropped([slice(None, None, -(-count // 32)) for count in content.grid.shape])
        name, inside = content.source.name, np.append(scan.contains(thinned.points()), thinned.contains(scan.centre))
    else:
        return
    if not inside.any():
        raise InputError(f"{name} lies wholly outside {scan_name}; is it of another scan?")
