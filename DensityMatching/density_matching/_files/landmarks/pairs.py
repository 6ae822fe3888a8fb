"""Checks that two sets of landmarks belong to their scans and to each other."""

import re
from collections.abc import Sequence

import numpy as np

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.landmarks import Landmarks
from ..._values.volume import Volume
from ..geometry import RAS_TO_LPS
from .read import LandmarksLike, read_landmarks

_POINTS_NAMED = 5


def read_landmark_pairs(
    fixed_given: LandmarksLike, moving_given: LandmarksLike, fixed: Volume | Grid, moving: Volume | Grid
) -> tuple[Landmarks, Landmarks]:
    """Two sets that pair row by row, each inside its scan."""
    first = read_landmarks(fixed_given, fixed, "fixed landmarks")
    second = read_landmarks(moving_given, moving, "moving landmarks")
    if len(first) != len(second):
        raise InputError(
            f"There are {len(first)} points in {first.name} but {len(second)} in {second.name}; "
            "list the same landmarks in both, in the same order."
        )
    _check_order(first, second)
    fixed_grid, moving_grid = (scan.grid if isinstance(scan, Volume) else scan for scan in (fixed, moving))
    swapped = moving_grid.contains(first.points).all() and fixed_grid.contains(second.points).all()
    _check_inside(first, fixed_grid, "fixed", bool(swapped))
    _check_inside(second, moving_grid, "moving", bool(swapped))
    return first, second


def _check_inside(landmarks: Landmarks, grid: Grid, role: str, swapped: bool) -> None:
    outside = np.flatnonzero(~grid.contains(landmarks.points))
    if not len(outside):
        return
    if grid.contains(landmarks.points * RAS_TO_LPS).all():
        advice = "all would be inside with x and y negated, so check whether RAS was taken for LPS or the reverse"
    elif swapped:
        advice = "each set fits the other scan, so check whether the two were swapped"
    else:
        advice = "check that they belong to this scan, or remove them from both sets"
    named = ", ".join(landmarks.labels[index] for index in outside[:_POINTS_NAMED])
    more = ", ..." if len(outside) > _POINTS_NAMED else ""
    raise InputError(
        f"{len(outside)} of the {len(landmarks)} points in {landmarks.name} "
        f"{'lies' if len(outside) == 1 else 'lie'} outside the {role} image ({named}{more}); {advice}."
    )


def _check_order(first: Landmarks, second: Landmarks) -> None:
    ours, theirs = _pairing_keys(first.labels, second.labels)
    if len(set(ours)) < len(ours) or len(set(theirs)) < len(theirs):
        return
    rows = {key: row for row, key in enumerate(theirs)}
    for row, key in enumerate(ours):
        if rows.get(key, row) != row:
            raise InputError(
                f'"{first.labels[row]}" is point {row + 1} of {first.name} but "{second.labels[rows[key]]}" is point '
                f"{rows[key] + 1} of {second.name}; points pair by position, so put both in the same order "
                "or, if they are, correct the labels."
            )


def _pairing_keys(first: Sequence[str], second: Sequence[str]) -> tuple[list[str], list[str]]:
    """What identifies a landmark in both sets: its number if both use the same ones (F-3, M-3), else its name."""

    def numbers(labels: Sequence[str]) -> list[str]:
        return [found[1] if (found := re.search(r"0*(\d+)$", label[-20:])) else "" for label in labels]

    ours, theirs = numbers(first), numbers(second)
    if all(ours) and len(set(ours)) == len(ours) and sorted(ours) == sorted(theirs):
        return ours, theirs
    if any(list(labels) == [str(row + 1) for row in range(len(labels))] for labels in (first, second)):
        return [], []  # a set without labels says nothing about the other's order
    return [label.casefold() for label in first], [label.casefold() for label in second]
