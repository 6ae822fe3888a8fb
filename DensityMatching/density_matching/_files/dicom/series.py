"""Sorting the slices of one DICOM series into the scans that it holds."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from .repeats import phases_by_number
from .slices import PHASE_TAGS, WEAK_PHASE_TAGS, Slice

_SAME_POSITION = 0.01  # mm
_SAME_GEOMETRY = 1e-3  # of direction cosines, and in mm of pixel spacing


@dataclass(frozen=True, eq=False)
class Series:
    """One scan: a whole DICOM series or, where a series holds several phases, one of them."""

    path: Path  # the folder, zip or file that the user gave
    slices: tuple[Slice, ...]  # along the normal, duplicates included
    number: int = 1  # in the listing
    part: int | None = None  # from 1, where the series holds several scans
    phase: str = ""  # what sets this part apart, such as "TemporalPositionIdentifier 3"
    notes: tuple[str, ...] = ()

    @property
    def uid(self) -> str:
        return self.slices[0].series_uid

    @property
    def key(self) -> str:
        """Picks this scan out again: its SeriesInstanceUID, followed for a part by a slash and its number."""
        return self.uid if self.part is None else f"{self.uid}/{self.part}"

    @property
    def modality(self) -> str:
        return self.slices[0].modality

    @property
    def description(self) -> str:
        return self.slices[0].tags.get("SeriesDescription", "")

    @property
    def tags(self) -> Mapping[str, str]:
        """The phase tags on which all its slices agree, by DICOM keyword."""
        shared = self.slices[0].tags.items()
        return {key: value for key, value in shared if all(each.tags.get(key) == value for each in self.slices)}

    @property
    def is_mixed(self) -> bool:
        """Whether most positions hold several images, as do phases that could not be told apart."""
        return 2 * _repeats(self.slices) > len(by_position(self.slices))

    def unsorted(self, name: str) -> InputError:
        """The refusal of a scan with different images at one position."""
        counts = [len(run) for run in by_position(self.slices)]
        each = f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0])
        return InputError(
            f"{name} has different images at one position ({sum(counts)} images at {len(counts)} positions, {each} at "
            "each), and neither tags nor image numbers sort them into phases; put the files of each phase in a folder "
            "of its own, or export each phase as its own series."
        )

    def __str__(self) -> str:
        words = (self.modality, f'"{self.description}"' if self.description else "", self.phase)
        count = len(by_position(self.slices))
        extent = f"{len(self.slices)} images at {count} positions" if self.is_mixed else f"{count} slices"
        return f"{' '.join(filter(None, words))} ({extent})".lstrip()


def normal_of(first: Slice) -> NDArray[np.float64]:
    normal = np.cross(first.orientation[:3], first.orientation[3:])
    return normal / (np.linalg.norm(normal) or 1.0)


def by_position(slices: Sequence[Slice]) -> list[list[Slice]]:
    """Parallel slices along their normal, with those at one position together in the order of their numbers."""
    heights = np.array([each.position for each in slices]) @ normal_of(slices[0])
    order = np.argsort(heights, kind="stable")
    runs = np.split(order, np.flatnonzero(np.diff(heights[order]) > _SAME_POSITION) + 1)
    return [sorted((slices[index] for index in run), key=lambda each: (each.number or 0, each.frame)) for run in runs]


def stacks_in(slices: Sequence[Slice]) -> list[list[Slice]]:
    """Groups of slices that share their size, pixel spacing and orientation."""
    stacks: list[list[Slice]] = []
    for each in slices:
        stack = next((stack for stack in stacks if _is_alike(stack[0], each)), None)
        if stack is None:
            stacks.append([each])
        else:
            stack.append(each)
    return stacks


def phases_in(stack: Sequence[Slice]) -> dict[str, list[Slice]]:
    """The scans that cover the same stretch of the patient, by what sets each apart. A plain stack is one, under ""."""
    repeats = _repeats(stack)
    for keyword in PHASE_TAGS + (WEAK_PHASE_TAGS if repeats else ()):
        groups = _grouped(stack, lambda each, keyword=keyword: each.tags.get(keyword, ""))  # type: ignore[misc]
        if _are_phases(list(groups.values())):
            return {f"{keyword} {value}".strip(): group for value, group in groups.items()}
    if repeats:
        for groups in (
            _grouped(stack, lambda each: f"in {each.instance.folder}"),
            _grouped(stack, lambda each: f"in {each.instance}"),
            _by_number(stack),
        ):
            if _are_phases(list(groups.values())):
                return groups
    return {"": list(stack)}


def _is_alike(first: Slice, second: Slice) -> bool:
    pairs = zip(first.spacing + first.orientation, second.spacing + second.orientation, strict=True)
    return first.shape == second.shape and all(abs(ours - theirs) < _SAME_GEOMETRY for ours, theirs in pairs)


def _identity(each: Slice) -> tuple[object, ...]:
    """Equal for two copies of one file."""
    return each.sop_uid, each.frame, each.number, tuple(each.tags.values())


def _repeats(slices: Sequence[Slice]) -> int:
    """How many positions hold more than one image."""
    return sum(len(_distinct(run)) > 1 for run in by_position(slices))


def _grouped(slices: Sequence[Slice], key: Callable[[Slice], str]) -> dict[str, list[Slice]]:
    groups = defaultdict(list)
    for each in slices:
        groups[key(each)].append(each)

    def natural(value: str) -> list[str | float]:
        return [float(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+(?:\.\d+)?)", value))]

    return {value: groups[value] for value in sorted(groups, key=natural)}


def _are_phases(groups: list[list[Slice]]) -> bool:
    """Whether each group is a stack of its own, and each overlaps the longest by more than half its own length."""
    if len(groups) < 2 or min(map(len, groups)) < 2 or any(_repeats(group) > len(group) // 10 for group in groups):
        return False
    normal = normal_of(groups[0][0])
    heights = [np.array([each.position for each in group]) @ normal for group in groups]
    longest = max(heights, key=np.ptp)
    overlaps = [min(each.max(), longest.max()) - max(each.min(), longest.min()) for each in heights]
    return all(
        overlap > np.ptp(each) / 2 and 4 * len(each) >= len(longest)
        for overlap, each in zip(overlaps, heights, strict=True)
    )


def _distinct(run: Sequence[Slice]) -> list[Slice]:
    return list({_identity(each): each for each in run}.values())


def _by_number(stack: Sequence[Slice]) -> dict[str, list[Slice]]:
    phases = phases_by_number([_distinct(run) for run in by_position(stack)])
    places = {_identity(each): place for place, phase in enumerate(phases, 1) for each in phase}
    return _grouped(stack, lambda each: f"repeat {places[_identity(each)]} by image number") if phases else {}
