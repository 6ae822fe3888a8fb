"""Units as people type them: in a cell, a column of their own, or a heading."""

import re
import unicodedata

from .geometry import MILLIMETRES

_NAMES = {
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|centimet(er|re)s?",
    "m": r"m|met(er|re)s?",
    "um": r"[uμ]m|micromet(er|re)s?|microns?",
    "%": r"%|per ?cent|pct",
    "HU": r"hu|hounsfield( units?)?",
    "ml": r"ml|cc|cm3|millilit(er|re)s?",
    "Gy": r"gy|gray",
    "voxels": r"vox(el)?s?|pixels?|px",
}


def unit_named(text: str) -> str | None:
    """The usual symbol for "millimetres", "[mm]" or "in mm"; None if the text is no unit."""
    word = unicodedata.normalize("NFKC", text).casefold().strip(" ()[].").removeprefix("in ")
    return next((unit for unit, pattern in _NAMES.items() if re.fullmatch(pattern, word)), None)


def split_unit(cell: str) -> tuple[str, str | None]:
    """The number and the unit of "63.5 mm". Any other cell comes back whole."""
    found = None if cell[-1:].isdecimal() else re.fullmatch(r"(.{0,40}\d\.?)\s*(\D+)", cell)
    return (found[1], unit) if found and (unit := unit_named(found[2])) else (cell, None)


def factor(unit: str, wanted: str) -> float | None:
    """What a value in `unit` is multiplied by to be in `wanted`; None if they measure different things."""
    if unit in MILLIMETRES and wanted in MILLIMETRES:
        return MILLIMETRES[unit] / MILLIMETRES[wanted]
    return 1.0 if unit == wanted else None
