"""Telling whether something lies on the scan that it is about to be carried from."""

from pathlib import Path

import numpy as np

from .._files.rt.reading import Anchor
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.volume import Volume
from .inputs import Input
from .sides import Side

OVERRIDE = "if it does lie there, pass --ignore-references"


def check_anchor(
    name: str, own: Anchor, source: Anchor, target: Anchor, scans: tuple[str, str], advice: str
) -> list[str]:
    """Refuses what DICOM ties to another scan than `source`, and returns warnings if it cannot tell.

    `scans` names the source and the target, and `advice` says what to do with something that is on the target.
    """
    if own.frame is None:
        return []
    on_source, on_target = bool(own.series & source.series), bool(own.series & target.series)
    if on_source and not on_target:
        return []
    if (on_target and not on_source) or (own.frame == target.frame and source.frame not in (None, own.frame)):
        raise InputError(f"{name} belongs to {scans[1]}, not to {scans[0]}; {advice}.")
    if source.frame not in (None, own.frame):
        raise InputError(f"{name} is in another frame of reference than {scans[0]}; {OVERRIDE}.")
    if source.frame is None:
        cause = f"{scans[0]} has no frame of reference to compare with"
    elif own.series and not on_source:
        cause = "it names another series in the same frame of reference"
    elif own.frame == target.frame:
        cause = "both scans share its frame of reference"
    else:
        return []
    return [f"{name} was taken to lie on {scans[0]}; this cannot be checked, as {cause}."]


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
        raise InputError(f"{given.name} lies wholly outside {source.name}, which it is carried from; {OVERRIDE}.")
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
