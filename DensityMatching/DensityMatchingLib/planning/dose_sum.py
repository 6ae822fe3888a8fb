"""Adding up dose over the phases of a breathing cycle."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from density_matching._host import InputError, Settings

from ..cycle.result import BreathingCycle
from ..job import Job
from ..registration.request import VOLUME
from ..scene import reading, sequences
from ..scene.fields import read_map
from ..scene.reading import class_problem, quoted
from ..scene.writing import all_or_nothing
from ..worker.exchange import Steps
from .carried import PHASE, Carried, as_carried, volume_like
from .carrying import method_problem
from .dose_files import files_of
from .uncertainty import Wanted, publish_uncertainty

DOSE_CLASSES = (*VOLUME, *sequences.SEQUENCE)


@dataclass(frozen=True, kw_only=True)
class SumRequest(Wanted):
    cycle: BreathingCycle | None
    dose: Any  # a sequence with a dose at each phase's index value, or one volume that stands still in the room
    weights: Sequence[Any] | Mapping[str, Any] | None = None  # in the order of the phases, or by index value
    partial: bool = False
    dose_method: str = "direct"

    @property
    def is_static(self) -> bool:
        return not self.dose.IsA(*sequences.SEQUENCE)

    def shares(self) -> dict[str, float]:
        """The factor of each phase that counts."""
        from density_matching._host.carrying import shares_of

        assert self.cycle
        phases, weights = self.cycle.phases, self.weights
        if weights is not None and not isinstance(weights, Mapping):
            if len(weights) != len(phases):
                raise InputError(f"Give {len(phases)} weights, one for each phase, not {len(weights)}.")
            weights = dict(zip(phases, weights, strict=True))
        if self.partial and weights:
            raise InputError("Partial doses are added as they are; leave out the weights.")
        return {phase: share for phase, share in shares_of(phases, weights, self.partial).items() if share}

    def problem(self) -> str | None:
        if not isinstance(self.cycle, BreathingCycle) or self.cycle.transforms.GetScene() is None:
            return "Run a breathing cycle first"
        if self.cycle.reference is None or (self.cycle.images is None and self.dose_method == "energy-mass"):
            return "The cycle's images have been deleted; run it again"
        if sequences.index_values(self.cycle.transforms) != self.cycle.phases:
            return f"{quoted(self.cycle.transforms)} has been edited; run the cycle again"
        if self.dose is None:
            return "Select the dose"
        if problem := class_problem("dose", self.dose, DOSE_CLASSES) or method_problem(self.dose_method):
            return problem
        if problem := self.uncertainty_problem("dose") or self._structures_problem(self.cycle.record["reference"]):
            return problem
        try:
            shares = self.shares()
        except InputError as error:
            return str(error).rstrip(".")
        if self.is_static:
            if sequences.browser_playing(self.dose):
                return f"{quoted(self.dose)} shows one phase at a time; select its sequence"
            return "One dose for all phases cannot be partial" if self.partial else reading.volume_problem(self.dose)
        if self.dose in (self.cycle.images, self.cycle.jacobians) or not sequences.holds_volumes(self.dose):
            return f"{quoted(self.dose)} is not a sequence of doses"
        if missing := [phase for phase in shares if self.dose.GetDataNodeAtValue(phase, True) is None]:
            return f"{quoted(self.dose)} has no dose at {', '.join(missing)}; give it the index values of the images"
        return None

    def _structures_problem(self, reference: str) -> str | None:
        node = self.structures
        phase = node and (sequences.shown_phase(node) or node.GetAttribute(PHASE))
        if phase not in (None, reference):
            return f"{quoted(node)} lies on phase {phase}; histograms need segments on phase {reference}"
        return None


def sum_job(request: SumRequest) -> Job:
    """Its value is a `Carried`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    cycle, dose, shares = request.cycle, request.dose, request.shares()
    assert cycle
    heading = f"Summed {quoted(dose)} over {len(shares)} phases, on phase {cycle.record['reference']}."

    def publish(result: dict[str, Any]) -> Carried:
        model = dose if request.is_static else sequences.proxy_of(dose) or dose.GetNthDataNode(0)
        with all_or_nothing():
            node = volume_like(model, f"{dose.GetName()} summed over the breath", result["content"])
            publish_uncertainty(node, result)
            return as_carried(node, cycle.reference, heading, result)

    nodes = tuple(node for node in (dose, cycle.transforms, cycle.reference, cycle.images) if node)
    steps = sequences.while_still(request.wanted_nodes, _read(request, cycle, shares))
    return Job("sum_dose", steps, publish, (*nodes, *request.wanted_nodes))


def _read(request: SumRequest, cycle: BreathingCycle, shares: dict[str, float]) -> Steps[dict[str, Any]]:
    fixed = yield from reading.read_volume(cycle.reference)
    deformations, reference = {}, fixed.grid
    for phase in shares:
        deformations[phase] = yield from read_map(cycle.transforms.GetDataNodeAtValue(phase, True), reference)
    doses = reading.read_volume(request.dose) if request.is_static else sequences.read_items(request.dose, shares)
    by_phase = yield from doses
    files = {}
    for phase in list(shares)[: 1 if request.is_static else None]:
        files[phase] = files_of(request.dose if request.is_static else request.dose.GetDataNodeAtValue(phase, True))
        yield None
    scans = (yield from sequences.read_items(cycle.images, shares)) if request.dose_method == "energy-mass" else {}
    wanted = (yield from request.read_wanted()) if request.uncertainty or request.structures else None
    if wanted and request.needs_scans:
        wanted |= {"fixed": fixed, "scans": scans}
        with suppress(InputError):  # the sum itself can do without them
            if cycle.images and not scans:
                wanted["scans"] = yield from sequences.read_items(cycle.images, shares)
    return {
        "wanted": wanted,
        "shares": shares,
        "partial": request.partial,
        "doses": by_phase,
        "dose_files": files,
        "deformations": deformations,
        "scans": scans,
        "reference": reference,
        "registered": cycle.grids,
        "reference_phase": cycle.record["reference"],
        "dose_method": request.dose_method,
        "settings": Settings().changed(cycle.record["settings"]),
    }
