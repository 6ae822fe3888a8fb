"""The value of one cell, as people and spreadsheets write it."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .._files.tables import Row
from .._files.text import parse_numbers
from .._files.transform_files.chains import BRACKETS
from .._files.units import factor, split_unit
from .._values.errors import SettingError
from .._values.settings import PARAMETERS

# Spreadsheets save truth values in the language of their user.
_TRUTH = dict.fromkeys(["true", "yes", "on", "1", "wahr", "vrai", "verdadero", "vero", "waar"], True)
_TRUTH |= dict.fromkeys(["false", "no", "off", "0", "falsch", "faux", "falso", "onwaar"], False)


class Notation(NamedTuple):
    """How a table writes its numbers."""

    marks: str  # those that could be separating thousands
    units: Mapping[str, str | None]  # by setting, from its heading or the row under it


def grouping_marks(numbers: Iterable[str]) -> str:
    """The marks that could be separating thousands in a table with these numbers."""
    return ",." if any(re.search(r"\d,\d{1,2}$|\b0,\d", number) for number in numbers) else ","


def path_in(text: str, start: Path) -> Path:
    text = text.strip('"')  # as Windows copies a path
    path = start / os.path.expanduser(text)  # noqa: PTH111 - unlike Path's, it leaves "~old.nrrd" alone
    return path if os.path.exists(path) else start / os.path.expanduser(text.replace("\\", "/"))  # noqa: PTH110, PTH111


def chain_in(text: str, start: Path) -> Path | tuple[Path | str, ...]:
    """Transforms, parted by semicolons. [FILE,1] stands for the inverse of a file."""
    if os.path.exists(whole := path_in(text, start)):  # noqa: PTH110
        return whole
    links: list[Path | str] = []
    for part in filter(None, map(str.strip, text.split(";"))):
        found = BRACKETS.fullmatch(part)
        path = path_in(found[1] if found else part, start)
        links.append(f"[{path},1]" if found and found[2] == "1" else path)
    return links[0] if len(links) == 1 and isinstance(links[0], Path) else tuple(links)


def setting_in(name: str, text: str, notation: Notation, table: Path, row: Row) -> Any:
    """What cannot be understood stays text, for `Settings` to refuse in its own words."""
    parameter, word = PARAMETERS[name], text.casefold()
    if parameter.kind is str:
        return word
    if parameter.kind is bool:
        return _TRUTH.get(word, text)
    if parameter.automatic and word == "auto":
        return None
    if parameter.kind is tuple:
        parts = re.split(r"[\s,;]+", text.strip("[]() "))
        return tuple(map(int, parts)) if all(part.isdecimal() for part in parts) else text
    text, unit = split_unit(text)
    unit = unit or notation.units.get(name) or parameter.unit
    if (scale := factor(unit, parameter.unit)) is None:
        raise SettingError(
            name, f"cannot be in {unit}; give it {f'in {parameter.unit}' if parameter.unit else 'as a plain number'}"
        )
    if re.search(rf"(?<![\d.,])[1-9]\d{{0,2}}[{notation.marks}]\d{{3}}$", text):
        raise SettingError(
            name, f'"{text}" has two readings; leave out any thousands separator, or add a fourth decimal'
        )
    (number,) = parse_numbers([(row.line, text)], str(table))
    number = number if scale == 1 else round(number * scale, 9)
    return int(number) if parameter.kind is int and number.is_integer() else number
