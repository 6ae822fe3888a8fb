"""Where `refined` begins: at the user's transform, or at the best rigid fit."""

import numpy as np
from numpy.typing import NDArray

from ..._backends import Selection
from ..._backends.protocol import Backend
from ..._values.settings import Settings
from ..problem import Problem
from ..spline import Box, Lattice, Spline, transported
from . import pleura
from .passes import RIGID
from .rigid_fit import best_rigid
from .scans import Scans
from .survey import Survey

ONWARD, TREND = 8, 3  # points of a given start, and a Gaussian in them
BONE_REACH = 6  # points of the survey, or about a rib and a half


def first_spline(problem: Problem, scans: Scans, settings: Settings, *, fits_rigid: bool) -> tuple[Spline, Box]:
    """With the box that holds the midway points of the whole fixed grid."""
    backend, last = scans.backend, np.array(problem.images.fixed.shape) - 1.0
    if problem.start is not None:
        within = problem.start(tuple((last // 2 + 1).astype(int).tolist()), 2) / 2
        half = _continued(within, problem.is_warm, backend)
        fixed, half = Lattice(np.full(3, -2.0 * ONWARD), 2, half.shape[1:]), backend.to_device(half)
        low, high = _widened(last, within)
        box = low - 2, high + 4
        nodes = Spline.nodes_over(*box, pleura.NODE_STEP)
        midway = nodes.inner
        return Spline.fitted(nodes, midway, transported(half, fixed, midway, -1, backend), backend), box
    nodes = Spline.nodes_over(0, last, RIGID.shrink * RIGID.node_step)
    spline = Spline(nodes, backend.xp.zeros((3, *nodes.shape), dtype=np.float32))
    if fits_rigid:
        spline = best_rigid(spline, scans, settings, backend)
    corners = (slice(None, None, count - 1) for count in spline.knots.shape)  # where a rigid motion goes furthest
    half = backend.to_host(spline.at(spline.knots, backend)[:, *corners])
    (low, high), (back_low, back_high) = _widened(last, half), _widened(last, -half)
    return spline, (np.minimum(low, back_low), np.maximum(high, back_high))  # the same nodes in either direction


def _continued(start: NDArray[np.floating], is_warm: bool, backend: Backend) -> NDArray[np.floating]:
    """The nodes reach beyond the fixed grid. The start goes straight on there, or its kink would show within.

    Of an earlier result only the trend does. A slide at a corner would otherwise grow from phase to phase, and fold.
    """
    margins = [(0, 0), *[(ONWARD, ONWARD)] * 3]
    host = Selection(backend).host_backend
    trend = np.stack([host.blur(host.to_device(each), TREND) for each in start]) if is_warm else start
    return np.pad(trend, margins, mode="reflect", reflect_type="odd") + np.pad(start - trend, margins, mode="edge")


def level_with_bones(start: Spline, scans: Scans) -> Spline:
    """Shifted from head to foot until the bones agree best. The diaphragm draws a rigid fit towards the next rib.

    It goes by where the density rises towards the head. So the tops of the lungs tell one rib from the next.
    """
    survey, xp = Survey(start, scans, 2), scans.backend.xp
    fixed, moving = (
        xp.clip(each[1:] - each[:-1], 0, 0.3) * survey.valid[1:] * survey.valid[:-1]
        for each in (survey.fixed, survey.moving)
    )
    length, reach = len(fixed), min(BONE_REACH, len(fixed) // 3)

    def agreement(shift: int) -> float:
        before, after = max(-shift, 0), max(shift, 0)
        return scans.backend.dot(fixed[before : length - after], moving[after : length - before])

    best = max(sorted(range(-reach, reach + 1), key=abs), key=agreement)
    coefficients = start.coefficients.copy()
    coefficients[0] += best * survey.lattice.pitch / 2
    return Spline(start.nodes, coefficients)


def _widened(last: NDArray[np.float64], half: NDArray[np.floating]) -> Box:
    low = [min(half[axis].take(0, axis).min(), 0) for axis in range(3)]
    high = [max(half[axis].take(-1, axis).max(), 0) for axis in range(3)]
    return np.trunc(low).astype(float), last + np.trunc(high)
