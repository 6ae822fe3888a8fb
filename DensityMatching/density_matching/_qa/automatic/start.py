"""The rigid motion from which the search starts. Blocks of one scan are sought throughout the other, and vote.

It uses neither the headers' idea of where the scans lie, beyond one vote, nor the alignment of `register`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from ..._register.alignment import Rigid
from ..._values.volume import Volume
from .lattices import Values, averaged, coarser
from .patterns import Patterns

VOXELS, MOST_VOXELS = 24**3, 56**3  # of the smaller scan, and the limit for the larger
SOUGHT, TRIALS = 200, 300
FLATTEST = 0.05  # density; a block that varies less shows nothing
SLACK = 1.3  # voxels by which a vote may miss
GREATEST_TURN, SETTLED = 50, 3  # degrees
ROUNDS = 4
_OFFSETS = 2 * (np.argwhere(np.ones((5, 5, 5))) - 2)

Points = NDArray[np.float64]


def rigid_start(fixed: Patterns, moving: Patterns) -> Rigid:
    volumes = [np.count_nonzero(scan.valid) * scan.grid.voxel_volume for scan in (fixed, moving)]
    voxel = max(min(volumes) / VOXELS, max(volumes) / MOST_VOXELS, fixed.grid.voxel_volume) ** (1 / 3)
    is_swapped = volumes[0] > 1.2 * volumes[1]  # all of the smaller scan may be in the larger, but not the reverse
    (density, body), other = (_coarse(scan, voxel) for scan in (fixed, moving)[:: -1 if is_swapped else 1])
    random, rigid = np.random.default_rng(0), Rigid()
    ours = _blocks(density, body[random.permutation(len(body))[: 4 * SOUGHT]])[0][:SOUGHT]
    theirs, everywhere = _blocks(*other)
    if min(len(ours), len(theirs)) < 3:
        return rigid
    offsets = _OFFSETS @ density.grid.steps
    # Upright blocks find only about half of a large turn, so they are turned by that and sought again.
    for _ in range(ROUNDS):
        before = rigid.rotation
        indices = density.grid.to_indices(ours[:, None] + offsets @ (before.T if is_swapped else before))
        blocks = ndimage.map_coordinates(density.array, np.moveaxis(indices, -1, 0), order=1, mode="nearest")
        pairs = ours, theirs[(blocks @ everywhere.T).argmax(axis=1)]
        starts, ends = pairs[::-1] if is_swapped else pairs
        rigid = _elected(starts, ends, voxel, random)
        if _turns_less(rigid.rotation @ before.T, SETTLED):
            break
    return rigid


def _turns_less(rotations: Points, degrees: float) -> NDArray[np.bool_]:
    return np.einsum("...ii", rotations) > 1 + 2 * np.cos(np.radians(degrees))


def _elected(starts: Points, ends: Points, voxel: float, random: np.random.Generator) -> Rigid:
    def votes(rotations: Points, shifts: Points) -> Points:
        misses = rotations @ starts.T + shifts[:, :, None] - ends.T
        return np.exp(
            -0.5 * np.minimum(np.einsum("tin,tin->tn", misses, misses), (10 * voxel) ** 2) / (SLACK * voxel) ** 2
        )

    triples = np.zeros((TRIALS, len(starts)))
    np.put_along_axis(triples, random.integers(len(starts), size=(TRIALS, 3)), 1, axis=1)
    rotations, shifts = _fits(starts, ends, triples)
    plain = np.concatenate([np.zeros((1, 3)), ends - starts])
    rotations, shifts = np.concatenate([[np.eye(3)] * len(plain), rotations]), np.concatenate([plain, shifts])
    best = [np.argmax(votes(rotations, shifts).sum(axis=1) * _turns_less(rotations, GREATEST_TURN))]
    rotations, shifts = rotations[best], shifts[best]
    for _ in range(4):
        if (weights := votes(rotations, shifts)).sum() > 5:
            rotations, shifts = _fits(starts, ends, weights)
    return Rigid(shifts[0], rotations[0])


def _coarse(scan: Patterns, voxel: float) -> tuple[Volume, NDArray[np.intp]]:
    """The density, and the voxels of the body."""
    grid = coarser(scan.grid, voxel / scan.grid.spacing[0])
    sigma = 0.7 * voxel / scan.grid.spacing[0]
    body = scan.body & scan.valid
    total, valid, inside = (
        averaged(each, scan.grid, grid, sigma, scan.backend)
        for each in (np.minimum(scan.density, 1.3) * body, scan.valid, body)
    )
    density = total / np.maximum(valid, 0.3)
    if (valid > 0.3).any() and (unseen := valid <= 0.3).any():
        # What a scan does not show continues its edge, so that the edge itself is not matched.
        density = density[tuple(ndimage.distance_transform_edt(unseen, return_distances=False, return_indices=True))]
    return Volume(density, grid), np.argwhere(inside > 0.5)


def _blocks(density: Volume, voxels: NDArray[np.intp]) -> tuple[Points, Values]:
    """Those of the voxels that show something, and 5 × 5 × 5 densities around each without their mean and contrast."""
    windows = sliding_window_view(np.pad(density.array, 4, mode="edge"), (9, 9, 9))[..., ::2, ::2, ::2]
    blocks = windows[tuple(voxels.T)].reshape(-1, 125)
    blocks -= blocks.mean(axis=1, keepdims=True)
    contrast = np.sqrt(np.einsum("ni,ni->n", blocks, blocks) / 125)
    blocks /= np.maximum(contrast, FLATTEST)[:, None]
    return density.grid.to_points(voxels[contrast > FLATTEST]), blocks[contrast > FLATTEST]


def _fits(starts: Points, ends: Points, weights: Points) -> tuple[Points, Points]:
    """For each row of `weights`, the rotation and shift of least squares."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    start, end = weights @ starts, weights @ ends
    spread = np.einsum("tn,ni,nj->tij", weights, ends, starts) - end[:, :, None] * start[:, None]
    left, _, right = np.linalg.svd(spread)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    rotations = left @ right
    return rotations, end - np.einsum("tij,tj->ti", rotations, start)
