"""Where the vessels of the two scans lie apart.

A few millimetres of error in the lung hardly changes the density, and an artefact changes it a great deal. What
marks an error is that the vessels correlate poorly as they are, and well after a small shift.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from .comparison import Comparison

HALF_WINDOW, REACH = 4, 4  # voxels
FINE, COARSE = 0.5, 1.3  # voxels; the Gaussians whose difference is the detail
MOST_WINDOWS = 600
FAINTEST = 0.012  # density; detail fainter than this is noise
LEAST_GAIN, LEAST_CORRELATION = 0.13, 0.4


@dataclass(frozen=True)
class Offset:
    index: tuple[int, ...]  # of the window's centre
    millimetres: float
    gain: float  # in correlation


def vessel_offsets(comparison: Comparison) -> Iterator[Offset]:
    """Block matching in the windows that correlate worst."""
    lungs = ndimage.binary_erosion(comparison.lungs & comparison.compared)
    if not lungs.any():
        return
    box = ndimage.find_objects(lungs.view(np.uint8))[0]
    margin, side = HALF_WINDOW + REACH, 2 * HALF_WINDOW + 1

    def detail(density: NDArray[np.float32]) -> NDArray[np.float32]:
        fine = comparison.local_mean(density, lungs, FINE) - comparison.local_mean(density, lungs, COARSE)
        # Compressed, so that one large vessel does not speak for its whole window.
        return np.pad(np.tanh(fine[box] / np.float32(0.05)) * np.float32(0.05), margin)

    def window_mean(values: NDArray[np.float32]) -> NDArray[np.float32]:
        return ndimage.uniform_filter(values, side, mode="constant")

    fixed, warped = detail(comparison.density), detail(comparison.warped)
    inside = np.pad(lungs[box], margin)
    share = window_mean(inside.astype(np.float32))
    fixed_size, warped_size = (np.sqrt(np.abs(window_mean(part**2)) + (FAINTEST / 2) ** 2) for part in (fixed, warped))
    mismatch = window_mean((fixed - warped) ** 2) / (2 * fixed_size * warped_size)
    centres = 3 * np.argwhere((inside & (share > 0.5) & (mismatch > LEAST_GAIN / 2))[::3, ::3, ::3])
    start = np.array([part.start for part in box]) - margin
    for centre in centres[np.argsort(-mismatch[tuple(centres.T)], kind="stable")[:MOST_WINDOWS]]:
        window, search, shifts = (
            tuple(slice(at - half, at + half + 1) for at in centre) for half in (HALF_WINDOW, margin, REACH)
        )
        products = np.einsum("abcijk,ijk->abc", sliding_window_view(warped[search], (side,) * 3), fixed[window])
        correlation = products / (side**3 * fixed_size[tuple(centre)] * warped_size[shifts])
        best = np.unravel_index(correlation.argmax(), correlation.shape)
        gain = float(correlation[best] - correlation[REACH, REACH, REACH])
        if gain > LEAST_GAIN and correlation[best] > LEAST_CORRELATION:
            length = np.linalg.norm((np.array(best) - REACH) * comparison.grid.spacing)
            yield Offset(tuple((centre + start).tolist()), float(length), gain)
