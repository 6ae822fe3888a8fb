"""What the numbers in the phases' names say: their order, and which are missing."""

import re
from collections.abc import Sequence

import numpy as np

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


def numbers_in(names: Sequence[str]) -> list[float] | None:
    """The number that sets each name apart, if they differ in that alone."""
    parts = [_NUMBER.split(name) for name in names]
    if len({len(each) for each in parts}) > 1:
        return None
    differing = [(place, column) for place, column in enumerate(zip(*parts, strict=True)) if len(set(column)) > 1]
    if not differing or any(place % 2 == 0 or column != differing[0][1] for place, column in differing):
        return None
    return [float(number) for number in differing[0][1]]


def order_of(names: Sequence[str]) -> list[int]:
    """The order given, unless it is a shell's, which puts phase10 before phase2."""
    numbers = numbers_in(names)
    if numbers is None or list(names) != sorted(names):
        return list(range(len(names)))
    return np.argsort(numbers, kind="stable").tolist()


def missing_numbers(numbers: Sequence[float]) -> list[float]:
    """The gaps in an even series. Steps such as 10 or 12.5 are percentages, so the series goes round to 100."""
    present = np.unique(numbers)
    if len(present) < 3:
        return []
    step = float(np.diff(present).min())
    if step >= 5 and present[-1] < 100 and abs(round(100 / step) * step - 100) <= 100 / step:
        expected = np.arange(round(100 / step)) * 100 / round(100 / step)
        tolerance = 0.7  # scanners round 16.7 to 17 or to 16
    elif (present[-1] - present[0]) / step < 2 * len(present):
        expected, tolerance = np.arange(present[0], present[-1] + step / 2, step), 1e-6
    else:
        return []
    matches = np.abs(expected[:, None] - present) <= tolerance
    if not matches.any(axis=0).all() or len(expected) > 2 * len(present):
        return []
    return expected[~matches.any(axis=1)].round(1).tolist()


def missing_note(missing: Sequence[str]) -> list[str]:
    if not missing:
        return []
    return [
        f"Phase{'s' * (len(missing) > 1)} {', '.join(missing)} {'are' if len(missing) > 1 else 'is'} missing, "
        "so paths, the ITV and the mid-position cover only part of the breath."
    ]


def name_like(names: Sequence[str], number: float) -> str:
    """The name that a phase of this number would have among `names`, for which `numbers_in` holds."""
    columns = zip(*(_NUMBER.split(name) for name in names), strict=True)
    return "".join(column[0] if len(set(column)) == 1 else f"{number:0{min(map(len, column))}g}" for column in columns)
