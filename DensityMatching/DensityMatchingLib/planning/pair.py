"""A transform with the two scans that it relates."""

from dataclasses import dataclass
from typing import Any

from ..cycle.result import BreathingCycle
from ..registration.request import VOLUME
from ..registration.result import Registration
from ..scene import placement
from ..scene.fields import is_edited_result
from ..scene.reading import class_problem, quoted, volume_problem
from ..scene.sequences import is_in_step, shown_phase, while_still
from ..scene.writing import SCANS
from ..worker.exchange import Steps

TRANSFORM = ("vtkMRMLTransformNode",)


@dataclass(frozen=True)
class Pair:
    """The moving scan is the one that would go under the transform. Give those that the transform does not name."""

    transform: Any
    fixed: Any = None
    moving: Any = None

    def named(self, role: str) -> Any:
        return self.transform.GetNodeReference(SCANS[role]) if self.transform is not None else None

    def scan(self, role: str) -> Any:
        return getattr(self, role) or self.named(role)

    @property
    def nodes(self) -> tuple[Any, ...]:
        return (self.transform, self.scan("fixed"), self.scan("moving"))

    @property
    def record(self) -> dict[str, Any]:
        """Of the registration or the cycle that made the transform; empty for another program's."""
        made = self._cycle or Registration.of(self.transform)
        return made.record if made else {}

    @property
    def registered_grids(self) -> dict[str, Any]:
        """Where the scans lay when they were registered, if that is known."""
        if cycle := self._cycle:
            phases = {"fixed": cycle.record["reference"], "moving": shown_phase(self.transform)}
            return {role: cycle.grids[phase] for role, phase in phases.items() if phase in cycle.grids}
        inputs = self.record.get("inputs", {})
        return {role: inputs[role]["grid"] for role in SCANS if role in inputs}

    def reading(self, steps: Steps[dict[str, Any]], *others: Any) -> Steps[dict[str, Any]]:
        """`steps`, with one phase shown throughout. A scan under the transform is read without it, as it is mapped."""
        return while_still((*others, *self.nodes), placement.read_without([self.transform], steps))

    def problem(self) -> str | None:
        if self.transform is None:
            return "Select a transform"
        if problem := class_problem("transform", self.transform, TRANSFORM):
            return problem
        if is_edited_result(self.transform):
            return f"{quoted(self.transform)} has been inverted or edited since it was computed; undo that"
        if self.transform.GetNodeReference(placement.IS_RESULT) and not is_in_step(self.transform):
            return f"{quoted(self.transform)} does not follow its sequence; switch its playback on in Sequences"
        for role in SCANS:
            scan = self.scan(role)
            if scan is None:
                return f"Select the transform's {role} volume"
            if problem := class_problem(role, scan, VOLUME) or volume_problem(scan):
                return problem
            if self.named(role) not in (None, scan):
                return f"The {role} volume of {quoted(self.transform)} is {quoted(self.named(role))}"
        return "Select two different volumes" if self.scan("fixed") is self.scan("moving") else None

    @property
    def _cycle(self) -> BreathingCycle | None:
        return BreathingCycle.of(self.transform.GetNodeReference(placement.IS_RESULT))
