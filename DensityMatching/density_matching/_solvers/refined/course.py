"""Running passes one after another, and telling of them."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from ..._values.settings import Settings
from ..lbfgs import minimise
from ..problem import LevelRecord, Steering
from ..spline import Box, Spline
from .broad import in_broad_steps
from .cage import Cage
from .passes import Pass
from .scans import Scans
from .steering import guide_terms
from .survey import Survey
from .weights import energy_of

COARSE = 4  # the finest level that takes broad steps; on finer ones they slow the detail
FEWEST = 5  # iterations of a pass, since L-BFGS spends the first on learning its scale
# Takes the work done so far, the number of the pass, the iteration and the energy.
Report = Callable[[float, int, int, float], None]


@dataclass(eq=False)
class Course:
    scans: Scans
    settings: Settings
    steering: Steering | None
    box: Box  # what the splines must span
    iterations: dict[int, int]  # for each level that there is
    report: Report
    records: list[LevelRecord] = field(default_factory=list)
    spent: float = 0.0

    def iterations_of(self, step: Pass) -> int:
        allowed = self.iterations.get(step.shrink, 0)
        return max(math.ceil(step.share * allowed), min(allowed, FEWEST))

    def cost_of(self, steps: Sequence[Pass]) -> float:
        """For the progress bar: by a pass's voxels, but never next to nothing."""
        return sum(self.iterations_of(step) / step.shrink**1.5 for step in steps)

    def run(self, steps: Sequence[Pass], spline: Spline, box: Box | None = None, cage: Cage | None = None) -> Spline:
        """Those passes that have a level and iterations."""
        for step in filter(self.iterations_of, steps):
            spline = self.lower(step, spline, box, cage)
        return spline

    def lower(self, step: Pass, spline: Spline, box: Box | None = None, cage: Cage | None = None) -> Spline:
        backend, iterations = self.scans.backend, self.iterations_of(step)
        start = spline.on(Spline.nodes_over(*(box or self.box), step.shrink * step.node_step), backend)
        survey = Survey(start, self.scans, step.shrink, finds_change=step.finds_change)

        def steps() -> Iterator[tuple[float, Spline]]:
            guides = guide_terms(self.steering, step, start, backend)
            if cage and step.shrink > 1:  # on the finest level the ribs hold themselves, and more exactly
                guides.append(cage.spring(step, start, backend))
            energy = energy_of(step, start, self.scans, survey, self.settings, guides)
            # Not for the bones, which would then slide along themselves where the voxels are coarse.
            descend = in_broad_steps if step.shrink >= COARSE and step.part.lungs else minimise
            for value, reached in descend(energy, start.coefficients / step.shrink, iterations, backend, energy.ease):
                yield value, Spline(start.nodes, reached * step.shrink)

        return self.follow(steps(), step.shrink, iterations, self.cost_of([step]))

    def follow(self, steps: Iterator[tuple[float, Spline]], shrink: int, iterations: int, cost: float) -> Spline:
        """Reports and records each step, and gives the last."""
        began, energies = time.perf_counter(), []
        for iteration, (energy, spline) in enumerate(steps):  # noqa: B007 (the last is wanted)
            energies.append(energy)
            self.report(self.spent + cost * iteration / (iterations + 1), len(self.records), iteration, energy)
        self.spent += cost
        self.records.append(LevelRecord(shrink, tuple(energies), time.perf_counter() - began))
        return spline
