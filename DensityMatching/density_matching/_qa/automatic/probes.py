"""A second witness, for where no single patch is clear enough to be a landmark: whole neighbourhoods of a pattern.

Faint vessels, a smooth rib or a noisy wall still fit far better through a right map than through a wrong one, once a
few hundred voxels are taken together.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._values.deformation import Deformation
from ..._values.grid import Grid
from ..._values.masks import grown
from ..._values.volume import Volume
from .lattices import Mask, Values, averaged, blurred, coarser, nearest, peaks_of_cells
from .matching import Points
from .patterns import Pattern

POOLING, PITCH = 10.0, 8.0  # mm for a person: the Gaussian that makes a neighbourhood, and the distance between two
BALL = 0.82  # of that Gaussian: distances are averaged as over a ball 40 mm across
PINNED = 0.4  # a patch that loses this share of its usual drop along its weakest way is certain along it too
STRAY = (0.2, 0.4)  # lung that the course brings in from nowhere, over that which is there: harmless, and damning
FULL_POOLING = 4.5  # voxels
STRIDE = 2  # voxels between probes


class Fit(NamedTuple):
    """Of one map, in each neighbourhood."""

    correlation: Values  # of the two patterns through it
    distance: Values  # mm from the search's course, in the lung or bone itself


@dataclass(frozen=True, eq=False)
class Probes:
    """The boldest of every eight voxels of a pattern. A neighbourhood lies around each point of `grid`."""

    points: Points
    values: Values  # of the fixed pattern
    in_tissue: Mask  # else it lies beside a bone, whose outline it helps to show
    ends: Points  # where the search's course takes them
    moving: Volume  # the other pattern
    grid: Grid
    sigma: float  # in steps of that grid
    trust: Values | float  # in the course, in each neighbourhood: from 0 to 1
    # For each probe, a vector along its bone: of length 1 if the course may be off that way.
    slack: Points | None = None

    @classmethod
    def of(
        cls,
        fixed: Pattern,
        moving: Pattern,
        course: Deformation,
        bone: Volume | None,
        keep: Callable[[Points, Points], Mask],
        scale: float,
    ) -> "Probes | None":
        """`bone` is a mask on a parallel grid; the lungs need none. `keep` gets the points and where they lead."""
        grid, detail = fixed.grids[0], fixed.detail[0]
        boldness = np.abs(detail) * fixed.share[0]
        tissue = nearest(bone.array, bone.grid, grid) if bone else np.broadcast_to(True, grid.shape)
        voxels, _ = peaks_of_cells(boldness * grown(tissue) if bone else boldness, STRIDE)
        points = grid.to_points(voxels)
        ends = course.map_points(points)
        if not (kept := keep(points, ends)).any():
            return None
        voxel = grid.spacing[0]
        pitch, pooling = max(PITCH * scale, STRIDE * voxel), max(POOLING * scale, 3 * voxel)
        theirs, at = Volume(moving.detail[0], moving.grids[0]), tuple(voxels[kept].T)
        centres = coarser(grid, pitch / voxel)
        # On coarse voxels a neighbourhood holds fewer probes, and chance has more play.
        trust = min(pooling / voxel / FULL_POOLING, 1) ** 0.5
        if not bone:
            trust *= _keeps_outline(fixed, moving, course, centres, pooling)
        return cls(points[kept], detail[at], tissue[at], ends[kept], theirs, centres, pooling / pitch, trust)

    def along_bones(self, points: Points, drops: Points, ways: Points) -> "Probes":
        """The course is no surer along a smooth rib than the nearest of these matches is."""
        from scipy.spatial import KDTree  # slow to import

        if not len(points):
            return self
        sureness = np.clip(drops.min(axis=1) / (PINNED * np.median(drops, axis=1) + 1e-6), 0, 1)
        slack = ways[drops.argmin(axis=1)] * np.sqrt(1 - sureness)[:, None]
        return replace(self, slack=slack[KDTree(points).query(self.points)[1]])

    def fit_of(self, field: Deformation) -> Fit:
        landed = field.map_points(self.points)
        apart = landed - self.ends
        if self.slack is not None:
            apart -= self.slack * np.einsum("ni,ni->n", apart, self.slack)[:, None]
        weights = np.abs(self.values) * self.in_tissue  # the course is surest at what is bold
        total, weight = self._pooled(weights * np.linalg.norm(apart, axis=1), weights, width=BALL)
        return Fit(self._correlation(landed), total / (weight + np.float32(1e-6)))

    @cached_property
    def correlation(self) -> Values:
        """Through the search's own course."""
        return self._correlation(self.ends)

    @cached_property
    def share(self) -> Values:
        """Of each neighbourhood that the probes fill."""
        return self._share_of(np.ones(len(self.points)))

    @cached_property
    def tissue_share(self) -> Values:
        """And that is lung or bone itself."""
        return self._share_of(self.in_tissue.astype(float), BALL)

    @cached_property
    def occupied(self) -> Mask:
        """The neighbourhoods that have a probe at their middle."""
        return np.bincount(self._cells, minlength=self.grid.voxel_count).reshape(self.grid.shape) > 0

    def _share_of(self, counts: Points, width: float = 1.0) -> Values:
        each = (STRIDE * self.moving.grid.spacing[0]) ** 3 / self.grid.voxel_volume
        return self._pooled(each * counts, width=width)[0]

    def _correlation(self, landed: Points) -> Values:
        seen = self.moving.sample(landed)
        products, energy = self._pooled(self.values * seen, seen**2)
        return products / np.sqrt(self._energy * (energy + 0.05 * self._energy))

    @cached_property
    def _energy(self) -> Values:
        return self._pooled(self.values**2)[0] + np.float32(1e-6)

    @cached_property
    def _cells(self) -> NDArray[np.intp]:
        indices = np.rint(self.grid.to_indices(self.points)).astype(np.intp)
        return np.ravel_multi_index(tuple(indices.T), self.grid.shape, mode="clip")

    def _pooled(self, *values: NDArray[np.floating], width: float = 1.0) -> Values:
        sums = np.array([np.bincount(self._cells, each, self.grid.voxel_count) for each in values])
        return blurred(sums.reshape(-1, *self.grid.shape), width * self.sigma)


def _keeps_outline(fixed: Pattern, moving: Pattern, course: Deformation, centres: Grid, pooling: float) -> Values:
    """A lung's thin recess has few vessels, and its edges fit well in many places where the lung is much thicker.

    Lung that the course loses is no sign of that: the moving scan may hold fluid there.
    """
    grid, share = fixed.grids[1], fixed.share[1]
    stray = np.maximum(moving.pulled_back(1, course, grid, moving.share[1]) - share, 0)
    stray, own = averaged(np.array([stray, share]), grid, centres, pooling / grid.spacing[0], fixed.backend)
    return np.interp(stray / (own + 1e-3), STRAY, (1, 0)).astype(np.float32)
