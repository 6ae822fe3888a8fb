"""From what was read in the scene to the keywords with which the engine is steered."""

from typing import Any

from density_matching._host import InputError, Segment, Segmentation, Volume

CONTOURS = ("fixed_guide_contours", "moving_guide_contours")


def as_keywords(guides: dict[str, Any]) -> dict[str, Any]:
    keywords = dict(guides)
    if "fixed_guide_contours" in guides:
        fixed_names, moving_names = (list(guides[role]) for role in CONTOURS)
        keywords["guide_names"] = [name for name in fixed_names if name in moving_names]
        if not keywords["guide_names"] and len(fixed_names) + len(moving_names) > 2:
            raise InputError("No visible guide segment has the same name in both segmentations; name the pairs alike.")
        keywords |= {role: _as_segmentation(guides[role]) for role in CONTOURS}
    if changed := keywords.pop("changed_mask", None):
        matched = changed.array == 0
        if mask := guides.get("fixed_mask"):
            matched &= mask.resampled(changed.grid, nearest=True).array != 0
        if not matched.any():
            raise InputError("All that was to be matched is painted as changed; erase some of it.")
        keywords["fixed_mask"] = changed.with_array(matched.view("uint8"))
    return keywords


def _as_segmentation(masks: dict[str, Volume]) -> Segmentation:
    return Segmentation(tuple(masks.values()), tuple(Segment(name, layer) for layer, name in enumerate(masks)))
