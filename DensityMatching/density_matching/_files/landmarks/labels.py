"""What the labels of two sets say about which point pairs with which."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ..._values.errors import InputError
from ..._values.landmarks import Landmarks

Keys = list[str]


def check_labels(first: Landmarks, second: Landmarks, kind: str) -> list[str]:
    """Refuses labels that show another pairing than that by row. Where they only hint at one, returns a warning."""
    numbers = _numbers(first.labels), _numbers(second.labels)
    if any(list(each.labels) == [str(row + 1) for row in range(len(each))] for each in (first, second)):
        # A set without labels says nothing about the other's order, unless that has the same numbers.
        candidates = [numbers] if sorted(numbers[0]) == sorted(numbers[1]) else []
    else:
        ways: list[Callable[[Sequence[str]], Keys]] = [_whole, _own_words, _own_letters, _numbers]
        candidates = [(way(first.labels), way(second.labels)) for way in ways]
    keys, partners = max(
        ((each, _partners(*each)) for each in candidates), key=lambda each: len(each[1]), default=(numbers, {})
    )
    if crossed := {row: other for row, other in partners.items() if row != other}:
        row, other = next(iter(crossed.items()))
        # Slicer never reuses a number, so after a point was deleted and placed again F-1 does pair with M-2.
        may_be_renumbered = len(partners) < len(first) and keys[0][row].isdecimal()
        if not may_be_renumbered or _lie_closer(first, second, crossed):
            raise InputError(
                f'"{first.labels[row]}" is point {row + 1} of {first.name} but "{second.labels[other]}" is point '
                f"{other + 1} of {second.name}; points pair by position, so put both in the same order "
                "or, if they are, correct the labels."
            )
        return [
            f"The labels of the {kind} give fixed point {row + 1} the number of moving point {other + 1}; "
            "points were paired by their order, so check that none is missing from either set."
        ]
    named = [row for row in range(len(first)) if row not in partners and keys[0][row] != keys[1][row]]
    if named and 2 * len(partners) > len(first):
        return [
            f"The labels of the {kind} agree in most pairs, but not in pair {named[0] + 1}; "
            "check that both sets mark the same place there."
        ]
    return []


def _partners(ours: Keys, theirs: Keys) -> dict[int, int]:
    """The row in the second set for each row of the first whose key both have just once."""
    counts, their_counts = Counter(ours), Counter(theirs)
    rows = {key: row for row, key in enumerate(theirs) if key and their_counts[key] == 1}
    return {row: rows[key] for row, key in enumerate(ours) if key in rows and counts[key] == 1}


def _lie_closer(first: Landmarks, second: Landmarks, partners: dict[int, int]) -> bool:
    rows = list(partners)
    by_label, by_row = (
        np.median(np.linalg.norm(second.points[others] - first.points[rows], axis=1))
        for others in (list(partners.values()), rows)
    )
    return bool(by_label < by_row / 2)


def _words(label: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:200])
    return [word.casefold().lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", parted)]


def _whole(labels: Sequence[str]) -> Keys:
    return [" ".join(_words(label)) for label in labels]


def _own_words(labels: Sequence[str]) -> Keys:
    """Without the words that the whole set has, such as the phase in carina_in and apex_in."""
    words = [_words(label) for label in labels]
    shared = Counter(words[0])
    for each in words:
        shared &= Counter(each)
    return [" ".join(sorted((Counter(each) - shared).elements())) for each in words]


def _own_letters(labels: Sequence[str]) -> Keys:
    """The same where nothing parts the words, as in carinain and apexin."""
    keys = ["".join(_words(label)) for label in labels]
    for _ in ("start", "end"):
        shared = re.match(r"\D*", os.path.commonprefix(keys))  # noqa: RUF071
        keys = [key[shared.end() if shared else 0 :][::-1] for key in keys]
    return [key if len(key) > 2 else "" for key in keys]


def _numbers(labels: Sequence[str]) -> Keys:
    return [found[1] if (found := re.search(r"0*(\d+)$", label[-20:])) else "" for label in labels]
