"""A registration's result in the scene."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from density_matching._host import Settings

from ..scene import placement
from ..scene.writing import SCANS
from .companions import COMPANIONS, companion_of

REPORT = "DensityMatching.Report"  # attribute of the transform: JSON with the summary, warnings and record
JACOBIAN, WARPED = "DensityMatching.Jacobian", "DensityMatching.Warped"  # the transform's references
# A record has these as they turned out, or they do not change the map.
_FILLED_IN = ("backend", "threads", "cone_beam", "intensity", "iterations")


@dataclass(frozen=True)
class Registration:
    """A result in the scene. All but the transform may since have been deleted, and are then None."""

    transform: Any
    jacobian: Any
    warped: Any
    fixed: Any
    moving: Any
    summary: list[str]
    warnings: list[str]
    record: dict[str, Any]  # as in result.json
    inverse: Any = None  # a transform that the fixed volume goes under
    changed_regions: Any = None  # a segmentation; like the rest, None where the pair has none
    jacobian_without_seams: Any = None
    cone_beam_corrected: Any = None
    planning_on_cone_beam: Any = None
    mass_change: Any = None  # g/ml gained in the moving scan, and NaN outside the changed regions
    error_bound: Any = None  # mm within which the error lies at 95 % of points, and NaN outside the body
    error_bound_reasons: Any = None  # why it is wide, numbered as in error_bound_reasons.seg.nrrd

    @property
    def check(self) -> dict[str, Any]:
        """The quick check, as in result.json; empty for a result of a version without it."""
        return self.record.get("check", {})

    @property
    def verdict(self) -> dict[str, Any] | None:
        """The quick check's `sentence`, `level`, `level_name` and `outside_tolerance`."""
        return self.check.get("verdict")

    @property
    def regions(self) -> list[dict[str, Any]]:
        """The quick check by region."""
        return self.check.get("automatic", {}).get("regions", [])

    def differences_from(self, settings: Settings) -> dict[str, Any]:
        """The settings that it was found with, where they are not these."""
        own, asked = self.record["settings"], settings.as_dict() | {"strength": settings.sigma}
        free = (*_FILLED_IN, *["threshold"] * settings.auto_threshold)
        return {name: value for name, value in own.items() if name not in free and asked.get(name, value) != value}

    @property
    def to_moving(self) -> Any:
        """The VTK transform that takes fixed RAS points to moving ones."""
        return self.transform.GetTransformFromParent()

    @property
    def is_applied(self) -> bool:
        """Whether the moving volume lies under the transform."""
        return self.moving is not None and placement.result_above(self.moving) is self.transform

    @classmethod
    def of(cls, transform: Any, parse: Callable[[str], Any] = json.loads) -> "Registration | None":
        """The result that a transform node holds, if any; also after the scene was saved and loaded."""
        if transform is None or not transform.GetAttribute(REPORT):
            return None
        report = parse(transform.GetAttribute(REPORT))
        roles = (JACOBIAN, WARPED, SCANS["fixed"], SCANS["moving"])
        jacobian, warped, fixed, moving = (transform.GetNodeReference(role) for role in roles)
        companions = {kind: companion_of(transform, kind) for kind in COMPANIONS}
        return cls(
            transform,
            jacobian,
            warped,
            fixed,
            moving,
            report["summary"],
            report["warnings"],
            report["record"],
            **companions,
        )
