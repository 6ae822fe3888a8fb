"""Following a volume sequence through the breath: what is asked for, and the job."""

from dataclasses import dataclass, field
from typing import Any

from density_matching._host import DEFAULT_PRESET, InputError, Settings

from ..job import Job
from ..scene import reading, sequences
from ..scene.reading import quoted
from ..scene.segments import blanks_of
from ..worker.exchange import Steps
from .publishing import Publisher
from .result import BreathingCycle

NODE_CLASSES = {
    "images": sequences.SEQUENCE,
    "points": ("vtkMRMLMarkupsFiducialNode",),
    "segmentation": ("vtkMRMLSegmentationNode",),
}


@dataclass(frozen=True, kw_only=True)
class CycleRequest:
    """Phases go by the sequence's index values."""

    images: Any = None
    reference: str | None = None  # None for full inhale
    points: Any = None
    segmentation: Any = None  # its visible segments are followed
    drawn_on: str | None = None  # None for the reference
    preset: str = DEFAULT_PRESET
    settings: Settings = field(default_factory=Settings)

    @property
    def nodes(self) -> tuple[Any, ...]:
        return tuple(node for role in NODE_CLASSES if (node := getattr(self, role)) is not None)

    @property
    def visible_segments(self) -> list[str]:
        return reading.visible_segments(self.segmentation) if self.segmentation else []

    def problem(self) -> str | None:
        if self.images is None:
            return "Select a volume sequence"
        if problem := reading.classes_problem(self, NODE_CLASSES):
            return problem
        values = sequences.index_values(self.images)
        if len(values) < 2 or not sequences.holds_volumes(self.images):
            return f"{quoted(self.images)} does not hold two or more scalar volumes"
        for phase in (self.reference, self.drawn_on):
            if phase is not None and phase not in values:
                return f"{quoted(self.images)} has no phase {phase!r}; choose one of {', '.join(map(repr, values))}"
        if self.segmentation is not None and not self.visible_segments:
            return f"{quoted(self.segmentation)} has no visible segment; show those to follow"
        for node in (self.points, self.segmentation):
            if node is not None and (shown := sequences.shown_phase(node)) not in (None, self.drawn_on):
                return f"{quoted(node)} now shows phase {shown}; choose that under “Drawn on”"
        return None


def cycle_job(request: CycleRequest) -> Job:
    """Its value is a `BreathingCycle`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    publisher = Publisher(request.images)
    as_read = _fingerprint(request.images)

    def publish(result: dict[str, Any]) -> BreathingCycle:
        if _fingerprint(request.images) != as_read:
            result["record"]["warnings"].append(f"{quoted(request.images)} was changed during the run; run again.")
        return publisher.publish(result)

    steps = sequences.while_still(request.nodes, _read(request, publisher))
    return Job("cycle", steps, publish, request.nodes, prepare=publisher.prepare)


def _fingerprint(images: Any) -> list[Any]:
    items = ((value, images.GetDataNodeAtValue(value, True)) for value in sequences.index_values(images))
    return [(value, reading.fingerprint(item)[1:]) for value, item in items]


def _read(request: CycleRequest, publisher: Publisher) -> Steps[dict[str, Any]]:
    masks = {}
    for segment_id in request.visible_segments:
        if mask := (yield from reading.read_segment(request.segmentation, segment_id)):
            masks[segment_id] = mask
    if request.segmentation is not None and not masks:
        raise InputError(f"The visible segments of {quoted(request.segmentation)} are empty; draw them first.")
    publisher.segments = blanks_of(request.segmentation, masks)
    return {
        "points": reading.read_landmarks(request.points) if request.points else None,
        "segments": list(masks.values()),
        "segment_names": [blank.GetName() for blank in publisher.segments.values()],
        "phases": (yield from sequences.read_items(request.images, sequences.index_values(request.images))),
        **{name: getattr(request, name) for name in ("reference", "drawn_on", "preset", "settings")},
    }
