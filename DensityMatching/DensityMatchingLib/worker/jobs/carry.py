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
    NOT_ASKED,
    BandSum,
    Doubt,
    ErrorBound,
    Route,
    band_of,
    calibrate,
    carry_image,
    carry_labels,
    carry_points,
    distinct_names,
    dose_grid,
    doubt_of_dose,
    doubt_of_segments,
    enclosing,
    grid_from,
    interpolate_dose,
    masks_of,
    of_label_map,
    transfer_dose,
)

from .. import dose_headers
from ..masks import Masks, cropped
from ..uncertainty import OWN_BOUND, for_the_scene, found_bound, given_bound

LOST_ENERGY = 0.005  # a greater share gets a warning


@dataclass
class _Notes:
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    measures: dict[str, Any] = field(default_factory=dict)
    doubt: dict[str, Any] | None = None
    colours: dict[str, Any] = field(default_factory=dict)  # of the structures

    def add(self, doubt: Doubt) -> None:
        self.summary += doubt.lines
        self.warnings += doubt.warnings
        self.measures["uncertainty"], self.doubt = doubt.measures, for_the_scene(doubt)

    def structures(self, wanted: dict[str, Any]) -> list[tuple[str, Volume | None]]:
        names = distinct_names([name for name, _, _ in wanted["structures"]], 200)
        self.colours = {name: colour for name, (_, colour, _) in zip(names, wanted["structures"], strict=True)}
        return [(name, mask) for name, (_, _, mask) in zip(names, wanted["structures"], strict=True)]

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
    wanted: dict[str, Any] | None,
    dose_files: list[str],
) -> dict[str, Any]:
    """`grids`, `names` and `registered`, which has the grids as a result records them, go by role."""
    span = [0.0, 1.0]  # of the carrying, for the segment at hand
    carrying = part_of(progress, 0, 0.4 if wanted else 1)
    route = Route(deformation, to, lambda report: part_of(carrying, span[0], span[1])(report))
    notes, grid = _Notes(), grids[to]
    for role, recorded in registered.items():
        _check_unmoved(names[role], recorded, grids[role])
    _check_overlap(content, grids[route.source], names[route.source], notes)
    bound = wanted and _stated_bound(wanted, grids["fixed"], names["fixed"], notes)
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
        content = _as_dose(content)
        carried = _carry_dose(content, route, dose_grid(content.grid, route, grid), source_scan, settings, notes)
        notes.summary += [
            f"Dose by {DOSE_METHODS[str(dose_method)]}",
            f"Maximum dose: {content.array.max():.4g} before, {carried.array.max():.4g} after",
        ]
        if "energy_before" in notes.measures:
            before, after = notes.measures["energy_before"], notes.measures["energy_after"]
            notes.summary.append(f"Deposited energy, in J if the dose is in Gy: {before:.4g} before, {after:.4g} after")
    if wanted:
        if not bound:
            scans = wanted["scans"]["fixed"], wanted["scans"]["moving"]
            bound = found_bound(scans, deformation, settings, wanted["changed"], part_of(progress, 0.4, 0.7))
        again = Route(deformation, to, part_of(progress, 0.7, 1, "Uncertainty: "))
        if kind == "dose":
            unit = dose_headers.compare([content], [dose_files], False, [])
            band = (
                bound if isinstance(bound, str) else band_of(content, carried, again, bound, is_whole=not source_scan)
            )
            bounds = {} if isinstance(bound, str) else {"": bound}
            notes.add(doubt_of_dose(carried, band, bounds, notes.structures(wanted), unit))
        elif isinstance(bound, str):
            notes.add(Doubt.without(bound))
        else:
            masks = masks_of(of_label_map(carried)) if kind == "labels" else zip(segment_names, parts, strict=True)
            notes.add(doubt_of_segments(masks, grid, again, bound))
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
    partial: bool,
    dose_files: dict[str, list[str]],
    wanted: dict[str, Any] | None,
) -> dict[str, Any]:
    """All go by phase. One dose stands still while the phases move through it. Only energy-and-mass needs `scans`."""
    notes = _Notes()
    if isinstance(doses, dict):
        by_phase = {phase: _as_dose(dose) for phase, dose in doses.items()}
    else:
        by_phase = dict.fromkeys(shares, _as_dose(doses))
    compared = sorted(dose_files, key=lambda phase: phase != reference_phase)
    unit = dose_headers.compare(
        [by_phase[phase] for phase in compared], [dose_files[phase] for phase in compared], partial, notes.warnings
    )
    for phase, seen in [(reference_phase, reference), *((phase, scan.grid) for phase, scan in scans.items())]:
        _check_unmoved(f"Phase {phase}", registered[phase], seen)
    landings = []
    for phase in shares:
        progress(Progress("Finding where the dose lands", 0.0))
        _check_overlap(by_phase[phase], reference, "the scans", notes)
        landings.append(dose_grid(by_phase[phase].grid, Route(deformations[phase], "fixed"), reference))
    grid = enclosing(landings)
    bounds: dict[str, ErrorBound] = {}
    missing = NOT_ASKED
    if wanted:
        maps = {phase: deformations[phase] for phase in shares if phase != reference_phase}
        bounds, missing = _bounds_of(maps, wanted, reference, registered, settings, part_of(progress, 0, 0.4))
        progress = part_of(progress, 0.4, 1)
    total, residuals, bands = np.zeros(grid.shape), [], BandSum(grid)
    for number, (phase, share) in enumerate(shares.items()):
        part, own = part_of(progress, number / len(shares), (number + 1) / len(shares), f"Phase {phase}: "), _Notes()
        route = Route(deformations[phase], "fixed", part_of(part, 0, 0.5))
        carried = _carry_dose(by_phase[phase], route, grid, scans.get(phase), settings, own)
        total += share * carried.array
        if phase in bounds:
            again = Route(deformations[phase], "fixed", part_of(part, 0.5, 1, "Uncertainty: "))
            bands.add(share, by_phase[phase], carried, again, bounds[phase])
        notes.warnings += [f"Phase {phase}: {warning}" for warning in own.warnings + route.warnings]
        residuals += [route.measures] if route.measures else []
    notes.measures["weights"] = shares
    for name, combine in (("inverse_residual_mean_mm", np.mean), ("inverse_residual_max_mm", np.max)):
        if residuals:
            notes.measures[name] = float(combine([each[name] for each in residuals]))  # type: ignore[operator]
    notes.summary += [
        f"Dose by {DOSE_METHODS[dose_method]}",
        "Weights: " + ", ".join(f"{phase}: {share:.3g}" for phase, share in shares.items()),
        f"Maximum dose: {total.max():.4g}{unit}",
    ]
    summed = Volume(total.astype(np.float32), grid)
    if wanted:
        notes.add(doubt_of_dose(summed, missing or bands.around(summed), bounds, notes.structures(wanted), unit))
    return notes.with_content(summed)


def _stated_bound(wanted: dict[str, Any], fixed: Grid, name: str, notes: _Notes) -> ErrorBound | str | None:
    """None if it is still to be found."""
    if wanted["bound"] is None:
        return None if wanted["is_wanted"] else NOT_ASKED
    _check_overlap(wanted["bound"], fixed, name, notes)
    return given_bound(wanted["bound"])


def _bounds_of(
    maps: dict[str, Deformation],
    wanted: dict[str, Any],
    reference: Grid,
    registered: dict[str, Any],
    settings: Settings,
    progress: ProgressCallback,
) -> tuple[dict[str, ErrorBound], str]:
    """By phase. If one has none, neither has the sum: then this says why."""
    stated, bounds = _stated_bound(wanted, reference, "the reference phase", _Notes()), {}
    if stated:
        return ({}, stated) if isinstance(stated, str) else (dict.fromkeys(maps, stated), "")
    for number, (phase, deformation) in enumerate(maps.items()):
        scan = wanted["scans"].get(phase)
        if scan is None or not grid_from(registered[phase]).is_close_to(scan.grid):
            return {}, f"The cycle's images have been deleted or moved, so no error bound can be found. {OWN_BOUND}"
        part = part_of(progress, number / len(maps), (number + 1) / len(maps), f"Phase {phase}: ")
        if isinstance(found := found_bound((wanted["fixed"], scan), deformation, settings, None, part), str):
            return {}, found
        bounds[phase] = found
    return bounds, ""


def _as_dose(dose: Volume) -> Volume:
    if not np.isfinite(dose.array).all():
        raise InputError(f"{dose.source.name} has values that are not numbers; select a dose.")
    if padding := dose.source.padding_range:  # what a tilted or warped volume does not cover
        return dose.with_array(np.where(dose.array == padding[0], 0, dose.array))
    return dose


def _carry_dose(
    dose: Volume, route: Route, grid: Grid, scan: Volume | None, settings: Settings, notes: _Notes
) -> Volume:
    """With the source scan, by energy and mass."""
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
