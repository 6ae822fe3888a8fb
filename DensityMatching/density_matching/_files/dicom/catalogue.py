"""Listing the scans under a folder or in a zip, and choosing one."""

import math
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..._values.errors import InputError
from ..access import PathLike
from .instances import Files, Instance, is_zip, opened
from .series import Series, by_position, phases_in, stacks_in
from .slices import Slice, slices_in, why_not_a_scan

_LISTED = 40


def list_series(path: PathLike) -> list[Series]:
    """Every scan under a folder or in a zip; for one DICOM file, those of its series in the same folder.

    Scouts, single pictures and objects such as doses are left out. Raises `InputError` if nothing remains.
    """
    path = Path(path)
    with opened() as files:
        own_uid = None if path.is_dir() or is_zip(path) else _own_series(files, Instance(path))
        by_uid, faults = _slices_by_series(files, path)
    found = []
    for uid, slices in by_uid.items():
        if own_uid in (None, uid):
            found += _scans(path, slices, faults)
    if not found:
        raise _nothing_found(path, [each for uid in by_uid if own_uid in (None, uid) for each in by_uid[uid]], faults)
    found.sort(key=lambda each: (_or_last(each.slices[0].series_number), _folder(each), each.uid, each.part or 0))
    return [replace(series, number=number) for number, series in enumerate(found, 1)]


def find_series(path: PathLike, choice: str | None = None, flag: str = "--series") -> Series:
    """The only scan at `path`, or the one that `choice` names by its number in the listing, UID or description."""
    path = Path(path)
    found = list_series(path)
    if choice is None:
        own = [series for series in found if any(each.instance == Instance(path) for each in series.slices)]
        if len(own or found) == 1:
            return (own or found)[0]
        raise InputError(f"{path} holds {len(found)} scans, so choose one with {flag}: {_listing(found)}.")
    choice = str(choice).strip()
    numbered = [series for series in found if choice == str(series.number)]
    named = [series for series in found if _is_named(series, choice)]
    if numbered and named and numbered[0] not in named:
        raise InputError(
            f'In {path}, "{choice}" is the number of one scan and the description of another, so give {flag} '
            f"{numbered[0].key} for {numbered[0]} or {named[0].key} for {named[0]}."
        )
    matches = numbered or named or [series for series in found if _mentions(series, choice)]
    if len(matches) == 1:
        return matches[0]
    cause = f"{len(matches)} scans that match" if matches else "no scan that matches"
    raise InputError(
        f'{path} holds {cause} "{choice}", so give {flag} one of these numbers: {_listing(matches or found)}.'
    )


def _own_series(files: Files, instance: Instance) -> str:
    dataset = files.read(instance, pixels=False)
    if dataset is None or (kind := why_not_a_scan(dataset)):
        raise InputError(f"{instance} is {'not DICOM' if dataset is None else kind}; give a scan.")
    return slices_in(dataset, instance)[0].series_uid


def _slices_by_series(files: Files, path: Path) -> tuple[dict[str, list[Slice]], dict[Instance, InputError]]:
    by_uid, faults = defaultdict(list), {}
    for instance in files.under(path):
        try:
            dataset = files.read(instance, pixels=False)
            if dataset is not None and not why_not_a_scan(dataset):
                for each in slices_in(dataset, instance):
                    by_uid[each.series_uid].append(each)
        except InputError as error:
            if instance.member and isinstance(error.__cause__, zipfile.BadZipFile | zlib.error):
                raise  # nothing in a damaged zip can be trusted
            faults[instance] = error
    return by_uid, faults


def _scans(path: Path, slices: list[Slice], faults: dict[Instance, InputError]) -> list[Series]:
    stacks = [
        stack for stack in stacks_in([each for each in slices if not each.is_scout]) if len(by_position(stack)) > 1
    ]
    notes = []
    if left_out := len(slices) - sum(map(len, stacks)):
        notes.append(f"{path}: left out {left_out} scout or odd-sized image{'s' * (left_out > 1)} of the series.")
    folders = {each.instance.folder for each in slices}
    if nearby := [error for instance, error in faults.items() if instance.folder in folders]:
        notes.append(f"{path}: left out {len(nearby)} unreadable file{'s' * (len(nearby) > 1)}, such as: {nearby[0]}")
    parts = [
        (phase, group, _lost_ends(path, phase, group, stack))
        for stack in stacks
        for phase, group in phases_in(stack).items()
    ]
    return [
        Series(
            path,
            tuple(each for run in by_position(group) for each in run),
            part=number if len(parts) > 1 else None,
            phase=phase,
            notes=(*notes, *lost),
        )
        for number, (phase, group, lost) in enumerate(parts, 1)
    ]


def _lost_ends(path: Path, phase: str, group: list[Slice], stack: list[Slice]) -> list[str]:
    """A phase that has lost its first or last slice has no gap to show for it."""
    own = set(group)
    runs = by_position(stack) if phase else []
    levels = [level for level, run in enumerate(runs) if own.intersection(run)]
    if not runs or len(runs) == len(stack) or not (lost := len(runs) - 1 - levels[-1] + levels[0]):
        return []
    return [f"{path}: the phase {phase} is missing {lost} end slice{'s' * (lost > 1)} that other phases have."]


def _nothing_found(path: Path, slices: list[Slice], faults: dict[Instance, InputError]) -> InputError:
    if slices and not (faults and path.is_dir()):
        return InputError(f"{path} holds only 2D images, with no two slices of one series; give all the scan's files.")
    if faults:
        return next(iter(faults.values()))
    return InputError(f"{path} holds no DICOM scan; give a folder or zip with the slices, or a volume file itself.")


def _or_last(number: float | None) -> float:
    return math.inf if number is None else number


def _folder(series: Series) -> str:
    """The parts of one series keep their own order, wherever their files lie."""
    return series.slices[0].instance.folder if series.part is None else ""


def _is_named(series: Series, choice: str) -> bool:
    names = (series.key, series.uid, series.description, series.phase, str(series))
    return bool(choice) and " ".join(choice.casefold().split()) in (name.casefold() for name in names)


def _mentions(series: Series, choice: str) -> bool:
    """Whole words only, so that "0%" is not found in "50%" or "50.0%"."""
    pattern = rf"(?<![^\W_])(?<!\d[.,]){re.escape(choice)}(?![^\W_]|[.,]\d)"
    text = f"{series.modality} {series.description} {series.phase}"
    return bool(choice) and not choice.isdecimal() and bool(re.search(pattern, text, re.IGNORECASE))


def _listing(found: Sequence[Series]) -> str:
    texts = [str(series) for series in found]
    entries = [
        f"{series.number}: {text}" + (f" in {series.slices[0].instance.folder}" if texts.count(text) > 1 else "")
        for series, text in zip(found[:_LISTED], texts, strict=False)
    ]
    return "; ".join(entries) + (f"; and {len(found) - _LISTED} more" if len(found) > _LISTED else "")
