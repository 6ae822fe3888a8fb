"""Trilinear sampling, clamped at the edge."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..protocol import Array

AT_ONCE = 2**15  # positions; keeps the temporaries in the processor's cache


class Trilinear:
    """Samples volumes of one shape, at least two voxels along each axis, at one set of positions."""

    def __init__(self, xp: Any, shape: Sequence[int], positions: Sequence[Array]) -> None:
        self._strides = (shape[1] * shape[2], shape[2], 1)
        self._fractions, self._inside = [], []
        self._first: Array = 0
        for position, length, stride in zip(positions, shape, self._strides, strict=True):
            clamped = xp.clip(position, 0, length - 1)
            below = xp.minimum(xp.floor(clamped), length - 2)
            self._first = self._first + below.astype(np.intp) * stride
            self._fractions.append(clamped - below)
            self._inside.append(clamped == position)

    def values(self, volume: Array) -> Array:
        corners = self._corners(volume)
        for fraction in reversed(self._fractions):
            corners = _blend(corners, fraction)
        return corners[0]

    def values_and_slopes(self, volume: Array) -> tuple[Array, list[Array]]:
        """With the derivative along each axis, which is zero where the position was clamped."""
        corners = self._corners(volume)
        slopes: list[list[Array]] = []
        for fraction in reversed(self._fractions):
            steps = [high - low for low, high in zip(corners[::2], corners[1::2], strict=True)]
            corners = [low + fraction * step for low, step in zip(corners[::2], steps, strict=True)]
            slopes = [steps, *(_blend(slope, fraction) for slope in slopes)]
        return corners[0], [slope[0] * inside for slope, inside in zip(slopes, self._inside, strict=True)]

    def _corners(self, volume: Array) -> list[Array]:
        flat = volume.reshape(-1)
        plane, row, _ = self._strides
        return [flat[z + y + x :].take(self._first) for z in (0, plane) for y in (0, row) for x in (0, 1)]


def _blend(corners: list[Array], fraction: Array) -> list[Array]:
    return [low + fraction * (high - low) for low, high in zip(corners[::2], corners[1::2], strict=True)]
