"""How far a map misses the automatic landmarks: each one, and each neighbourhood."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._values.deformation import Deformation
from .automatic import Matches
from .comparison import BONE_ABOVE

RADIUS = 20.0  # mm, of a neighbourhood
FEWEST, MOST = 4, 8  # landmarks that speak for it: the nearest
WANTED, STRETCH = 5, 1.5  # where landmarks are sparse, as on ribs, it grows so far to hold so many
IN_SOFT_TISSUE = 6  # so many must miss: organs slide and change shape, and a few landmarks prove nothing there
SHARP, TYPICAL_SHARE = 0.4, 0.8  # a drop in correlation that pins a direction down, or this share of what is usual along it

Lengths = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Misses:
    """In millimetres, one row for each landmark. A local figure is NaN where the neighbours are too few."""

    vectors: Lengths  # from the landmark's match to where the map sends it
    lengths: Lengths
    apparent: Lengths  # the median of `lengths` over the neighbourhood
    local: Lengths  # the same, counting only what the images pin down
    spot: Lengths  # the same over the nearest few alone, which shows a smaller fault but also more noise
    radius: float

    @classmethod
    def of(cls, matches: Matches, field: Deformation) -> "Misses":
        from scipy.spatial import KDTree  # slow to import

        vectors = field.map_points(matches.fixed) - matches.moving
        lengths = np.linalg.norm(vectors, axis=1)
        radius = max(RADIUS * matches.scale, 5 * matches.voxel)
        medians = np.full((3, len(matches)), np.nan)
        # Vessels run every way, so in the lungs neighbours pin each other down.
        proven = lengths.copy()
        if (solid := ~matches.in_lung).any():
            proven[solid] *= _pinned_down(vectors[solid], matches.drops[solid], matches.ways)
        for own in (matches.in_lung, solid):  # lung and wall slide, so neither speaks for the other
            if own.any():
                medians[:2, own] = _medians(matches.fixed[own], np.array([lengths[own], proven[own]]), radius, MOST)
                medians[2:, own] = _medians(matches.fixed[own], proven[None, own], radius, FEWEST + 1)
        if (soft := solid & (matches.density <= BONE_ABOVE)).any():
            tree = KDTree(matches.fixed[solid])
            _, neighbours = tree.query(matches.fixed[soft], 2 * MOST, distance_upper_bound=radius)
            shared = np.sort(np.append(proven[solid], 0)[neighbours], axis=1)[:, -IN_SOFT_TISSUE]
            medians[1:, soft] = np.minimum(medians[1:, soft], shared)
        return cls(vectors, lengths, medians[0], medians[1], medians[2], radius)


def _pinned_down(vectors: Lengths, drops: Lengths, ways: Lengths) -> Lengths:
    """From 0 to 1. A patch on a rib fits nearly as well further along it, so a miss that way proves little.

    Thick slices blunt every peak along one axis. That must not excuse every miss along it, hence the usual drop.
    """
    way = np.abs(vectors @ ways.T).argmax(axis=1)
    enough = np.clip(TYPICAL_SHARE * np.median(drops, axis=0), 1e-6, SHARP)
    return np.clip(drops[np.arange(len(way)), way] / enough[way], 0, 1) ** 2


def _medians(points: Lengths, values: Lengths, radius: float, most: int) -> Lengths:
    """The lower median of each row of `values` around each point, so that more than half must reach it."""
    from scipy.spatial import KDTree  # slow to import

    distances, neighbours = KDTree(points).query(points, most, distance_upper_bound=STRETCH * radius)
    is_counted = np.isfinite(distances) & ((distances <= radius) | (np.arange(most) < WANTED))
    counts, neighbours = is_counted.sum(axis=1), np.where(is_counted, neighbours, len(points))
    ordered = np.sort(np.pad(values, ((0, 0), (0, 1)), constant_values=np.inf)[:, neighbours], axis=-1)
    return np.where(counts >= FEWEST, ordered[:, np.arange(len(points)), (counts - 1) // 2], np.nan)
