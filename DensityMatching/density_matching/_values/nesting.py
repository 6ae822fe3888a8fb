"""What several closed contours of one structure enclose together, in one plane.

DICOM gives a meaning to keyholes and to CLOSEDPLANAR_XOR only (PS3.3 C.8.8.6.3). Planning systems also write a hole as
one plain contour inside another, while contours that cross are parts that were drawn one by one.

An area is given as `Runs`: the rising positions at which a line that sweeps the plane enters it and leaves it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Runs = NDArray[np.float64]

_SAME_LINE = 0.05  # mm between two outlines that are one
_SLIGHT = 0.02  # of an area; rounding lets a hole stick out, or neighbours overlap, by less


class Enclosed(NamedTuple):
    runs: Runs
    has_overlap: bool = False  # contours cross, and their union was taken
    has_doubtful_hole: bool = False  # it runs the same way round as the contour that it lies in


def enclosed(polygons: Sequence[NDArray[np.float64]], runs: Sequence[Runs], pitch: float) -> Enclosed:
    """`polygons` are (count, 2), and `runs` theirs, on lines `pitch` apart."""
    areas = np.array([_length(each) for each in runs])
    low, high = (np.array([end(each, axis=0) for each in polygons]) for end in (np.min, np.max))
    order = np.argsort(-areas, kind="stable")
    order = order[areas[order] > 0]
    around: dict[int, set[int]] = {}  # for each contour that is no copy, all those that it lies in
    has_overlap = False
    for place, inner in enumerate(order.tolist()):
        larger, outers = order[:place], set()
        for outer in larger[np.all((low[larger] < high[inner]) & (high[larger] > low[inner]), axis=1)].tolist():
            if outer not in around:
                continue
            shared = _shared(runs[outer], runs[inner])
            if (areas[outer] - shared) * pitch < _SAME_LINE * _perimeter(polygons[outer]):
                break
            if areas[inner] - shared <= _SLIGHT * min(areas[inner], areas[outer] - shared):
                outers.add(outer)
            elif shared > _SLIGHT * areas[inner]:
                has_overlap = True
        else:
            around[inner] = outers

    cut_out: dict[int, list[Runs]] = {contour: [] for contour in around}
    whole, is_doubtful = [], False
    for contour, outers in reversed(around.items()):
        own = _covered([runs[contour]], cut_out[contour])
        for parent in outers.difference(*(around[each] for each in outers)):
            cut_out[parent].append(own)
            is_doubtful |= _is_clockwise(polygons[parent]) == _is_clockwise(polygons[contour])
        if not outers:
            whole.append(own)
    return Enclosed(_covered(whole, []), has_overlap, is_doubtful)


def _length(runs: Runs) -> float:
    return float((runs[1::2] - runs[::2]).sum())


def _shared(first: Runs, second: Runs) -> float:
    passed = np.cumsum(np.diff(first, prepend=first[0]) * (np.arange(len(first)) % 2))
    return _length(np.interp(second, first, passed))


def _covered(parts: Sequence[Runs], less: Sequence[Runs]) -> Runs:
    """The union of `parts`, without that of `less`."""
    if len(parts) == 1 and not less:
        return parts[0]
    positions = np.concatenate([[], *parts, *less])
    steps = 1 - 2 * (np.arange(len(positions)) % 2)
    is_part = np.arange(len(positions)) < sum(map(len, parts))
    order = np.argsort(positions, kind="stable")
    inside = (np.cumsum((steps * is_part)[order]) > 0) & (np.cumsum((steps * ~is_part)[order]) == 0)
    return positions[order][np.diff(inside, prepend=False)]


def _perimeter(polygon: NDArray[np.float64]) -> float:
    return float(np.linalg.norm(polygon - np.roll(polygon, 1, axis=0), axis=1).sum())


def _is_clockwise(polygon: NDArray[np.float64]) -> bool:
    down, along = polygon.T
    return bool(down @ np.roll(along, 1) > along @ np.roll(down, 1))
