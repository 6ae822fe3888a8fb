"""Where the lungs' field gives way to the wall's.

A blend changes volume only as far as its share varies along the difference of the two fields. So the share can be sharp
across a slide, if it is smooth along it.
"""

from ..._backends.protocol import Array, Backend
from .survey import Survey, ramp

OUTLINE, EDGE = 1.5, (0.05, 0.25)  # a Gaussian in voxels, and the shares of lung under it between which the layer lies
STROKES = (0.25, 0.5, 1.0)  # shares of a length, which in turn smear a value over all of it
DEPTH = 3.0  # of the fade under the lungs, in lags of the wall's field
LONGEST, LONG_SLIDE = 2.6, 4.0  # a stroke along the slide, and the slide itself, in points of the lattice
SHARPENING = 2.8  # undoes the spline's own blur
RIB, RIB_BELOW = 0.7, 0.12  # shares of bone that are left wholly to the wall: beside the lungs, and under them


def share_of_lungs(survey: Survey, apart: Array) -> Array:
    """On the survey's lattice. `apart` is the lungs' displacement less the wall's, in that lattice's pitch."""
    backend = survey.backend
    known = survey.valid + 0.001  # where nothing was matched, as outside a mask, the nearest matched part decides
    around = survey.blurred(survey.lungs * known, OUTLINE) / survey.blurred(known, OUTLINE)
    # A long slide needs room, or the field would be too rough to interpolate. It takes that room from the lung.
    is_short = 1 / (1 + ((apart * apart).sum(axis=0) / LONG_SLIDE**2) ** 2)
    lungs = ramp(around, *EDGE, backend)
    share = backend.xp.maximum(
        lungs * ramp(survey.bone * (2 - is_short), RIB, 0, backend),
        _with_the_diaphragm(lungs, apart, backend) * ramp(survey.bone, RIB_BELOW, 0, backend),
    )
    share = _smoothed_along(share, apart, backend)
    return share + SHARPENING * is_short * (share - backend.blur(share, 0.6))


def _with_the_diaphragm(share: Array, apart: Array, backend: Backend) -> Array:
    """Beside the ribs the wall's field lags, and would open a gap under the lung. A deep fade keeps that gap mild."""
    upwards = 0 * apart
    upwards[0] = DEPTH * backend.xp.abs(apart[0])
    for stroke in STROKES:
        share = backend.xp.maximum(share, (1 - stroke / 2) * backend.warp(share[None], upwards, stroke)[0])
    return share


def _smoothed_along(share: Array, apart: Array, backend: Backend) -> Array:
    """Along the part of the difference that is a slide, but not so far as to wipe out a lung's thin recess."""
    xp, smooth = backend.xp, backend.blur(share, OUTLINE)
    normal = xp.stack([xp.gradient(smooth, axis=axis) for axis in range(3)])
    slide = apart - normal * ((apart * normal).sum(axis=0) / ((normal * normal).sum(axis=0) + 1e-4))
    slide /= xp.sqrt(1 + (slide * slide).sum(axis=0) / LONGEST**2)
    for stroke in STROKES:
        ahead, behind = (backend.warp(share[None], slide, sign * stroke)[0] for sign in (1, -1))
        share = (behind + share + ahead) / 3
    return share
