"""Finding the phases among the scans of a DICOM study, and their breathing order."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from .._files.dicom import Series, list_series
from .._values.errors import InputError
from .numbering import missing_note, missing_numbers, numbers_in

_TEXTS = ("SeriesDescription", "ImageComments", "FrameComments")
_DERIVED = re.compile(r"(?<![a-z])(average|avg|ave|aip|mean|t?-?mip|min-?ip|max-?ip|untag\w*)(?![a-z])", re.IGNORECASE)
_NUMBER = r"(?<![\d.])(\d+(?:\.\d+)?)"
_RANGE = re.compile(r"\d\s*%?(-|\s*(->|to|–)\s*)\d+(\.\d+)?\s*%|%\s*-\s*\d+(\.\d+)?\s*%")
_AMPLITUDE = re.compile(rf"{_NUMBER}\s*%\s*(in|ex)(?![a-z])|(?<![a-z])(in|ex)\s*{_NUMBER}\s*%", re.IGNORECASE)

Place = tuple[float, str]  # where in the breath a scan lies, and its label


def phases_of_study(path: Path, chosen: Sequence[int] | None) -> tuple[list[tuple[str, Series]], list[str]]:
    """The labelled phases in breathing order, and warnings. `chosen` are numbers in the study's listing."""
    listed = list_series(path)
    if chosen is not None:
        if not set(chosen) <= {series.number for series in listed} or len(set(chosen)) < len(chosen):
            raise InputError(f"--series must give each phase once, by its number in {path}: {_listing(listed)}.")
        scans = [listed[number - 1] for number in chosen]
    else:
        scans = [each for each in listed if each.modality in ("CT", "") and not _DERIVED.search(each.description)]
    places, is_even = _places(scans, every=chosen is not None)
    if len(places) < 2:
        if mixed := next((series for series in scans if series.is_mixed), None):
            raise mixed.unsorted(f"Scan {mixed.number} of {path}")
        if len(listed) == 1 or (chosen is not None and len(chosen) < 2):
            raise InputError(f"Only one scan of {path} is given ({_listing(scans or listed)}); give all the phases.")
        raise InputError(
            f"No breathing phases can be told apart in {path}, so give their numbers in breathing order with "
            f"--series: {_listing(listed)}."
        )
    for label, count in Counter(label for _, label in places.values()).items():
        if count > 1:
            twins = [series for series, place in places.items() if place[1] == label]
            raise InputError(
                f"{path} holds phase {label} {count} times (scans {' and '.join(str(each.number) for each in twins)}), "
                f"so choose one set of phases with --series: {_listing(listed)}."
            )
    notes = []
    if chosen is None and (others := [series for series in listed if series not in places]):
        notes.append(f"{path}: left out what is not a phase ({_listing(others)}).")
    if is_even:
        prefix = next(iter(places.values()))[1].rstrip("0123456789.")
        notes += missing_note([f"{prefix}{each:02g}" for each in missing_numbers([at for at, _ in places.values()])])
    return [(places[series][1], series) for series in sorted(places, key=lambda each: places[each])], notes


def _places(scans: Sequence[Series], every: bool) -> tuple[dict[Series, Place], bool]:
    """By the most telling clue that sets scans apart, and whether its numbers should be evenly spaced."""
    clues: list[Callable[[Series], Place | None]] = [_tagged_percentage, _amplitude, _written_percentage, _position]
    for clue in clues:
        places = {series: place for series in scans if (place := clue(series))}
        if len(set(places.values())) > 1 and (not every or len(set(places.values())) == len(scans)):
            return places, clue is not _amplitude
    # A number in the description could be a slice thickness, so it counts only in a run of at least three.
    for names in ([each.description for each in scans], [each.slices[0].instance.folder for each in scans]):
        if not every and len(scans) > 2 and (numbers := numbers_in(names)) and all(n.is_integer() for n in numbers):
            return {series: _numbered(number) for series, number in zip(scans, numbers, strict=True)}, True
    if every or len({series.uid for series in scans}) == 1:
        return {series: _numbered(number) for number, series in enumerate(scans, 1)}, False
    return {}, False


def _numbered(number: float) -> Place:
    return number, f"phase{number:02g}"


def _tag(series: Series, *keywords: str) -> float | None:
    values = (series.tags.get(keyword, "") for keyword in keywords)
    return next((float(value) for value in values if re.fullmatch(_NUMBER, value)), None)


def _tagged_percentage(series: Series) -> Place | None:
    number = _tag(series, "NominalPercentageOfRespiratoryPhase")
    return None if number is None else _percentage(number)


def _percentage(number: float) -> Place:
    return number, f"T{round(number, 1):02g}"


def _written_percentage(series: Series) -> Place | None:
    """As in "Gated, 50.0%", or in "T=50%,PR=46% -> 53%". A range stands for a scan made from several phases."""
    for text in (series.tags.get(keyword, "") for keyword in _TEXTS):
        found = re.findall(rf"\bT\s*=\s*{_NUMBER}\s*%", text)
        if not found and not _RANGE.search(text):
            found = re.findall(rf"{_NUMBER}\s*%", re.sub(r"(?<=\d),(?=\d\s*%)", ".", text))
        if len(found) == 1:
            return _percentage(float(found[0]))
    return None


def _amplitude(series: Series) -> Place | None:
    """As in "75% In" and "75% Ex": the depth of the breath, on the way in or on the way out."""
    for keyword in _TEXTS:
        if found := _AMPLITUDE.search(series.tags.get(keyword, "")):
            depth, way = float(found[1] or found[4]), (found[2] or found[3]).capitalize()
            return depth if way == "In" else 201 - depth, f"{way}{depth:02g}"
    return None


def _position(series: Series) -> Place | None:
    number = _tag(series, "TemporalPositionIdentifier", "TemporalPositionIndex")
    return None if number is None else _numbered(number)


def _listing(scans: Sequence[Series]) -> str:
    return "; ".join(f"{series.number}: {series}" for series in scans)
