"""Both scans as the present map lays them over each other, on a lattice midway between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._backends.protocol import Array, Backend
from ..problem import ROLES, Patch
from ..spline import Lattice, Spline, shift_of
from .change import Change, find_change
from .scans import Scans

SIGNS = {"fixed": -1, "moving": 1}
LUNG_BELOW, BONE_ABOVE, NEAR_DEVICE = 0.63, 1.08, 0.0005  # densities


@dataclass(frozen=True, eq=False)
class Meeting:
    """Where the points of a lattice lie in the two scans."""

    lattice: Lattice
    field: Array  # v
    backend: Backend

    def seen(self, role: str, patch: Patch) -> Array:
        """What that scan holds there."""
        known, here = patch.lattice, self.lattice
        origin, scale = shift_of((here.origin - known.origin) / known.pitch), SIGNS[role] / known.pitch
        return self.backend.warp(patch.values[None], self.field, scale, origin, here.pitch / known.pitch)[0]


class Survey:
    """For a pass on one level. Changes are too thick to need the finest images, and too thin for the coarsest."""

    def __init__(
        self, spline: Spline, scans: Scans, level: int, *, finds_change: bool = False, lattice: Lattice | None = None
    ) -> None:
        self._spline, self._scans, self._level, self._finds_change = spline, scans, level, finds_change
        self.backend, self.shrink = scans.backend, scans.nearest(min(max(level, 2), 4))
        self.lattice = lattice or Lattice.over(spline.knots.origin, spline.knots.end, min(self.shrink * 4 / 3, 4))
        self.meeting = Meeting(self.lattice, spline.at(self.lattice, self.backend), self.backend)

    @cached_property
    def fixed(self) -> Array:
        return self.meeting.seen("fixed", self._scans.density("fixed", self.shrink))

    @cached_property
    def moving(self) -> Array:
        return self.meeting.seen("moving", self._scans.density("moving", self.shrink))

    @cached_property
    def swelling(self) -> Array:
        """s. Mass is conserved where (1 + s)² · moving = (1 − s)² · fixed."""
        nodes, coefficients = self._spline.nodes, self._spline.coefficients
        return Spline(nodes, self.backend.swelling(coefficients, nodes.pitch)).at(self.lattice, self.backend)

    @cached_property
    def valid(self) -> Array:
        """1 where both scans can be matched, else 0."""
        both = (self.meeting.seen(role, self._scans.trusted(role, min(self._level, self.shrink))) for role in ROLES)
        return (self.backend.xp.minimum(*both) > 0.9).astype(np.float32)

    @cached_property
    def patient(self) -> Array:
        """From 0 outside either scan's skin to 1 within both."""
        return self.backend.xp.minimum(*(self.meeting.seen(role, self._scans.patient(role)) for role in ROLES))

    @cached_property
    def inside(self) -> Array:
        """1 clear of the skin, else 0."""
        return (self.patient > 0.9).astype(np.float32)

    @cached_property
    def is_covered_skin(self) -> Array:
        """What lies right on the skin cannot be told from it, and may lie elsewhere in the other scan."""
        fixed, moving = (self.meeting.seen(role, self._scans.devices(role)) for role in ROLES)
        return (fixed + moving > NEAR_DEVICE) & (self.patient < 0.99)

    @cached_property
    def change(self) -> Change | None:
        if not self._finds_change:
            return None
        return find_change(
            self.fixed, self.moving, self.swelling, self.valid, self.shrink / self.lattice.pitch, self.backend
        )

    @cached_property
    def lighter(self) -> Array:
        """The mean density. Where the scans differ it is the lower, since lung that has filled is still lung."""
        xp, density = self.backend.xp, (self.fixed + self.moving) / 2
        return (
            xp.where(self.change.of_mass > 0.5, xp.minimum(self.fixed, self.moving), density)
            if self.change
            else density
        )

    @cached_property
    def lungs(self) -> Array:
        """1 for what is light within the skin, else 0."""
        return (self.lighter < LUNG_BELOW) * self.inside

    @property
    def near_bone(self) -> Array:
        """From 0 to 1, in either scan."""
        xp = self.backend.xp
        return xp.minimum(3 * self.blurred(xp.maximum(self.fixed, self.moving) > BONE_ABOVE, 2), 1)

    def blurred(self, values: Array, voxels: float) -> Array:
        """By a Gaussian of so many of the finest voxels."""
        return self.backend.blur(values.astype(np.float32), voxels / self.lattice.pitch)
