"""Placing parallel slices on a regular grid, by their positions alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..geometry import RESAMPLED, check_size, check_spacing, grid_from_steps
from .series import normal_of
from .slices import Slice

_ROUNDING = 0.1  # mm; some scanners give positions to one decimal
_WIDEST_GAP = 15.0  # mm; wider ones are filled only between slices that are nearly as far apart everywhere
_ON_A_VOXEL = 1e-3

IsPadding = Callable[[NDArray[Any]], NDArray[np.bool_]]


@dataclass(frozen=True, eq=False)
class Placement:
    grid: Grid
    corners: NDArray[np.float64] | None = None  # each slice's first voxel in the grid; None if they are the grid's own
    notes: tuple[str, ...] = ()


def place(slices: Sequence[Slice], name: str) -> Placement:
    """The grid for slices in order along their normal. It keeps their planes, and is wide enough for all of them."""
    first = slices[0]
    size = [first.shape[1], first.shape[0], len(slices)]
    check_size(size, name)
    check_spacing(first.spacing, name)
    directions = np.reshape(first.orientation, (2, 3))
    directions = directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    if np.linalg.norm(np.cross(*directions)) < 1e-3:
        raise InputError(f"{name} has an ImageOrientationPatient that spans no plane; export it again.")
    steps = [*(directions * np.array(first.spacing)[::-1, None]), normal_of(first)]
    plane = grid_from_steps(size, steps, first.position, name)
    offsets = (np.array([each.position for each in slices]) - first.position) @ np.array(plane.axes).T
    heights, shifts = offsets[:, 0], offsets[:, 1:]

    step = heights[-1] / (len(slices) - 1)
    is_even = np.abs(heights - step * np.arange(len(slices))).max() <= min(_ROUNDING, step / 5) + 1e-6
    # Rounded direction cosines make a straight stack seem to drift.
    is_straight = np.abs(shifts).max() <= _ROUNDING + 2e-4 * heights[-1]
    notes = []
    count = len(slices)
    if not is_even:
        count, note = _even_count(heights, slices, name)
        step = heights[-1] / (count - 1)
        notes.append(f"{name} has {note}; it was {RESAMPLED} with slices {step:.3g} mm apart.")
    if is_straight:
        shifts = np.zeros_like(shifts)
    else:
        tilt = np.degrees(np.arctan2(np.linalg.norm(shifts[-1]), heights[-1]))
        notes.append(
            f"{name} has slices shifted sideways, as by a gantry tilt of {tilt:.1f} degrees; it was {RESAMPLED}."
        )
    shifts = shifts / plane.spacing[1:]
    low, high = np.floor(shifts.min(axis=0) + _ON_A_VOXEL), np.ceil(shifts.max(axis=0) - _ON_A_VOXEL)
    shape = [count, *(int(extent) for extent in first.shape + high - low)]
    check_size(shape[::-1], name)
    grid = Grid.of(shape, (step, *plane.spacing[1:]), plane.to_points([0, *low]), plane.axes)
    levels = np.arange(count) if is_even else heights / step
    return Placement(grid, np.column_stack([levels, shifts - low]) if notes else None, tuple(notes))


def _even_count(heights: NDArray[np.float64], slices: Sequence[Slice], name: str) -> tuple[int, str]:
    """How many even slices keep the detail of uneven ones, and what is uneven about them."""
    gaps = np.diff(heights)
    usual, widest = float(np.quantile(gaps, 0.5, method="lower")), int(gaps.argmax())
    if gaps[widest] > max(_WIDEST_GAP, 2.5 * usual):
        raise InputError(
            f"{name} has a gap of {gaps[widest]:.3g} mm between {slices[widest].instance} and "
            f"{slices[widest + 1].instance}, where most slices are {usual:.3g} mm apart; add the missing slices."
        )
    multiples = np.round(gaps / usual)
    if (
        multiples.min() >= 1
        and multiples.max() > 1
        and np.abs(gaps - multiples * usual).max() < 2 * min(_ROUNDING, usual / 5) + 1e-6
    ):
        missing = int(multiples.sum()) - len(gaps)
        return len(heights) + missing, f"{missing} missing slice{'s' * (missing > 1)}"
    # The smallest gap may be an accident where two runs of the couch meet.
    fine = max(float(np.quantile(gaps, 0.1, method="higher")), usual / 10)
    return max(2, round(heights[-1] / fine) + 1), f"slices between {gaps.min():.3g} and {gaps.max():.3g} mm apart"


def resample(
    array: NDArray[Any], grid: Grid, corners: NDArray[np.float64], fill: float, is_padding: IsPadding
) -> NDArray[np.float32]:
    """Linear interpolation, but padding is never mixed with tissue: next to it the nearer voxel is taken."""

    def blend(near: NDArray[Any], far: NDArray[Any], weight: float) -> NDArray[Any]:
        if weight > 0.5:
            near, far, weight = far, near, 1 - weight
        if weight < _ON_A_VOXEL:
            return near
        return np.where(is_padding(near) | is_padding(far), near, near + np.float32(weight) * (far - near))

    @lru_cache(maxsize=2)
    def shifted(index: int) -> NDArray[Any]:
        shift = np.maximum(corners[index, 1:], 0)
        row, column = np.floor(shift).astype(int)
        canvas = np.full(np.add(grid.shape[1:], 2), fill, np.float32)
        canvas[row + 1 : row + 1 + array.shape[1], column + 1 : column + 1 + array.shape[2]] = array[index]
        canvas = blend(canvas[1:-1], canvas[:-2], shift[0] - row)
        return blend(canvas[:, 1:-1], canvas[:, :-2], shift[1] - column)

    result = np.empty(grid.shape, np.float32)
    for level, between in enumerate(np.interp(np.arange(grid.shape[0]), corners[:, 0], np.arange(len(array)))):
        below = min(int(between), len(array) - 2)
        result[level] = blend(shifted(below), shifted(below + 1), between - below)
    return result
