"""Phases that no tag names, told apart by the pattern of their image numbers."""

from collections.abc import Sequence

import numpy as np

from .slices import Slice


def phases_by_number(runs: Sequence[Sequence[Slice]]) -> list[list[Slice]]:
    """The phases of `runs`, the images at each position in the order of their numbers. Empty if there is any doubt.

    The numbers must run through one phase after another, or through one position after another. At up to half of the
    positions images may be lost; those that remain go to the phases whose numbers they continue.
    """
    count = max(map(len, runs))
    whole = [level for level, run in enumerate(runs) if len(run) == count]
    images = [each for run in runs for each in run]
    if len(whole) < max(2, len(runs) / 2) or len({_order(each) for each in images}) < len(images):
        return []
    phases = [list(phase) for phase in zip(*(runs[level] for level in whole), strict=True)]
    ranks = _ranks([each for phase in phases for each in phase])
    if any(len(set(np.diff([ranks[each] for each in phase]).tolist())) > 1 for phase in phases):
        return []
    is_numbered = len({each.number for each in images}) == len(images)
    numbers = {each: each.number or 0 for each in images} if is_numbered else _ranks(images)
    for level, run in enumerate(runs):
        if len(run) == count:
            continue
        near, far = sorted(whole, key=lambda other: abs(other - level))[:2]
        here, there = (np.array([numbers[each] for each in runs[other]]) for other in (near, far))
        expected = here + (there - here) * (level - near) / (far - near)
        misses = np.abs(np.array([numbers[each] for each in run])[:, None] - expected)
        places = misses.argmin(axis=1)
        if len(set(places)) < len(run) or misses.min(axis=1).max() > np.diff(here).min() / 4:
            return []
        for place, each in zip(places, run, strict=True):
            phases[place].append(each)
    return phases


def _order(each: Slice) -> tuple[float, int]:
    return each.number or 0, each.frame


def _ranks(images: Sequence[Slice]) -> dict[Slice, float]:
    return {each: rank for rank, each in enumerate(sorted(images, key=_order))}
