"""The slowly varying error of a cone-beam scan's densities, from scatter and cupping, against the other scan's."""

from typing import NamedTuple

import numpy as np

from ..._backends.protocol import Array, Backend
from ..filling import spread
from ..problem import ROLES, Patch, Shading
from ..spline import Spline
from .scans import Scans
from .survey import Meeting, Survey

REACH = 8  # voxels, a Gaussian
LIGHT, SOLID, BONE = 0.5, 0.6, 1.4  # densities
LEAST_SPREAD = 0.016  # of the tissue's difference from place to place, above which a scan is taken for cone-beam CT
FEWEST, FEWEST_TO_FIT = 50, 10  # points of tissue: to recognise shading, and to fit that of a known scan


class _Classes(NamedTuple):
    """Both scans, and where both show the same kind of thing throughout. Edges and changes are in neither class."""

    densities: dict[str, Array]
    light: Array
    solid: Array
    solid_points: Array  # their flat indices
    reach: float
    backend: Backend

    @classmethod
    def of(cls, survey: Survey, scans: Scans) -> "_Classes":
        backend, xp = survey.backend, survey.backend.xp
        fixed, moving = (survey.meeting.seen(role, scans.as_scanned(role, survey.shrink)) for role in ROLES)
        low, high, valid = xp.minimum(fixed, moving), xp.maximum(fixed, moving), survey.valid > 0
        light, solid = (
            valid & (backend.blur(each.astype(np.float32), 0.7) > 0.85)
            for each in (high < LIGHT, (low > SOLID) & (high < BONE))
        )
        densities = {"fixed": fixed, "moving": moving}
        return cls(densities, light, solid, xp.flatnonzero(solid), REACH / survey.lattice.pitch, backend)

    def local_mean(self, values: Array, chosen: Array) -> Array:
        weight, blur = chosen.astype(np.float32), self.backend.blur
        return spread(blur(values * weight, self.reach), blur(weight, self.reach), self.backend)

    def means_in_solid(self, values: Array) -> Array:
        """The local mean at each solid point."""
        return self.backend.xp.take(self.local_mean(values, self.solid), self.solid_points)

    @property
    def spread(self) -> float:
        """Contrast changes some organs greatly; shading changes most places a little. A median tells them apart."""
        xp, difference = self.backend.xp, self.means_in_solid(self.densities["moving"] - self.densities["fixed"])
        return float(xp.median(xp.abs(difference - xp.median(difference))))


def shaded_scan(spline: Spline, scans: Scans, narrower: str) -> str | None:
    """The role of the scan that is shaded, if one is. Where the densities do not tell which, it is the narrower."""
    classes, xp = _Classes.of(Survey(spline, scans, 4), scans), scans.backend.xp
    if len(classes.solid_points) < FEWEST or classes.spread < LEAST_SPREAD:
        return None
    # True soft tissue lies between fat and blood.
    means = {role: classes.means_in_solid(density) for role, density in classes.densities.items()}
    strays = {role: float(xp.maximum(xp.abs(mean - 1) - 0.08, 0).mean()) for role, mean in means.items()}
    clearer, other = sorted(ROLES, key=strays.__getitem__)
    return other if strays[other] > 3 * strays[clearer] + 0.005 else narrower


def fit_shading(role: str | None, spline: Spline, scans: Scans) -> None:
    """Gives `scans`, for each place, the line through the two scans' means of what is light and of what is solid."""
    if role is None:
        return
    survey, backend, xp = Survey(spline, scans, 4), scans.backend, scans.backend.xp
    classes = _Classes.of(survey, scans)
    if len(classes.solid_points) < FEWEST_TO_FIT:
        return
    (other,) = set(ROLES) - {role}
    swelling = survey.swelling * (1 if other == "moving" else -1)
    shown, true = classes.densities[role], classes.densities[other]
    solid_shown, solid_true = (classes.local_mean(each, classes.solid) for each in (shown, true))
    breathed = true * ((1 + swelling) / (1 - swelling)) ** 2
    light_shown, light_true = (classes.local_mean(each, classes.light) for each in (shown, breathed))
    gain = xp.clip((solid_shown - light_shown) / xp.maximum(solid_true - light_true, 0.1), 0.3, 3)
    midway = xp.stack([gain, solid_shown - gain * solid_true])
    own = _in_own_scan(role, Patch(survey.lattice, midway), spline, scans, backend)
    scans.set_shading(Shading(role, own, classes.spread))


def _in_own_scan(role: str, midway: Patch, spline: Spline, scans: Scans, backend: Backend) -> Patch:
    """To first order, which is enough for what varies slowly."""
    lattice = scans.lattice(role, scans.nearest(4))
    back = Meeting(lattice, -spline.at(lattice, backend), backend)
    return Patch(lattice, backend.xp.stack([back.seen(role, Patch(midway.lattice, each)) for each in midway.values]))
