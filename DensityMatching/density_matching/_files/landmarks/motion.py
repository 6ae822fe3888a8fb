"""Finding the pairs of points that do not move as those around them do."""

import numpy as np
from numpy.typing import NDArray

from .misreadings import listed
from .probe import Points

_NEIGHBOURS = 6
_LEAST_LIMIT = 12.0  # mm
_STRAIN = 0.4  # by this share of their distance, neighbours may move apart
_MOST_REORDERED = 2000


def motion_warnings(fixed: Points, moving: Points, kind: str) -> list[str]:
    if not len(odd := _odd_pairs(fixed, moving)):
        return []
    cause = "check for a slip in a coordinate, or a point placed on another structure"
    if len(fixed) <= _MOST_REORDERED and (partners := _nearest_partners(fixed, moving)) is not None:
        row = next(row for row in (*odd, *range(len(fixed))) if partners[row] != row)
        cause = f"fixed point {row + 1} fits moving point {partners[row] + 1}, so check the order of the two sets"
    several = len(odd) > 1
    return [
        f"{len(odd)} of the {len(fixed)} pairs of {kind} ({listed(odd)}) move{'s' * (not several)} quite unlike "
        f"{'their' if several else 'its'} neighbours; {cause}."
    ]


def _odd_pairs(fixed: Points, moving: Points) -> NDArray[np.intp]:
    from scipy.spatial import KDTree  # slow to import

    if len(fixed) < 2:
        return np.empty(0, np.intp)
    distances, others = (each[:, 1:] for each in KDTree(fixed).query(fixed, min(_NEIGHBOURS + 1, len(fixed))))
    limits = np.maximum(_LEAST_LIMIT, _STRAIN * distances)
    if len(fixed) < 5:  # too few to tell a turn of the patient from a fault, so only their distances count
        changes = np.abs(np.linalg.norm(moving[others] - moving[:, None], axis=-1) - distances)
        return np.flatnonzero((changes > limits).all(axis=1) | (_reversed(fixed, moving, others)).all(axis=1))
    moves = _beyond_rigid(fixed, moving)
    off = np.linalg.norm(moves - np.median(moves[others], axis=1), axis=1)
    # Beside a sliding pleura a pair moves unlike most of its neighbours, but like one or two.
    is_alone = np.linalg.norm(moves[others] - moves[:, None], axis=-1).min(axis=1) > np.median(limits, axis=1) / 2
    return np.flatnonzero((off > np.median(limits, axis=1)) & is_alone)


def _reversed(fixed: Points, moving: Points, others: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether the line to each neighbour points the other way in the second scan."""
    before, after = fixed[others] - fixed[:, None], moving[others] - moving[:, None]
    return (np.einsum("nka,nka->nk", before, after) < 0) & (np.linalg.norm(before, axis=-1) > _LEAST_LIMIT)


def _beyond_rigid(fixed: Points, moving: Points) -> Points:
    """What is left of each displacement after the rigid motion that most pairs share."""
    left = moving - fixed - np.median(moving - fixed, axis=0)
    for _ in range(10):
        misses = np.linalg.norm(left, axis=1)
        weights = 1 / (1 + (misses / max(float(np.median(misses)), 1.0)) ** 2) ** 2
        ours, theirs = (points - np.average(points, axis=0, weights=weights) for points in (fixed, moving))
        u, _, v = np.linalg.svd((ours * weights[:, None]).T @ theirs)
        left = theirs - ours @ (u * [1, 1, np.sign(np.linalg.det(u @ v))]) @ v
    return left


def _nearest_partners(fixed: Points, moving: Points) -> NDArray[np.intp] | None:
    """Another pairing under which hardly any pair is odd."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    shifted = moving - np.median(moving, axis=0) + np.median(fixed, axis=0)
    partners = linear_sum_assignment(cdist(fixed, shifted))[1]
    return partners if 2 * len(_odd_pairs(fixed, moving[partners])) < len(_odd_pairs(fixed, moving)) else None
