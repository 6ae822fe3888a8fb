"""From what was read in the scene to the keywords with which the engine is steered."""

from typing import Any

import numpy as np

from density_matching._host import InputError, Landmarks, Segment, Segmentation, Volume
from density_matching._host.registering import GUIDE_POINTS, check_labels, read_landmark_pairs

CONTOURS = ("fixed_guide_contours", "moving_guide_contours")
POINTS = ("fixed_guide_points", "moving_guide_points")


def as_keywords(guides: dict[str, Any]) -> dict[str, Any]:
    keywords = dict(guides)
    if "fixed_guide_contours" in guides:
        fixed_names, moving_names = (list(guides[role]) for role in CONTOURS)
        keywords["guide_names"] = [name for name in fixed_names if name in moving_names]
        if not keywords["guide_names"] and len(fixed_names) + len(moving_names) > 2:
            raise InputError("No visible guide segment has the same name in both segmentations; name the pairs alike.")
        keywords |= {role: _as_segmentation(guides[role]) for role in CONTOURS}
    if corrections := keywords.pop("corrections", None):
        for role, pointed in zip(POINTS, corrections, strict=True):
            keywords[role] = _joined(guides[role], pointed, guides[POINTS[0]].labels) if role in guides else pointed
    if changed := keywords.pop("changed_mask", None):
        matched = changed.array == 0
        if mask := guides.get("fixed_mask"):
            matched &= mask.resampled(changed.grid, nearest=True).array != 0
        if not matched.any():
            raise InputError("All that was to be matched is painted as changed; erase some of it.")
        keywords["fixed_mask"] = changed.with_array(matched.view("uint8"))
    return keywords


def check_listed_points(guides: dict[str, Any], fixed: Volume, moving: Volume) -> list[str]:
    """The engine gets lists and corrections as one set, in which sound corrections could hide lists that are swapped.

    Returns the warnings that it cannot give for that set.
    """
    if not (guides.get("corrections") and POINTS[0] in guides):
        return []
    first, second = (guides[role] for role in POINTS)
    return check_labels(*read_landmark_pairs(first, second, fixed, moving, GUIDE_POINTS, []), GUIDE_POINTS)


def _joined(listed: Landmarks, pointed: Landmarks, labels: tuple[str, ...]) -> Landmarks:
    """Both sides take the fixed list's `labels`. Beside the corrections' equal ones, unlike ones look like slips."""
    if len(listed) != len(labels):
        raise InputError("The two lists of guide points differ in length; list the same points in both.")
    points = np.concatenate([listed.points, pointed.points])
    return Landmarks(points, labels + pointed.labels, f"{listed.name} and corrections")


def _as_segmentation(masks: dict[str, Volume]) -> Segmentation:
    return Segmentation(tuple(masks.values()), tuple(Segment(name, layer) for layer, name in enumerate(masks)))
