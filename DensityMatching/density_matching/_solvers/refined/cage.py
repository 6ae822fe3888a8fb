"""Holding the ribs against the lung and liver that slide past them.

A rib shows little of a slide along itself, so its own detail cannot stop the wall's field from being dragged. The stiff
field that was fitted to bone alone can.
"""

from typing import NamedTuple

from ..._backends.protocol import Array, Backend
from ..problem import Patch
from ..spline import Box, Spline
from .choice import NODE_STEP, gain_in_agreement, summed_around
from .energy import Term
from .passes import Pass
from .scans import Scans
from .survey import Survey, ramp

SHELL, FULL_SHELL = 2.5, 0.3  # a Gaussian in voxels that joins rib to rib, and the share of bone under it
WORSE = 0.05  # the loss of agreement on bone that shows the bones' field to be wrong there
SPRING = 0.07


class Cage(NamedTuple):
    field: Spline
    hold: Patch  # from 0 to 1

    @classmethod
    def of(cls, bones: Spline, bulk: Spline, box: Box, scans: Scans) -> "Cage":
        backend, survey, nodes = scans.backend, Survey(bones, scans, 2), Spline.nodes_over(*box, NODE_STEP)
        lattice, bone = survey.lattice, survey.near_bone * (survey.inside - survey.lungs) * survey.valid
        gain = gain_in_agreement(bulk, bones, lattice, scans) * bone
        gain, amount = (summed_around(each, lattice, nodes, scans) for each in (gain, bone))
        is_right = nodes.resampled(ramp(gain / (amount + 0.02), -WORSE, 0, backend), lattice, backend)
        shell = ramp(survey.blurred(bone, SHELL), 0, FULL_SHELL, backend)
        return cls(bones.on(nodes, backend), Patch(lattice, is_right * shell))

    def _at(self, spline: Spline, backend: Backend) -> tuple[Array, Array]:
        hold = self.hold.lattice.resampled(self.hold.values, spline.nodes, backend)
        return self.field.on(spline.nodes, backend).coefficients, hold

    def imposed_on(self, spline: Spline, backend: Backend) -> Spline:
        wanted, hold = self._at(spline, backend)
        return Spline(spline.nodes, spline.coefficients + hold * (wanted - spline.coefficients))

    def spring(self, step: Pass, spline: Spline, backend: Backend) -> Term:
        wanted, hold = self._at(spline, backend)
        wanted, stiffness = wanted / step.shrink, SPRING * step.node_step**3 * hold

        def term(field: Array, gradient: Array) -> float:
            strayed = field - wanted
            pull = stiffness * strayed
            gradient += pull
            return backend.dot(pull, strayed) / 2

        return term
