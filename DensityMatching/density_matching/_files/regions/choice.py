"""Choosing regions by name, as in "structures.dcm::Lung_L::Lung_R"."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._values.errors import InputError
from ..._values.segmentation import listing

SEPARATOR = "::"


def split_choice(given: Any) -> tuple[Any, list[str]]:
    """The file, and the names that follow it. A file that has the separator in its own name is left whole."""
    if not isinstance(given, str | os.PathLike):
        return given, []
    parts = os.fspath(given).split(SEPARATOR)
    # Unlike Path's, this test takes a name that the system cannot hold for one that is not there.
    count = next((n for n in range(len(parts), 0, -1) if os.path.exists(SEPARATOR.join(parts[:n]))), 1)  # noqa: PTH110
    if count == len(parts) or not parts[0]:
        return given, []
    return Path(SEPARATOR.join(parts[:count])), parts[count:]


def numbered(names: Sequence[str]) -> list[str]:
    """With a number after each name that occurs more than once, so that none of them is taken for the only one."""
    names, taken = list(names), set(names)
    for name in [name for name in dict.fromkeys(names) if names.count(name) > 1]:
        free = (text for number in range(1, 2 * len(names) + 1) if (text := f"{name} ({number})") not in taken)
        names = [next(free) if each == name else each for each in names]
    return names


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of a name as it is spelt or, failing that, whatever its case, spaces and underscores."""
    for key in (str, _loosely):
        for spellings in (numbered(names), names):
            if found := [index for index, name in enumerate(spellings) if key(name) == key(wanted)]:
                return found
    return []


def find(wanted: str, names: Sequence[str], file: str) -> int:
    found, shown = matches(wanted, names), numbered(names)
    if not found:
        raise InputError(f'{file} has no region named "{wanted}"; it has {listing(shown)}.')
    if len(found) > 1:
        alike = listing([shown[index] for index in found])
        raise InputError(f'{file} has {len(found)} regions named "{wanted}"; choose among {alike}.')
    return found[0]


def _loosely(name: str) -> str:
    """A name that has been part of a path may have had its slashes turned."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFC", name).replace("\\", "/")).strip(" /").casefold()
