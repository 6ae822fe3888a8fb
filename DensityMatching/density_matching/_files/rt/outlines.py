"""Tracing the edge of a 2D mask."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_HEADINGS = ((0, 1), (1, 0), (0, -1), (-1, 0))  # each a right turn from the last, with rows running down


def outlines(mask: NDArray[np.bool_]) -> list[NDArray[np.float64]]:
    """Closed polygons (count, 2) in indices, through the middle of each side that a pixel shares with the outside.

    They enclose the centres of the mask's pixels and no others, and never touch. A hole gets a polygon of its own.
    """
    if not mask.any():
        return []
    padded = np.pad(mask, 1)
    # A side is a pixel and a heading, with the outside on the left.
    sides = {
        (row, column, turn)
        for turn in range(4)
        for row, column in np.argwhere(padded & ~np.roll(padded, _HEADINGS[(turn + 1) % 4], axis=(0, 1))).tolist()
    }
    polygons = []
    for side in sorted(sides):
        corners = []
        while side in sides:
            sides.remove(side)
            row, column, turn = side
            (down, along), (left_down, left_along) = _HEADINGS[turn], _HEADINGS[turn - 1]
            corners.append((row + left_down / 2 - 1, column + left_along / 2 - 1))
            if not padded[row + down, column + along]:
                side = (row, column, (turn + 1) % 4)
            elif padded[row + down + left_down, column + along + left_along]:
                side = (row + down + left_down, column + along + left_along, (turn - 1) % 4)
            else:
                side = (row + down, column + along, turn)
        if corners:
            points = np.array(corners)
            bends = np.any(np.roll(points, 1, axis=0) + np.roll(points, -1, axis=0) != 2 * points, axis=1)
            polygons.append(points[bends])
    return polygons


def keyholed(polygons: list[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """`outlines`, with each hole joined to the outline around it by a channel of no width (PS3.3 C.8.8.6.3).

    A channel runs up from the top of its hole to the first outline that it meets, a quarter of a pixel from any centre.
    """
    holes = [number for number, each in enumerate(polygons) if _area(each) * _area(polygons[0]) < 0]
    if not holes:
        return polygons
    starts, ends = np.concatenate(polygons), np.concatenate([np.roll(each, -1, axis=0) for each in polygons])
    owners = np.repeat(np.arange(len(polygons)), [len(each) for each in polygons])
    firsts = np.searchsorted(owners, np.arange(len(polygons) + 1))
    detours: dict[int, list[NDArray[np.float64]]] = defaultdict(list)  # by the edge that they leave from

    def path(edges: Iterable[int]) -> list[NDArray[np.float64]]:
        parts = []
        for edge in edges:
            parts.append(starts[edge : edge + 1])
            for count, detour in enumerate(sorted(detours[edge], key=lambda each: abs(each[0, 1] - starts[edge, 1]))):
                # SlicerRT finds a channel by its repeated points, and needs a plain point between two channels.
                parts += [(parts[-1][-1:] + detour[:1]) / 2, detour] if count else [detour]
        return parts

    # From the bottom up, so that a hole has all its own detours before it becomes one.
    for hole in sorted(holes, key=lambda number: -polygons[number][:, 0].min()):
        column = min(polygons[hole].tolist())[1] - 0.25
        crossed = np.flatnonzero((starts[:, 1] < column) != (ends[:, 1] < column))
        steps = ends[crossed] - starts[crossed]
        points = starts[crossed] + steps * ((column - starts[crossed, 1]) / steps[:, 1])[:, None]
        downwards = np.argsort(points[:, 0])
        place = int(np.argmax(owners[crossed[downwards]] == hole))
        above, own = downwards[place - 1 : place + 1]
        around = path([*range(crossed[own] + 1, firsts[hole + 1]), *range(firsts[hole], crossed[own] + 1)])
        detours[crossed[above]].append(np.concatenate([points[[above, own]], *around, points[[own, above]]]))
    outer = sorted(set(range(len(polygons))) - set(holes))
    return [np.concatenate(path(range(firsts[number], firsts[number + 1]))) for number in outer]


def _area(polygon: NDArray[np.float64]) -> float:
    """Its sign tells which way round the polygon runs."""
    rows, columns = polygon.T
    return float(rows @ np.roll(columns, 1) - columns @ np.roll(rows, 1)) / 2
