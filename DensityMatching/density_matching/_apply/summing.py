"""Adding up the doses of several phases on the reference phase."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from .._files.rt.summation import Scope, combined
from .._values.errors import InputError
from .._values.grid import Grid
from .inputs import Input

_CAUTIONS = {
    "RELATIVE": "The doses are RELATIVE, so their sum holds only if all are relative to one dose; export them in GY.",
    "EFFECTIVE": "The doses are EFFECTIVE; their sum holds for a constant factor such as an RBE of 1.1, but EQD2 and "
    "BED must be computed from the sum of the physical doses.",
    "ERROR": "The doses are of the type ERROR, so their sum is a difference between doses, and no dose.",
}


def shares_of(phases: Sequence[str], weights: Mapping[str, float] | None, partial: bool) -> dict[str, float]:
    """The factor of each phase's dose: its share of the time, or 1 if the doses are already parts of the whole."""
    if partial:
        if weights:
            raise InputError("Partial doses are added as they are; leave out either the weights or --partial.")
        return dict.fromkeys(phases, 1.0)
    weights = weights or dict.fromkeys(phases, 1.0)
    check_phases(weights, phases, "weight")
    try:
        values = np.array([float(weights[phase]) for phase in phases])
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if not (np.isfinite(values).all() and values.min() >= 0 and values.sum() > 0):
        raise InputError(
            "The weights must be numbers, none negative and not all 0; give each phase's share of the time."
        )
    return dict(zip(phases, (values / values.sum()).tolist(), strict=True))


def check_phases(given: Mapping[str, object], phases: Sequence[str], what: str) -> None:
    if unknown := [phase for phase in given if phase not in phases]:
        raise InputError(f'There is no phase "{unknown[0]}" to give a {what} to; the phases are {", ".join(phases)}.')
    if missing := [phase for phase in phases if phase not in given]:
        raise InputError(f"No {what} is given for {', '.join(missing)}; give one for each phase.")


def scope_of_sum(inputs: Sequence[Input], is_added: bool, notes: list[str]) -> Scope | None:
    """What the sum or the mean of these stands for, if they say. Refuses doses that must not be put together."""
    stated = [each.rt_dose for each in inputs if each.rt_dose]
    if not stated:
        return None
    quantities = {" ".join(each.quantity): each.scope.name for each in stated}
    if len(quantities) > 1:
        listed = " and ".join(f"{name} is {quantity}" for quantity, name in quantities.items())
        raise InputError(f"The doses cannot be added, as {listed}; export them all as the same quantity.")
    for first, second in combinations(stated if is_added else [], 2):
        is_one_object = first.header.get("SOPInstanceUID") == second.header.get("SOPInstanceUID")
        if is_one_object and np.array_equal(first.volume.array, second.volume.array):
            raise InputError(
                f"{second.scope.name} is given for two phases, and would count twice; give each phase's own part, "
                "or leave out --partial."
            )
    if plain := next((each for each in inputs if not each.rt_dose), None):
        notes.append(
            f"{plain.name} states neither its unit nor its part of the treatment; it was taken to be like "
            f"{stated[0].scope.name}, which is {' '.join(stated[0].quantity)}."
        )
    for word in stated[0].quantity:
        if word not in ("GY", "PHYSICAL"):
            notes.append(_CAUTIONS.get(word, f"The doses are {word}; check that such doses can be added."))
    scope = combined([each.scope for each in dict.fromkeys(stated)], is_added, notes)
    if scope.kind not in ("PLAN", "MULTI_PLAN"):
        notes.append(f"The doses are {scope}, so the result is not the dose of a whole plan.")
    return scope


def enclosing(grids: Sequence[Grid]) -> Grid:
    """The lattice of the finest of several parallel grids, continued until it holds them all."""
    lattice = min(grids, key=lambda grid: grid.voxel_volume)
    indices = lattice.to_indices(np.concatenate([grid.corners() for grid in grids]))
    first, last = np.floor(indices.min(axis=0) + 0.01), np.ceil(indices.max(axis=0) - 0.01)
    return Grid.of(last - first + 1, lattice.spacing, lattice.to_points(first), lattice.axes)
