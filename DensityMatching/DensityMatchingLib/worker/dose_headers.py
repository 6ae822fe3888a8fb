"""Comparing the doses of a sum by the RTDOSE files that they were loaded from."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from density_matching._host import InputError, Volume
from density_matching._host.carrying import Input, RtDose, modality_of, read_dose, scope_of_sum, unit_of

UNCHECKED = (
    "The doses' unit, dose type and summation type were not compared, as none was found as an RTDOSE file in the DICOM "
    "database; check that they are alike."
)
PARTIAL = "“Each dose is only its phase's part”"
# The engine's advice names the command's flag.
_ADVICE = {
    "leave out --partial": f"untick {PARTIAL}",
    "pass --partial": f"tick {PARTIAL}",
    "--partial": f"tick {PARTIAL}",
}


def compare(doses: list[Volume], files: list[list[str]], is_added: bool, notes: list[str]) -> str:
    """Refuses doses that must not be put together, and returns their unit, if it is known, as " Gy"."""
    stored = {file: _read(Path(file)) for file in set().union(*files)}
    inputs = [
        Input(dose.source.name, "dose", dose, rt_dose=_original(dose, [stored[file] for file in own]))
        for dose, own in zip(doses, files, strict=True)
    ]
    found: list[str] = []
    try:
        scope = scope_of_sum(inputs, is_added, found)
    except InputError as error:
        raise InputError(_for_the_panel(str(error))) from error
    notes += [UNCHECKED] if scope is None and len(doses) > 1 else map(_for_the_panel, found)
    return max(map(unit_of, inputs))


def _read(path: Path) -> RtDose | None:
    with suppress(InputError):
        if modality_of(path) == "RTDOSE":
            return read_dose(path)
    return None


def _original(dose: Volume, candidates: list[RtDose | None]) -> RtDose | None:
    """The one that holds these values. A series may have a dose for each beam, and a node may have been edited."""
    found = [each for each in candidates if each and _is_same(each.volume.array, dose.array)]
    return replace(found[0], scope=replace(found[0].scope, name=dose.source.name)) if len(found) == 1 else None


def _is_same(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """However their axes are ordered."""
    tolerance = 1e-5 * float(np.abs(first).max())
    if first.size != second.size or abs(float(first.max()) - float(second.max())) > tolerance:
        return False
    return np.allclose(np.sort(first, axis=None), np.sort(second, axis=None), rtol=0, atol=tolerance)


def _for_the_panel(message: str) -> str:
    for flag, control in _ADVICE.items():
        message = message.replace(flag, control)
    return message
