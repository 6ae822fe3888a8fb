"""Picking distinctive points, finding each in the other scan, and keeping the matches that leave no doubt."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._values.deformation import Deformation
from .blocks import Blocks, around, batches, best_shifts, curvatures, products, squared_distances, to_the_top
from .lattices import Mask, Values, blurred, peaks_of_cells
from .patterns import Pattern

FAINTEST = 0.04  # of the compressed detail: fainter than this is noise
LEAST_CORRELATION, LEAST_SHARPNESS = 0.5, 0.015
LEAST_LEAD, LEAD_IN_MISFIT = 0.02, 0.25  # over the best rival: in correlation, and as a share of what the peak lacks
RIDGE_CORRELATION, RIDGE_SHARPNESS = 0.7, 0.05
PULL = 0.004  # correlation for each voxel squared; along a ridge it keeps the best shift from running off
ROUND_TRIP, AGREEING = 0.6, 1.2  # voxels by which the way back, and a neighbour's shift, may differ
NEIGHBOURS, WITNESSES = 10, 3  # of so many points nearby, so many must be matched and agree

Points = NDArray[np.float64]

# Unit vectors along the array's axes, spread evenly over half of all directions.
_HEIGHTS, _TURNS = (np.arange(48) + 0.5) / 48, np.pi * (3 - np.sqrt(5)) * np.arange(48)
WAYS = np.transpose([_HEIGHTS, *np.sqrt(1 - _HEIGHTS**2) * [np.cos(_TURNS), np.sin(_TURNS)]])


class Sizes(NamedTuple):
    """In voxels."""

    pitch: int  # between the points that are tried
    half: int  # of a patch
    reach: int


class Pairs(NamedTuple):
    fixed: Points
    moving: Points
    correlation: Points
    drops: Points  # (n, len(WAYS)): how far the correlation falls a few voxels along each way
    is_clear: Mask  # else it lies on a ridge, such as a rib, and is certain only across it
    tried: Points
    numbers: NDArray[np.intp]  # of the pairs among those


class _Search(NamedTuple):
    shifts: Points
    correlation: Points
    scores: Values
    is_clear: Mask  # one high peak, within reach, with no rival and no ridge
    is_ridge: Mask


def match(
    fixed: Pattern, moving: Pattern, course: Deformation, sizes: Sizes, choose: Callable[[Points, Points], Mask]
) -> Pairs:
    """The most distinctive first. `choose` gets the points in that order and where they lead, and picks some."""
    grid = fixed.grids[0]
    voxels = _distinctive(fixed, sizes.pitch)
    points = grid.to_points(voxels)
    voxels = voxels[choose(points, course.map_points(points))]
    seen = moving.pulled_back(0, course, grid)
    ours, theirs = (Blocks(each, sizes.half + 2 * sizes.reach) for each in (fixed.detail[0], seen))

    there = _search(ours, theirs, voxels, sizes)
    kept = np.flatnonzero(there.is_clear | there.is_ridge)
    back = _search(theirs, ours, voxels[kept] + np.rint(there.shifts[kept]).astype(np.intp), sizes)
    is_clear = there.is_clear.copy()
    is_clear[kept] &= back.is_clear
    returns = (back.is_clear | back.is_ridge) & (np.linalg.norm(there.shifts[kept] + back.shifts, axis=1) < ROUND_TRIP)
    shifts = np.full(voxels.shape, np.nan)
    shifts[kept[returns]] = (there.shifts[kept] - back.shifts)[returns] / 2
    kept = np.flatnonzero(_has_witnesses(voxels, shifts))
    return Pairs(
        grid.to_points(voxels[kept]),
        course.map_points(grid.to_points(voxels[kept] + shifts[kept])),
        there.correlation[kept],
        _drops(there.scores[..., kept], np.rint(there.shifts[kept]).astype(np.intp)),
        is_clear[kept],
        grid.to_points(voxels),
        kept,
    )


def _drops(scores: Values, best: NDArray[np.intp]) -> Points:
    """From the peak to the best score in a cone along each way, forwards or backwards."""
    reach, numbers = len(scores) // 2, np.arange(len(best))
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 3)) - reach
    lengths = np.linalg.norm(offsets, axis=1)
    in_shell = (lengths > reach - 0.8) & (lengths < reach + 0.7)
    offsets, cones = offsets[in_shell], np.abs(WAYS @ offsets[in_shell].T) > 0.88 * lengths[in_shell]
    padded = np.pad(scores, [(reach, reach)] * 3 + [(0, 0)], constant_values=-1)
    places = best + 2 * reach + offsets[:, None]
    rivals = padded[(*np.moveaxis(places, -1, 0), numbers)]
    peaks = scores[(*(best + reach).T, numbers)]
    return (peaks - np.array([rivals[cone].max(axis=0) for cone in cones])).T.astype(float)


def _has_witnesses(voxels: NDArray[np.intp], shifts: Points) -> Mask:
    """Among thousands of patches some fit by chance, but their neighbours then do not. NaN marks no match."""
    from scipy.spatial import KDTree  # slow to import

    if len(voxels) <= NEIGHBOURS:
        return np.zeros(len(voxels), dtype=bool)
    others = KDTree(voxels).query(voxels, NEIGHBOURS + 1)[1][:, 1:]
    return np.sum(np.linalg.norm(shifts[others] - shifts[:, None], axis=-1) < AGREEING, axis=1) >= WITNESSES


def _distinctive(pattern: Pattern, pitch: int) -> NDArray[np.intp]:
    """In each cell of a lattice, the brightest thin thing: a vessel, a bone, muscle in fat. The strongest first."""
    from scipy.spatial import KDTree

    strength = blurred(pattern.detail[0], 0.8, pattern.backend) * pattern.share[0]
    voxels, peaks = peaks_of_cells(strength - np.float32(FAINTEST), pitch)
    voxels = voxels[np.argsort(-peaks, kind="stable")]
    kept = np.ones(len(voxels), dtype=bool)
    # Two cells may pick one thing at their border.
    kept[KDTree(voxels).query_pairs(0.55 * pitch, output_type="ndarray")[:, 1]] = False
    return voxels[kept]


def _search(ours: Blocks, theirs: Blocks, voxels: NDArray[np.intp], sizes: Sizes) -> _Search:
    side, shifts = 2 * sizes.half + 1, 2 * sizes.reach + 1
    window = side + shifts - 1
    taper = np.exp(-0.5 * (np.linspace(-1.2, 1.2, side, dtype=np.float32)) ** 2)
    weights = (taper[:, None, None] * taper[:, None] * taper)[..., None]
    sliding = np.array([np.pad(taper, (at, shifts - 1 - at)) for at in range(shifts)])
    scores = np.empty((shifts, shifts, shifts, len(voxels)), dtype=np.float32)
    for batch in batches(len(voxels)):
        patches = ours.at(voxels[batch] - sizes.half, side)
        windows = theirs.at(voxels[batch] - sizes.half - sizes.reach, window)
        energy = (sliding @ (windows**2).reshape(window, -1)).reshape(shifts, window, -1)
        energy = sliding @ (sliding @ energy).reshape(shifts, shifts, window, -1)
        own = np.einsum("ijkn,ijkn->n", weights * patches, patches)
        scores[..., batch] = products(weights * patches, windows) / np.sqrt(own * (energy + 0.05 * own) / 1.05 + 1e-9)
    best = best_shifts(scores - squared_distances(shifts, np.zeros((1, 3)), PULL))
    near = around(scores, best)
    rival = np.where(squared_distances(shifts, best) > 3.5, scores, -1).max(axis=(0, 1, 2))
    peak, sharpness, is_inside = near[1, 1, 1], curvatures(near), np.abs(best).max(axis=1) < sizes.reach
    is_clear = is_inside & (peak > LEAST_CORRELATION) & (sharpness[:, 0] > LEAST_SHARPNESS)
    is_clear &= peak - rival > np.maximum(LEAST_LEAD, LEAD_IN_MISFIT * (1 - peak))
    is_ridge = is_inside & (peak > RIDGE_CORRELATION) & (sharpness[:, 1] > RIDGE_SHARPNESS)
    return _Search(best + to_the_top(near).astype(float), peak.astype(float), scores, is_clear, is_ridge)
