"""Registering every phase to the reference, each starting from its neighbour's result."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Protocol

from .._api.register import register
from .._api.result import Result, contents_of
from .._values.deformation import Deformation
from .._values.landmarks import Landmarks
from .._values.progress import Progress, ProgressCallback, ignore_progress, part_of
from .._values.settings import Settings
from .phases import Phase
from .survey import Survey, extremes

# The diaphragm travels up to about this many times the change in air over the lungs' volume to the power of 2/3.
TRAVEL = 2.0


class Store(Protocol):
    """Where the results go. The chain itself keeps only the last map."""

    def earlier(self, label: str) -> Result | None:
        """A result that need not be computed again."""

    def keep(self, label: str, result: Result) -> None: ...


def chains_from(reference: int, air: Sequence[float]) -> list[list[int]]:
    """The other phases, forwards and backwards from the reference, meeting at the one that differs most from it."""
    ring = [(reference + step) % len(air) for step in range(1, len(air))]
    if len(set(air)) == 1:
        cut = (len(ring) + 1) // 2
    else:
        cut = max(range(len(ring)), key=lambda place: abs(air[ring[place]] - air[reference]))
        before, after = (abs(air[(ring[cut] + side) % len(air)] - air[ring[cut]]) for side in (-1, 1))
        cut += before <= after
    return [chain for chain in (ring[:cut], ring[cut:][::-1]) if chain]


def warm_iterations(settings: Settings, voxel: float, travel: float) -> tuple[int, ...]:
    """Skips levels that are coarser than a motion of `travel` mm needs: they would blur the neighbour's map."""
    active = [level.shrink for level in settings.levels if level.iterations]
    enough = [shrink for shrink in active[:-1] if shrink * voxel >= travel]
    return tuple(0 if enough and level.shrink > enough[-1] else level.iterations for level in settings.levels)


def register_phases(
    phases: Sequence[Phase],
    surveys: Sequence[Survey],
    reference: int,
    preset: str,
    settings: Settings,
    store: Store,
    guides: Mapping[str, Any] | None = None,
    landmarks: Sequence[Landmarks] | None = None,
    progress: ProgressCallback = ignore_progress,
) -> None:
    """Gives `store` a result for each phase, first the identity for the reference. `guides` go to `register`."""
    fixed = phases[reference].read()
    air = [survey.air_volume for survey in surveys]
    chains = chains_from(reference, air)
    order = [reference, *(index for chain in chains for index in chain)]

    def solve(index: int, start: Deformation | None, **changes: Any) -> tuple[Deformation, float]:
        """The map, and the voxel size at which it was found."""
        label, place = phases[index].label, order.index(index)
        report = _as_stage(part_of(progress, place / len(order), (place + 1) / len(order)), label, place, len(order))
        report(Progress("", 0.0))
        result = store.earlier(label)
        if result is None:
            result = register(
                fixed,
                fixed if index == reference else phases[index].read(),
                preset,
                initial_transform=start,
                fixed_landmarks=landmarks[reference] if landmarks else None,
                moving_landmarks=landmarks[index] if landmarks else None,
                progress=report,
                **(guides or {}),
                **settings.as_dict() | changes,
            )
            store.keep(label, result)
        contents = contents_of(result)
        return contents.deformation, contents.record["working_grid"]["spacing"][0]

    _, voxel = solve(reference, None, iterations=[0] * len(settings.levels), alignment="none")
    # The greatest step stands for all: near full inhale and exhale, tissue moves while the volume rests.
    steps = [abs(air[one] - air[other]) for chain in chains for one, other in pairwise(chain)]
    travel = float("inf")
    if steps and extremes(surveys):
        travel = TRAVEL * 10 * max(steps) / surveys[reference].lung_volume ** (2 / 3)
    for first, *others in chains:
        last, _ = solve(first, None)
        for index in others:
            last, _ = solve(index, last, iterations=warm_iterations(settings, voxel, travel))


def _as_stage(progress: ProgressCallback, label: str, place: int, count: int) -> ProgressCallback:
    stage = f"Registering {label} ({place} of {count - 1})" if place else f"Preparing the reference, {label}"
    return lambda report: progress(Progress(stage, report.fraction, report.level, report.iteration, report.energy))
