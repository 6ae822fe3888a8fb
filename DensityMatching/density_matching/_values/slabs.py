"""How far something that was drawn in planes reaches across them. Heights are in millimetres, and rise."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Slabs = tuple[Array, Array]  # where each plane's slab begins, and where it ends

SAME_PLANE = 0.1  # mm
THICKEST_SLICE = 6.01  # mm; planes further apart count as neighbours only if the scan's slices are as thick
MOST_MISSING = 2  # slices in a row that a scan is suspected of lacking
SKIPPED = (
    "skip a slice or two, which were left empty; if the scan lacks those slices, give it as the DICOM series that "
    "they were drawn on."
)
_ROUNDING = 0.16  # mm; a scanner and a planning system may each give positions to one decimal


def planes_of(heights: Array) -> tuple[Array, NDArray[np.intp]]:
    """The distinct ones among heights in any order, and which of these each is."""
    ordered = np.sort(heights)
    planes = ordered[np.diff(ordered, prepend=-np.inf) > SAME_PLANE]
    return planes, np.searchsorted(planes, heights, side="right") - 1


def slices_at(planes: Array, slices: Array) -> NDArray[np.intp]:
    """The slice that each plane lies on, or -1."""
    nearest = np.abs(planes[:, None] - slices).argmin(axis=1)
    tolerance = min(_ROUNDING, np.diff(slices).min(initial=np.inf) / 4)
    return np.where(np.abs(planes - slices[nearest]) <= tolerance, nearest, -1)


def slabs_on(slices: Array, drawn: NDArray[np.intp]) -> Slabs:
    """The slabs of some of a scan's slices. Each reaches halfway to the next slice, however far that is.

    Only at the end of a run does a slab keep its usual thickness beside a lone wide gap, where a slice is missing.
    """
    gaps = np.diff(slices)
    beside = np.maximum(np.append(gaps[1:], 0), np.append(0, gaps[:-1])) if len(gaps) > 1 else gaps
    caps = np.pad(np.where(gaps > 1.5 * beside, beside, gaps), 1, mode="edge")
    return _slabs(slices[drawn], np.diff(drawn) == 1, caps[drawn], caps[drawn + 1])


def guessed_slabs(planes: Array, step: float, bridged: NDArray[np.bool_] | bool = False) -> Slabs:
    """Without the slices: planes are neighbours if they are about `step` apart, evenly spaced, or `bridged`."""
    gaps = np.diff(planes)
    usual = (gaps <= 1.5 * step) | are_repeated(gaps)
    widths = np.pad(np.where(usual, gaps, step), 1, constant_values=step)
    return _slabs(planes, usual | bridged, widths[1:], widths[:-1])


def are_repeated(gaps: Array) -> NDArray[np.bool_]:
    """Whether each gap is as wide as one next to it, and could be that between two slices."""
    padded = np.pad(gaps, 1, constant_values=np.inf)
    return (gaps <= THICKEST_SLICE) & (np.isclose(gaps, padded[:-2], rtol=0.1) | np.isclose(gaps, padded[2:], rtol=0.1))


def plane_at(heights: Array, slabs: Slabs) -> NDArray[np.intp]:
    """The plane in whose slab each height lies, or -1."""
    plane = np.searchsorted(slabs[0], heights, side="right") - 1
    return np.where(heights < slabs[1][plane], plane, -1)


def _slabs(planes: Array, joined: NDArray[np.bool_], below: Array, above: Array) -> Slabs:
    """Joined planes meet halfway. Elsewhere a plane reaches half of `below` down, and half of `above` up."""
    lower, upper, middles = planes - below / 2, planes + above / 2, (planes[1:] + planes[:-1]) / 2
    lower[1:][joined] = upper[:-1][joined] = middles[joined]
    return lower, upper
