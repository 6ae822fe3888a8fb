"""How far the lung's densities can be trusted to tell its change of volume.

Where mass is conserved they tell it better than the vessels do, which are far apart. At a sorting seam, or where blood
or the calibration has shifted, they mislead. The map that the vessels have given so far shows which is the case.
"""

from typing import NamedTuple

import numpy as np

from ..._backends.protocol import Array
from ..pyramid import root_of
from .survey import Survey

CLEARANCE, GRAIN, NEIGHBOURHOOD, DRIFT = 2.0, 2.0, 6.0, 24.0  # Gaussians, in voxels
TOLERANCE = 0.003  # in s, or 1.2 % of volume: the disagreement at which the trust is halved


class Trust(NamedTuple):
    """On the survey's lattice."""

    share: Array  # from 0 to 1; 0 near any edge
    drift: Array  # what to add to s, for the slow part of the disagreement


def trust_in_densities(survey: Survey) -> Trust:
    core = (survey.blurred(survey.lungs * survey.valid, CLEARANCE) > 0.9).astype(np.float32)
    if survey.change:
        core *= 1 - survey.change.of_mass
    fixed, moving = root_of(survey.fixed, survey.backend), root_of(survey.moving, survey.backend)
    excess = ((fixed - moving) / (fixed + moving) - survey.swelling) * core
    drift = survey.blurred(excess, DRIFT) / (survey.blurred(core, DRIFT) + 0.02)
    local = survey.blurred(excess - drift * core, GRAIN)
    variance = survey.blurred(local * local, NEIGHBOURHOOD) / (survey.blurred(core, NEIGHBOURHOOD) + 0.01)
    return Trust(core / (1 + variance / TOLERANCE**2), drift * survey.lungs)
