"""What a quality check is asked to judge, and reading that from the scene. It knows no widget."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import slicer

from density_matching._host import Grid, Settings

from ..registration.request import NODE_CLASSES, OF_THIS_COMPUTER, SIDES, Request
from ..registration.result import Registration
from ..scene import fields, placement, reading
from ..scene.reading import quoted
from ..scene.writing import SCANS
from ..worker.exchange import Steps, T

SHARED_ROLES = tuple(f"{side}{part}" for part in ("", "_landmarks", "_mask") for side in SIDES)  # with a registration
OWN_CLASSES = {
    "transform": NODE_CLASSES["initial_transform"],
    "fixed_segments": NODE_CLASSES["segmentation"],
    "moving_segments": NODE_CLASSES["segmentation"],
}


@dataclass(frozen=True, kw_only=True)
class ReviewRequest:
    """`transform` is one that the moving volume would go under. The masks steer only the registration back."""

    transform: Any = None
    fixed: Any = None
    moving: Any = None
    fixed_landmarks: Any = None
    moving_landmarks: Any = None
    fixed_mask: Any = None
    moving_mask: Any = None
    fixed_segments: Any = None
    moving_segments: Any = None
    inverse_consistency: bool = False
    tolerances: Mapping[str, float | None] | str | os.PathLike[str] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings, compare=False)  # a result of ours brings its own

    @property
    def nodes(self) -> tuple[Any, ...]:
        return tuple(node for role in (*SHARED_ROLES, *OWN_CLASSES) if (node := getattr(self, role)) is not None)

    def problem(self) -> str | None:
        """What stands in the way, in a few words."""
        if problem := Request(**{role: getattr(self, role) for role in SHARED_ROLES}).problem():
            return problem
        if self.transform is None:
            return "Press Apply, or select a transform"
        if problem := reading.classes_problem(self, OWN_CLASSES):
            return problem
        if self.moving_segments is None:
            return None
        if self.fixed_segments is None or self.fixed_segments is self.moving_segments:
            return "Select a segmentation for each volume"
        names = [[_key(name) for name in reading.segment_names(node).values()] for node in self._segmentations]
        shared = set(names[0]) & set(names[1])
        for node, own in zip(self._segmentations, names, strict=True):
            if twice := next((name for name in own if name in shared and own.count(name) > 1), None):
                return f"{quoted(node)} has two segments named “{twice}”; rename one"
        return None if shared else "Give paired segments the same name"

    def segment_pairs(self) -> list[tuple[str, str, str | None]]:
        """For each fixed segment: its name, its ID, and the ID of the moving segment of that name."""
        ours, theirs = (reading.segment_names(node) if node else {} for node in self._segmentations)
        partners = {_key(name): segment for segment, name in theirs.items()}
        return [(name, segment, partners.get(_key(name))) for segment, name in ours.items()]

    def fingerprint(self) -> list[Any]:
        """Changes when anything that is measured does."""
        marks: list[Any] = [fields.field_fingerprint(self.transform), self.segment_pairs()]
        for side in SIDES:
            points, segments = getattr(self, f"{side}_landmarks"), getattr(self, f"{side}_segments")
            with placement.leaving_out(self._left_out(side)):
                marks.append(reading.fingerprint(getattr(self, side)))
                for node in filter(None, (points, segments)):
                    marks.append(placement.Placement(placement.parents_of(node)).to_world([0, 0, 0]).round(3).tolist())
            if points and points.GetNumberOfControlPoints():
                marks.append(slicer.util.arrayFromMarkupsControlPoints(points).tobytes())
            for segment in reading.segment_names(segments) if segments else ():
                whole = segments.GetSegmentation()
                source = whole.GetSegment(segment).GetRepresentation(whole.GetSourceRepresentationName())
                marks.append(source and source.GetMTime())
        return marks

    def read(self) -> Steps[dict[str, Any]]:
        """The inputs of the worker's jobs, but for the tolerances."""
        record, warnings = self._record()
        settings = self.settings
        if record:
            of_this_computer = {name: getattr(settings, name) for name in OF_THIS_COMPUTER}
            settings = Settings().changed(record["settings"] | of_this_computer)
        inputs: dict[str, Any] = {"record": record, "warnings": warnings, "settings": settings, "landmarks": None}
        inputs["transform_name"] = quoted(self.transform)
        scans, masks, landmarks = {}, {}, []
        for side in SIDES:
            scans[side] = yield from self._unmoved(side, reading.read_volume(getattr(self, side)))
            if points := getattr(self, f"{side}_landmarks"):
                with placement.leaving_out(self._left_out(side)):
                    landmarks.append(reading.read_landmarks(points))
            if self.inverse_consistency and (mask := getattr(self, f"{side}_mask")):
                masks[side] = yield from self._unmoved(side, reading.read_mask(mask, scans[side].grid))
        if self.inverse_consistency and record:
            used = {f"{side}_mask" for side in masks}
            if lost := [role for role in record["inputs"] if role.endswith(("_mask", "_map")) and role not in used]:
                names = " and ".join(role.replace("_", " ") for role in lost)
                warnings.append(f"The registration in the other direction ran without the {names} of this result.")
        segments = yield from self._read_segments({side: scans[side].grid for side in SIDES}, warnings)
        inputs |= {"segments": segments, "landmarks": tuple(landmarks) or None}
        inputs["masks_for_reverse"] = masks if self.inverse_consistency else None
        return inputs | scans | (yield from fields.read_field(self.transform, scans["fixed"].grid))

    @property
    def _segmentations(self) -> tuple[Any, Any]:
        return self.fixed_segments, self.moving_segments

    def _record(self) -> tuple[dict[str, Any] | None, list[str]]:
        """The record of the run, if the transform is still that run's map between these volumes; and warnings."""
        result = Registration.of(self.transform)
        pair = tuple(self.transform.GetNodeReference(SCANS[side]) for side in SIDES)
        if result is None and None in pair:
            return None, []
        if fields.is_plain_grid(self.transform, inverted=True):
            pair = pair[::-1]
        if pair == (self.fixed, self.moving):
            return result.record if result and fields.is_plain_grid(self.transform) else None, []
        how = "with the fixed and moving volumes the other way round"
        return None, [f"The transform was made {how if pair == (self.moving, self.fixed) else 'for other volumes'}."]

    def _read_segments(self, grids: dict[str, Grid], warnings: list[str]) -> Steps[list[dict[str, Any]]]:
        segments = []
        for name, *ids in self.segment_pairs():
            masks = {}
            for side, node, segment in zip(SIDES, self._segmentations, ids, strict=True):
                if segment is None:
                    continue
                try:
                    masks[side] = yield from self._unmoved(side, reading.read_segments(node, [segment], grids[side]))
                except reading.EmptySegmentsError:
                    warnings.append(f"The {side} segment “{name}” is empty, and was left out.")
            if "fixed" in masks:
                segments.append({"name": name, **masks})
        return segments

    def _left_out(self, side: str) -> list[Any]:
        """A node that is under the transform already must be read without it, or the map would be applied twice."""
        return fields.chain_of(self.transform) if side == "moving" else [self.transform]

    def _unmoved(self, side: str, steps: Steps[T]) -> Steps[T]:
        return placement.read_without(self._left_out(side), steps)


def _key(name: str) -> str:
    return name.strip().casefold()
