"""Tracing the edge of a 2D mask."""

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
