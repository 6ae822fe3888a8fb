"""Telling from its references whether a DICOM object lies on a scan."""

from ..._values.errors import InputError
from .reading import Anchor

OVERRIDE = "if it does lie there, pass --ignore-references"


def check_anchor(
    name: str,
    own: Anchor,
    source: Anchor,
    target: Anchor,
    scans: tuple[str, str],
    advice: str,
    override: str = OVERRIDE,
) -> list[str]:
    """Refuses what DICOM ties to another scan than `source`, and returns warnings if it cannot tell.

    `scans` names the source and the target, and `advice` says what to do with something that is on the target.
    `override` says it for something in a third frame of reference.
    """
    if own.frame is None:
        return []
    on_source, on_target = bool(own.series & source.series), bool(own.series & target.series)
    if on_source and not on_target:
        return []
    if (on_target and not on_source) or (own.frame == target.frame and source.frame not in (None, own.frame)):
        raise InputError(f"{name} belongs to {scans[1]}, not to {scans[0]}; {advice}.")
    if source.frame not in (None, own.frame):
        raise InputError(f"{name} is in another frame of reference than {scans[0]}; {override}.")
    if source.frame is None:
        cause = f"{scans[0]} has no frame of reference to compare with"
    elif own.series and not on_source:
        cause = "it names another series in the same frame of reference"
    elif own.frame == target.frame:
        cause = "both scans share its frame of reference"
    else:
        return []
    return [f"{name} was taken to lie on {scans[0]}; this cannot be checked, as {cause}."]
