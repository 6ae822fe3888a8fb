"""Adding up the doses of several phases on the reference phase."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._values.errors import InputError
from .._values.grid import Grid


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


def enclosing(grids: Sequence[Grid]) -> Grid:
    """The lattice of the finest of several parallel grids, continued until it holds them all."""
    lattice = min(grids, key=lambda grid: grid.voxel_volume)
    indices = lattice.to_indices(np.concatenate([grid.corners() for grid in grids]))
    first, last = np.floor(indices.min(axis=0) + 0.01), np.ceil(indices.max(axis=0) - 0.01)
    return Grid.of(last - first + 1, lattice.spacing, lattice.to_points(first), lattice.axes)
