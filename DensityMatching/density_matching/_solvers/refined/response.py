"""How a finished map responds when the settings or the guides change, found in a few steps from that map.

No pass ends at a minimum, so simply going on would move the map even if nothing had changed. The old energy's gradient
at the start is therefore taken off the new energy. The start is then at rest under the old choices, and every step
goes to the difference.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._backends.protocol import Array, Backend
from ..._values.settings import Settings
from ..lbfgs import Evaluation, minimise
from ..problem import Problem, Steering
from ..spline import Box, Lattice, Spline, bases_at, shift_of
from . import passes
from .energy import Energy
from .passes import Pass
from .pleura import box_of_lungs
from .rigid import to_rigid
from .scans import Scans
from .shading import fit_shading
from .start import first_spline
from .steering import brought_together, guide_terms
from .survey import Survey
from .weights import energy_of

PITCH = 2  # voxels between the points at which a response is given
# Iterations. The joined map must first settle into each field's own mesh, or a weaker penalty would free its noise.
SETTLING, ON_COARSE, TO_NEW_POINTS, ON_FINE = 15, 7, 30, 4
Heed = Callable[[], object]  # called often, from either thread, so that it can cancel


class Choices(NamedTuple):
    scans: Scans  # with the masks and the penalty map
    settings: Settings
    steering: Steering | None
    rigid: Array | None  # as in `Problem`


class Response:
    def __init__(self, problem: Problem, found_with: Choices, heed: Heed) -> None:
        """`problem.start` is the finished map."""
        scans = found_with.scans
        backend = self._backend = scans.backend
        spline, box = first_spline(problem, scans, found_with.settings, fits_rigid=False)
        heed()
        fit_shading(problem.cone_beam, spline, scans)
        self._shading, survey = scans.shading, Survey(spline, scans, 1, finds_change=True)
        self._lungs, self._wall = backend.both(
            partial(_Field, passes.LUNGS[-1], spline, box_of_lungs(survey, box), found_with, heed),
            partial(_Field, passes.WALL[-1], spline, box, found_with, heed),
        )
        self._midway = Lattice.over(*box, PITCH)
        self._share = survey.lattice.resampled(survey.blurred(survey.lungs, 1), self._midway, backend)
        self._field = spline.at(self._midway, backend)
        self.lattice = Lattice.over(0, np.array(problem.images.fixed.shape) - 1, PITCH)
        self._halfway = spline.displacement(self.lattice, 1, backend) / 2

    def to(self, choices: Choices) -> Array:
        """At the fixed scan's `lattice`: three components of the change in displacement, and the change in log J."""
        backend, choices.scans.shading = self._backend, self._shading
        lungs, wall = backend.both(
            partial(self._lungs.change, choices, self._midway), partial(self._wall.change, choices, self._midway)
        )
        change = wall + self._share * (lungs - wall)
        if choices.rigid is not None:
            field = self._field + change[:3] / 2
            rigid = field + to_rigid(field, self._midway, choices.rigid, backend)
            change += _change_of(field, rigid, PITCH, backend)
        shift = shift_of((self.lattice.origin - self._midway.origin) / PITCH)
        midway = self._halfway + backend.warp(change[:3], self._halfway, 1 / PITCH, shift) / 2
        return backend.warp(change, midway, 1 / PITCH, shift)


class _Field:
    """The lungs' field or the wall's: its last pass, and the same on a coarse level."""

    def __init__(self, last: Pass, joined: Spline, box: Box, found_with: Choices, heed: Heed) -> None:
        self._steering, self._backend = found_with.steering, found_with.scans.backend
        self._coarse, self._fine = (
            _Level(last._replace(shrink=shrink, per_cell=2), joined, box, found_with, heed)
            for shrink in (found_with.scans.nearest(2), 1)
        )

    def change(self, choices: Choices, lattice: Lattice) -> Array:
        backend, start, iterations = self._backend, self._coarse.rest, ON_COARSE
        if choices.steering and not _has_same_points(choices.steering, self._steering):
            start = brought_together(self._coarse.aimed(choices.steering), start, backend)
            iterations = TO_NEW_POINTS
        lead = self._coarse.lowered(start, choices, iterations) - self._coarse.rest.coefficients
        nodes, rest = self._fine.rest.nodes, self._fine.rest.coefficients
        start = Spline(nodes, rest + Spline(start.nodes, lead).on(nodes, backend).coefficients)
        field = self._fine.lowered(start, choices, ON_FINE)
        return Spline(nodes, _change_of(rest, field, nodes.pitch, backend)).at(lattice, backend)


class _Level:
    """A pass, at rest under the old choices."""

    def __init__(self, step: Pass, joined: Spline, box: Box, found_with: Choices, heed: Heed) -> None:
        self._step, self._found_with, self._backend = step, found_with, found_with.scans.backend
        self._start = joined.on(Spline.nodes_over(*box, step.shrink * step.node_step), self._backend)
        self._survey = Survey(self._start, found_with.scans, step.shrink, finds_change=step.finds_change)
        self.rest = self._start
        energy = self._energy(found_with)
        for _, field in minimise(energy, self._start.coefficients / step.shrink, SETTLING, self._backend, energy.ease):
            heed()
            self.rest = Spline(self._start.nodes, field * step.shrink)
        self._pull = (self._energy(found_with) if found_with.steering else energy)(field).gradient

    def aimed(self, steering: Steering | None) -> Steering | None:
        """Only the change from rest is added to the map, so each point must miss the one as it misses the other."""
        if steering is None or not len(steering.points):
            return steering
        weights = bases_at(self.rest.nodes, steering.points.mean(axis=1))
        settled = self._backend.to_host(self.rest.coefficients - self._start.coefficients)
        halves = np.einsum("czyp,pz,py->pc", settled @ weights[2].T, weights[0], weights[1])
        return replace(steering, points=steering.points + np.stack([-halves, halves], axis=1))

    def lowered(self, start: Spline, choices: Choices, iterations: int) -> Array:
        energy, backend, rest = self._energy(choices), self._backend, self.rest.coefficients / self._step.shrink

        def balanced(field: Array) -> Evaluation:
            found = energy(field)
            backend.add_scaled(found.gradient, -1.0, self._pull)
            return found._replace(energy=found.energy - backend.dot(self._pull, field - rest))

        steps = minimise(balanced, start.coefficients / self._step.shrink, iterations, backend, energy.ease)
        return deque(steps, maxlen=1)[0][1] * self._step.shrink

    def _energy(self, choices: Choices) -> Energy:
        step, start, survey = self._step, self._start, self._survey
        before, now = self._found_with.scans.pyramid[1], choices.scans.pyramid[1]
        if before.fixed_valid is not now.fixed_valid or before.moving_valid is not now.moving_valid:
            survey = Survey(start, choices.scans, step.shrink, finds_change=step.finds_change)
        guides = guide_terms(self.aimed(choices.steering), step, start, self._backend)
        return energy_of(step, start, choices.scans, survey, choices.settings, guides)


def _change_of(before: Array, after: Array, pitch: float, backend: Backend) -> Array:
    """From two v, as `Response.to` gives it."""
    swelling = backend.swelling(after, pitch) - backend.swelling(before, pitch)
    return backend.xp.concatenate([2 * (after - before), 4 * swelling[None]])


def _has_same_points(first: Steering, second: Steering | None) -> bool:
    return second is not None and np.array_equal(first.points, second.points)
