"""Choosing, place by place, between two maps: by the fine vessels and ribs, which neither was fitted to."""

import numpy as np

from ..problem import ROLES
from ..spline import Spline
from .scans import Scans
from .survey import Survey

NODE_STEP, REACH = 8, 1.6  # voxels, and a Gaussian in those cells over which the evidence is summed


def better_of(first: Spline, second: Spline, scans: Scans) -> Spline:
    backend = scans.backend
    nodes = Spline.nodes_over(first.knots.origin, first.knots.end, NODE_STEP)
    first, second = first.on(nodes, backend), second.on(nodes, backend)
    agreements = []
    for spline in (first, second):
        survey = Survey(spline, scans, 2)
        fixed, moving = (survey.meeting.seen(role, scans.vessels(role, survey.shrink)) for role in ROLES)
        agreement = survey.blurred(fixed * moving * survey.valid * survey.inside, NODE_STEP / 2)
        agreements.append(survey.lattice.resampled(agreement, nodes, backend))
    share = backend.blur((backend.blur(agreements[1] - agreements[0], REACH) > 0).astype(np.float32), 1)
    return Spline(nodes, first.coefficients + share * (second.coefficients - first.coefficients))
