"""Telling whether something lies on the scan that it is about to be carried from."""

from pathlib import Path

import numpy as np

from .._files.rt.belonging import OVERRIDE, check_anchor
from .._files.rt.reading import Anchor
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.volume import Volume
from .inputs import Input
from .sides import Side


def check_input(given: Input, source: Side, target: Side, advice: str) -> list[str]:
    """Refuses an input that plainly does not lie on `source`, and returns warnings."""
    if source.is_same_scan(target):
        target = source
    elif isinstance(given.content, Volume) and target.path not in (None, source.path):
        origin = given.content.source
        if str(origin.path) == target.path and not origin.series_uid:
            raise InputError(f"{given.name} is {target.name} itself; {advice}.")
    if given.kind == "points" and source.landmarks_path != target.landmarks_path == str(Path(given.name).resolve()):
        raise InputError(f"{given.name} holds the landmarks of {target.name}; {advice}.")
    other = Anchor() if target is source else target.anchor
    warnings = check_anchor(given.name, given.anchor, source.anchor, other, (source.name, target.name), advice)
    grid, is_placed = given.grid, given.anchor.frame is not None and not warnings
    if grid and not is_placed and _is_same(grid, target.grid) and not _is_same(grid, source.grid):
        raise InputError(f"{given.name} has the grid of {target.name}, not that of {source.name}; {advice}.")
    inside = given.overlap(source.grid)
    if inside.size and not inside.any():
        raise InputError(f"{given.name} lies wholly outside {source.name}, on which it should lie; {OVERRIDE}.")
    if given.kind == "points" and not inside.all():
        warnings.append(
            f"{np.count_nonzero(~inside)} of the {inside.size} points in {given.name} lie outside {source.name}, "
            "where the map only continues its edge."
        )
    return warnings


def _is_same(first: Grid, second: Grid) -> bool:
    """However their axes are ordered and flipped."""
    turned = [Volume(np.broadcast_to(0, grid.shape), grid).oriented_like().grid for grid in (first, second)]
    return turned[0].is_close_to(turned[1])
