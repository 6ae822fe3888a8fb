"""Choosing, place by place, between two maps: by the fine vessels and ribs, which neither was fitted to."""

from typing import NamedTuple

import numpy as np

from ..._backends.protocol import Array
from ..problem import ROLES
from ..spline import Lattice, Spline
from .scans import Scans
from .survey import Survey

NODE_STEP, REACH = 8, 1.6  # voxels, and a Gaussian in those cells over which the evidence is summed
CLEARLY, SOME_BONE = 0.015, 0.01  # a gain in agreement, and a share of bone around a node


class Candidate(NamedTuple):
    """A map, and at each of its nodes how well the scans agree under it."""

    spline: Spline
    agreement: Array
    in_bone: Array  # the part of it that bone gives
    bone: Array

    @classmethod
    def of(cls, spline: Spline, nodes: Lattice, scans: Scans) -> "Candidate":
        spline = spline.on(nodes, scans.backend)
        survey = Survey(spline, scans, 2)
        fixed, moving = (survey.meeting.seen(role, scans.vessels(role, survey.shrink)) for role in ROLES)
        agreement, bone = fixed * moving * survey.valid * survey.inside, survey.near_bone
        parts = (
            survey.blurred(each, NODE_STEP / 2) for each in (agreement, agreement * bone * (1 - survey.lungs), bone)
        )
        return cls(spline, *(survey.lattice.resampled(each, nodes, scans.backend) for each in parts))


def better_of(first: Candidate, second: Candidate, scans: Scans) -> Candidate:
    blur = scans.backend.blur
    return _blended(first, second, blur((blur(second.agreement - first.agreement, REACH) > 0).astype(np.float32), 1))


def with_better_bones(first: Candidate, second: Candidate, scans: Scans) -> Candidate:
    """Only near bone, as the second knows nothing of the liver."""
    blur = scans.backend.blur
    is_better = (blur(second.in_bone - first.in_bone, REACH) > CLEARLY) & (second.bone > SOME_BONE)
    return _blended(first, second, blur(is_better.astype(np.float32), 0.6))


def _blended(first: Candidate, second: Candidate, share: Array) -> Candidate:
    pairs = zip((first.spline.coefficients, *first[1:]), (second.spline.coefficients, *second[1:]), strict=True)
    coefficients, *evidence = (one + share * (other - one) for one, other in pairs)
    return Candidate(Spline(first.spline.nodes, coefficients), *evidence)
