"""The quick form of the check, with which every registration ends."""

from dataclasses import asdict, dataclass
from typing import Any

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._values.deformation import Deformation
from .._values.volume import Volume
from .assessment import assess, with_automatic_limits
from .automatic import Matches
from .field import WrittenField
from .findings import finding_of, judge_regions
from .tolerances import Tolerances
from .verdict import verdict_of


@dataclass(frozen=True, eq=False)
class QuickCheck:
    record: dict[str, Any]  # "check" in result.json
    bound: Volume  # on a coarse lattice over the fixed scan
    reasons: Volume  # why it is wide, on the same lattice


def check_quickly(
    scans: tuple[Scan, Scan],
    anatomy: Anatomy,
    field: Deformation,
    matches: Matches,
    changed: Volume | None,
    folded_cells: int | None = None,
    landmark_error: float | None = None,
) -> QuickCheck:
    """`folded_cells` are those in the body, and `landmark_error` is the mean at the user's landmarks."""
    limits = with_automatic_limits(Tolerances(), scans, matches)
    found = assess(scans, anatomy, WrittenField.of(field), matches, limits, changed=changed)
    findings = list(judge_regions(found.measures, limits))
    for measure, title, value in (
        ("folded_cells", "Folded cells in the body", folded_cells),
        ("landmark_error_mm", "Mean landmark error", landmark_error),
    ):
        if value is not None:
            findings.append(finding_of(limits, measure, title, value, ""))
    record = {
        "verdict": verdict_of(found.measures, findings),
        "findings": [asdict(finding) for finding in findings],
        "places": [asdict(place) | {"position_lps_mm": list(place.position_lps_mm)} for place in found.places],
        "automatic": found.measures,
    }
    return QuickCheck(record, found.bound.volume, Volume(found.bound.reasons, found.bound.grid))
