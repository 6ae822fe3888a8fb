"""Holding points against their scans, to find the reading that was meant where the one that was taken does not fit."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._values.grid import Grid
from ..._values.volume import Volume
from ..geometry import RAS_TO_LPS
from .probe import Points, Probe

MOST_PROBED = 100
_FEWEST_COMPARED = 6  # pairs; with fewer, chance alone may favour another reading
_ALIKE, _BETTER_BY = 0.55, 0.2  # in the median correlation
_STANDARD_ERRORS = 4.0  # of the mean gain; some thirty readings are tried
_HUDDLE = 25.0  # mm from the origin
_NAMED = 5
_IN_CENTIMETRES = "as centimetres, so head the columns x_cm and so on if they are"


class Reading(NamedTuple):
    words: str  # completes "all would be inside ..."
    points: Callable[[Points, Grid], Points]


def _from_indices(values: Points, grid: Grid) -> Points:
    return grid.to_points(values[:, ::-1])


READINGS = (
    Reading(
        "with x and y negated, so check whether RAS was taken for LPS or the reverse",
        lambda points, _: points * RAS_TO_LPS,
    ),
    Reading("as voxel indices, so head the columns i, j and k if they are those, counted from 0", _from_indices),
    Reading(
        "as voxel indices with the slice first, so head the columns k, j and i if they are those, counted from 0",
        lambda points, grid: grid.to_points(points),
    ),
    Reading(_IN_CENTIMETRES, lambda points, _: points * 10),
    Reading("as metres, so head the columns x_m and so on if they are", lambda points, _: points * 1000),
    Reading("with x and z exchanged, so check the order of the columns", lambda points, _: points[:, ::-1]),
    Reading("with x and y exchanged, so check the order of the columns", lambda points, _: points[:, [1, 0, 2]]),
    Reading("with y negated, so check which way y runs", lambda points, _: points * [1, -1, 1]),
    Reading("with z negated, so check which way z runs", lambda points, _: points * [1, 1, -1]),
    Reading(
        "as millimetres from its first voxel, so check whether its origin was left out",
        lambda points, grid: _from_indices(points / grid.spacing[::-1], grid),
    ),
    Reading(
        "with its slices in reverse order, so check from which end they were counted",
        lambda points, grid: grid.to_points(grid.to_indices(points) * [-1, 1, 1] + [grid.shape[0] - 1, 0, 0]),
    ),
)


def probe_of(scan: Volume | Grid) -> Probe:
    """That of a bare grid takes all of it for body."""
    return Probe(scan if isinstance(scan, Volume) else Volume(np.broadcast_to(np.uint8(0), scan.shape), scan))


def spread_over(count: int) -> slice:
    return slice(None, None, -(-count // MOST_PROBED))


def likely_reading(points: Points, probe: Probe) -> str | None:
    """The first other reading that puts all the points in the body, for a set of which many lie outside it."""
    points = points[spread_over(len(points))]
    for reading in READINGS:
        if probe.in_body(reading.points(points, probe.grid)).all():
            return reading.words
    return None


def better_reading(sets: Sequence[Points], probes: Sequence[Probe], kind: str) -> str | None:
    """A sentence on the reading under which the two points of each pair look clearly more alike, if there is one."""
    sets = [points[spread_over(len(points))] for points in sets]
    if len(sets[0]) < _FEWEST_COMPARED:
        return None
    step = max(2.0, *(min(probe.grid.spacing) for probe in probes))

    def likeness(pair: Sequence[Points]) -> Points:
        first, second = (probe.patches(points, step) for probe, points in zip(probes, pair, strict=True))
        return np.einsum("np,np->n", first, second)

    given, best, sentence = likeness(sets), 0.0, None
    if np.median(given) > 1 - _BETTER_BY:
        return None
    for words, pair in _other_pairs(sets, probes, kind):
        if all(probe.in_body(points).all() for probe, points in zip(probes, pair, strict=True)):
            other = likeness(pair)
            gain = float(np.median(other) - np.median(given))
            is_clear = np.mean(other - given) > _STANDARD_ERRORS * np.std(other - given, ddof=1) / np.sqrt(len(given))
            if is_clear and gain > max(best, _BETTER_BY) and np.median(other) > _ALIKE:
                best, sentence = gain, words
    return sentence


def huddle_warnings(points: Points, probe: Probe, kind: str) -> list[str]:
    """Centimetres read as millimetres crowd round the origin, which may well lie in the body."""
    few = points[spread_over(len(points))]
    if len(few) < _FEWEST_COMPARED or np.abs(points).max() > _HUDDLE or not probe.in_body(10 * few).all():
        return []
    return [f"The {kind} all lie within {_HUDDLE:g} mm of the origin, and would also fit {_IN_CENTIMETRES}."]


def listed(rows: Sequence[int] | np.ndarray) -> str:
    """By number: labels may name the patient."""
    return ", ".join(str(row + 1) for row in rows[:_NAMED]) + ", ..." * (len(rows) > _NAMED)


def _other_pairs(sets: Sequence[Points], probes: Sequence[Probe], kind: str) -> Iterator[tuple[str, Sequence[Points]]]:
    yield f"The {kind} mark like places only if exchanged, so check whether the two sets were swapped.", sets[::-1]
    for reading in READINGS:
        first, second = (reading.points(points, probe.grid) for points, probe in zip(sets, probes, strict=True))
        for which, pair in (("", (first, second)), ("fixed ", (first, sets[1])), ("moving ", (sets[0], second))):
            yield f"The {which}{kind} fit the scans better {reading.words}.", pair
