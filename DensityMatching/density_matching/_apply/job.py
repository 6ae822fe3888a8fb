"""Carrying one input that has been read, and saying what was done."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._files.rt.structures import RtStructures
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation
from .._values.volume import Volume
from .carry import carry_image, carry_labels, carry_points, carry_segmentation, carry_structures
from .dose import interpolate_dose, transfer_dose
from .inputs import Input
from .outputs import Content
from .route import Route
from .sides import Side

DOSE_METHODS = {"direct": "direct interpolation", "energy-mass": "energy-and-mass transfer"}
_LOST = 0.005  # of the energy; more gets a warning


@dataclass(frozen=True, eq=False)
class Outcome:
    content: Content
    what: str  # such as "41 points"
    details: list[str] = field(default_factory=list)
    measures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def check_dose_method(method: str) -> None:
    if method not in DOSE_METHODS:
        raise InputError(f"The dose method is {' or '.join(DOSE_METHODS)}, not {method!r}.")


def carried(given: Input, route: Route, grid: Grid, source: Side, outside: float | None) -> Outcome:
    """Anything but dose."""
    content = given.content
    if isinstance(content, Landmarks):
        return Outcome(carry_points(content, route), _counted(len(content), "point"))
    if isinstance(content, RtStructures):
        notes: list[str] = []
        segmentation = carry_structures(content.structures, route, grid, given.slicing or source.grid, notes)
        outcome = _of_segments(segmentation, [bool(each.contours) for each in content.structures])
        return replace(outcome, warnings=[*notes, *outcome.warnings])
    if isinstance(content, Segmentation):
        had_voxels = [content.millilitres(segment) > 0 for segment in content.segments]
        return _of_segments(carry_segmentation(content, route, grid), had_voxels)
    if given.kind == "image":
        return Outcome(carry_image(content, route, grid, outside), "an image, by linear interpolation,")
    labels = carry_labels(content, route, grid)
    lost = [f"Label {value:g}" for value in np.setdiff1d(content.array, labels.array) if value]
    return Outcome(labels, "a label map, by nearest neighbour,", warnings=_vanished(lost))


def carried_dose(given: Input, route: Route, grid: Grid, source: Side, method: str) -> tuple[Volume, Outcome]:
    assert isinstance(given.content, Volume)
    measures, details, warnings = {}, [], []
    if method == "direct":
        dose = interpolate_dose(given.content, route, grid)
    else:
        transfer = transfer_dose(given.content, source.density(), route, grid)
        dose, before, after = transfer.dose, transfer.energy_before, transfer.energy_after
        measures = {"energy_before": before, "energy_after": after}
        unit = "J" if unit_of(given) == " Gy" else "dose units x kg"
        details = [f"Deposited energy: {before:.4g} {unit} before, {after:.4g} after"]
        if abs(before - after) > _LOST * abs(before):
            warnings = [
                f"{100 * (1 - after / before):.1f} % of the energy of {given.name} lands beyond the output's grid."
            ]
    details.insert(
        0, f"Maximum dose: {given.content.array.max():.4g}{unit_of(given)} before, {dose.array.max():.4g} after"
    )
    return dose, Outcome(dose, f"a dose, by {DOSE_METHODS[method]},", details, measures, warnings)


def unit_of(given: Input) -> str:
    return " Gy" if given.rt_dose and given.rt_dose.quantity[0] == "GY" else ""


def _of_segments(segmentation: Segmentation, had_voxels: list[bool]) -> Outcome:
    sizes = [(segment.name, segmentation.millilitres(segment)) for segment in segmentation.segments]
    details = [f"  {name}: {f'{size:.2f} ml' if size else 'empty'}" for name, size in sizes]
    lost = [name for (name, size), had in zip(sizes, had_voxels, strict=True) if had and not size]
    return Outcome(segmentation, _counted(len(sizes), "segment"), details, warnings=_vanished(lost))


def _vanished(names: list[str]) -> list[str]:
    cause = "it lands beyond the output's grid, or is thinner than its voxels"
    return [f'"{name}" is empty once carried: {cause}.' for name in names]


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
