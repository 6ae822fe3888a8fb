"""Correcting an earlier map around the user's guides, and leaving the rest of it as it was."""

import numpy as np

from ..._backends.filters import longest_component
from ..._backends.protocol import Backend
from ..problem import Steering
from ..spline import Box, Spline

MARGIN, RAMP = 28, 14  # voxels around the guides, and the outer part of that in which the earlier map takes over


def box_around(steering: Steering, whole: Box) -> Box:
    lattices = [outline[0].lattice for outline in steering.outlines]
    places = np.vstack([steering.points.mean(axis=1), *((each.origin, each.end) for each in lattices)])
    places = np.clip(places, *whole)
    return np.maximum(places.min(axis=0) - MARGIN, whole[0]), np.minimum(places.max(axis=0) + MARGIN, whole[1])


def window_for(box: Box, start: Spline, backend: Backend) -> Box:
    """What the points of the box can reach in either scan."""
    reach = longest_component(start.coefficients, backend) + RAMP
    return box[0] - reach, box[1] + reach


def spliced(earlier: Spline, corrected: Spline, box: Box, whole: Box, backend: Backend) -> Spline:
    ramps = []
    for axis, at in enumerate(earlier.nodes.positions):
        # Where the box ends with the scan, there is nothing to hand over to.
        low = box[0][axis] if box[0][axis] > whole[0][axis] else -np.inf
        high = box[1][axis] if box[1][axis] < whole[1][axis] else np.inf
        rise = np.clip(np.minimum(at - low, high - at) / RAMP, 0, 1).astype(np.float32)
        ramps.append(backend.to_device(rise * rise * (3 - 2 * rise)))
    share = ramps[0][:, None, None] * ramps[1][:, None] * ramps[2]
    change = corrected.on(earlier.nodes, backend).coefficients - earlier.coefficients
    return Spline(earlier.nodes, earlier.coefficients + share * change)
