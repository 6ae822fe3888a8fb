"""How far the lung's densities can be trusted to tell its change of volume.

Where mass is conserved they tell it better than the vessels do, which are far apart. At a sorting seam, or where blood
or the calibration has shifted, they mislead. The map that the vessels have given so far shows which is the case. Where
they cannot be trusted for the amount, they still tell whether the lung shrinks or swells.
"""

from typing import NamedTuple

import numpy as np

from ..._backends.protocol import Array
from ..pyramid import root_of
from .survey import Survey

GRAIN, NEIGHBOURHOOD, DRIFT = 2.0, 6.0, 24.0  # Gaussians, in voxels
TOLERANCE = 0.0048  # in s, or 1.9 % of volume: the disagreement at which the trust is halved
SLIGHT, PLAIN = 0.008, 0.014  # in s: the least change that is asked for, and a disagreement that is no noise


class Trust(NamedTuple):
    """On the survey's lattice."""

    share: Array  # from 0 to 1: low on real scans, and 0 near any edge
    drift: Array  # what to add to s, for the slow part of the disagreement
    least: Array  # a slight s, with the sign that the densities nearby show
    firmness: Array  # from 0 to 1: how far to insist on that


def trust_in_densities(survey: Survey) -> Trust:
    backend, xp = survey.backend, survey.backend.xp
    lungs = survey.blurred(survey.lungs * survey.valid, GRAIN)
    core = (lungs > 0.9).astype(np.float32)
    if survey.change:
        core *= 1 - survey.change.of_mass
    fixed, moving = root_of(survey.fixed, backend), root_of(survey.moving, backend)
    told, nearby = (fixed - moving) / (fixed + moving), survey.blurred(core, NEIGHBOURHOOD) + 0.01
    drift = survey.blurred((told - survey.swelling) * core, DRIFT) / (survey.blurred(core, DRIFT) + 0.02)
    local = survey.blurred((told - drift - survey.swelling) * core, GRAIN)
    agreement = 1 / (1 + survey.blurred(local * local, NEIGHBOURHOOD) / nearby / TOLERANCE**2)

    direction = xp.clip(survey.blurred((told - drift) * core, NEIGHBOURHOOD) / nearby / (2 * SLIGHT), -1, 1)
    direction *= xp.minimum(2 * lungs, 1)  # it fades beyond the lung's edge
    # Where the vessels plainly say otherwise, as at a sorting seam, they are believed.
    firmness = xp.abs(direction) * (1 - agreement) ** 2 / (1 + (local / PLAIN) ** 2) ** 2
    return Trust(core * agreement, drift * survey.lungs, SLIGHT * direction, firmness)
