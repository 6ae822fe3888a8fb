"""Checks that sets of landmarks belong to their scans and to each other."""

import numpy as np

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.landmarks import Landmarks
from ..._values.volume import Volume
from .labels import check_labels
from .misreadings import better_reading, huddle_warnings, likely_reading, listed, probe_of
from .motion import motion_warnings
from .probe import Probe
from .read import LandmarksLike, read_landmarks, states_its_system

GUIDE_POINTS = "guide points"
_ROLES = ("fixed", "moving")
_POINTS_NAMED = 5
_PROBED_AT_ONCE = 2000


def read_landmark_pairs(
    fixed_given: LandmarksLike,
    moving_given: LandmarksLike,
    fixed: Volume | Grid,
    moving: Volume | Grid,
    kind: str = "landmarks",
    notes: list[str] | None = None,
) -> tuple[Landmarks, Landmarks]:
    """Two sets that pair row by row, each inside its scan.

    With `notes` they are also held against the anatomy, and warnings that name no file are added to it. Guide points
    would bend the map, so they are refused where the scans speak for another reading, unless they state their system.
    """
    first = read_landmarks(fixed_given, fixed, f"fixed {kind}", notes)
    second = read_landmarks(moving_given, moving, f"moving {kind}", notes)
    if len(first) != len(second):
        raise InputError(
            f"There are {len(first)} points in {first.name} but {len(second)} in {second.name}; "
            f"list the same {kind} in both, in the same order."
        )
    on_labels = check_labels(first, second, kind)
    probes = probe_of(fixed), probe_of(moving)
    swapped = bool(probes[1].grid.contains(first.points).all() and probes[0].grid.contains(second.points).all())
    for role, landmarks, probe in zip(_ROLES, (first, second), probes, strict=True):
        _check_inside(landmarks, probe, f"the {role} image", swapped)
    if notes is None:
        return first, second
    better = better_reading((first.points, second.points), probes, kind)
    if better and kind == GUIDE_POINTS:
        sides = zip((fixed_given, moving_given), probes, strict=True)
        if not all(states_its_system(given, probe.grid) for given, probe in sides):
            raise InputError(f"{better} If they are right, give them as files headed x_lps_mm,y_lps_mm,z_lps_mm.")
    notes += on_labels + ([better] if better else _anatomy_warnings((first, second), probes, kind))
    return first, second


def read_placed_points(given: LandmarksLike, scan: Volume, title: str, notes: list[str]) -> Landmarks:
    """One set, inside the scan that `title` names. Warnings are added to `notes`."""
    points, probe = read_landmarks(given, scan, "points", notes), probe_of(scan)
    _check_inside(points, probe, title)
    if warning := _outside_body(points, probe, "points")[0]:
        notes.append(warning)
    return points


def _check_inside(landmarks: Landmarks, probe: Probe, scan: str, swapped: bool = False) -> None:
    outside = np.flatnonzero(~probe.grid.contains(landmarks.points))
    if not len(outside):
        return
    # One stray point among many is a slip, whatever reading would bring it inside.
    reading = likely_reading(landmarks.points, probe) if 10 * len(outside) >= len(landmarks) else None
    if reading and (not swapped or "RAS" in reading):
        advice = f"all would be inside {reading}"
    elif swapped:
        advice = "each set fits the other scan, so check whether the two were swapped"
    else:
        advice = "check that they belong to this scan, or remove them"
    named = ", ".join(landmarks.labels[index] for index in outside[:_POINTS_NAMED])
    more = ", ..." if len(outside) > _POINTS_NAMED else ""
    raise InputError(
        f"{len(outside)} of the {len(landmarks)} points in {landmarks.name} "
        f"{'lies' if len(outside) == 1 else 'lie'} outside {scan} ({named}{more}); {advice}."
    )


def _outside_body(landmarks: Landmarks, probe: Probe, title: str) -> tuple[str | None, bool]:
    """A warning if some points lie in the air around the patient, and whether it names another reading."""
    parts = np.array_split(landmarks.points, -(-len(landmarks) // _PROBED_AT_ONCE))
    outside = np.flatnonzero(~np.concatenate([probe.in_body(part) for part in parts]))
    if not len(outside):
        return None, False
    reading = likely_reading(landmarks.points, probe) if len(outside) >= max(2, len(landmarks) / 10) else None
    advice = f"all would be inside {reading}" if reading else "check that they were placed on this scan"
    verb = "lies" if len(outside) == 1 else "lie"
    warning = f"{len(outside)} of the {len(landmarks)} {title} ({listed(outside)}) {verb} outside the body; {advice}."
    return warning, reading is not None


def _anatomy_warnings(sets: tuple[Landmarks, Landmarks], probes: tuple[Probe, Probe], kind: str) -> list[str]:
    points = [each.points for each in sets]
    found = [
        _outside_body(each, probe, f"{role} {kind}") for role, each, probe in zip(_ROLES, sets, probes, strict=True)
    ]
    misread = [warning for warning, names_reading in found if warning and names_reading]
    return misread or [
        *(warning for warning, _ in found if warning),
        *huddle_warnings(points[0], probes[0], kind),
        *motion_warnings(points[0], points[1], kind),
    ]
