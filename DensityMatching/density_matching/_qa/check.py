"""The whole check of one deformation, from volumes in memory to plain data."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .._register.alignment import mirror_warnings
from .._register.changes import change_warnings
from .._register.cone_beam import calibrate_pair
from .._register.folds import Folds
from .._register.guide_check import guiding_points, scored_on_guides
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.landmarks import Landmarks
from .._values.progress import Progress, ProgressCallback, ignore_progress, part_of
from .._values.settings import Settings
from .._values.volume import Volume
from . import images, places
from .assessment import Assessment, assess, with_automatic_limits
from .automatic import Matches, find_matches
from .comparison import Comparison
from .consistency import RegisterBack, measure_consistency, register_back, round_trip_errors
from .findings import Finding, judge
from .landmarks import measure_landmarks
from .memory import check_memory
from .readings import measure_readings
from .segments import Segment, mask_on_scan, measure_overlap
from .tolerances import Tolerances
from .verdict import verdict_of

LUNG_MASS_LIMIT = 10.0  # per cent
LEAST_RESIDUAL_LIMIT = 10.0  # HU; scans that matched from the start must not fail by their noise
OVER_RIGID = 1.15  # nor must scans that differ by a rigid motion alone
COVERAGE = 90.0  # per cent of what the scans share


@dataclass(frozen=True, eq=False)
class Check:
    findings: tuple[Finding, ...]
    places: tuple[places.Place, ...]
    measures: dict[str, Any]
    tolerances: Tolerances  # as used: the limits that follow from the scans are filled in
    warnings: tuple[str, ...]  # they name no file
    settings: Settings
    comparison: Comparison
    jacobian: Volume  # on the fixed grid, with every folded cell at or below 0
    inconsistency: Volume | None  # in millimetres; NaN outside the covered body
    assessment: Assessment

    @property
    def verdict(self) -> dict[str, Any]:
        return verdict_of(self.measures["automatic"], self.findings)

    def as_dict(self) -> dict[str, Any]:
        """All but the images, in types that JSON holds."""
        return {
            "verdict": self.verdict,
            "findings": [asdict(finding) for finding in self.findings],
            "places": [asdict(place) | {"position_lps_mm": list(place.position_lps_mm)} for place in self.places],
            "measures": self.measures,
            "tolerances": asdict(self.tolerances),
            "warnings": list(self.warnings),
        }


def check_deformation(
    fixed: Volume,
    moving: Volume,
    deformation: Deformation,
    *,
    landmarks: tuple[Landmarks, Landmarks] | None = None,
    segments: Sequence[Segment] = (),
    reverse: Deformation | RegisterBack | None = None,
    tolerances: Tolerances | None = None,
    settings: Settings | None = None,
    run: dict[str, Any] | None = None,
    changed: Volume | None = None,
    matches: Matches | None = None,
    progress: ProgressCallback = ignore_progress,
) -> Check:
    """`deformation` must be on the grid on which it is written, or folds are missed.

    `reverse` takes moving points to fixed points. `settings` say how values become density, and steer a `RegisterBack`.
    `run` is the result.json of a field of our own, and `changed` its changed regions. `matches` are those of an
    earlier check of the same two scans.
    """
    settings = settings or Settings()
    if not np.isfinite(deformation.displacement).all():
        raise InputError("The field holds values that are not finite; compute or export it again.")
    check_memory(fixed, moving, segments, settings, isinstance(reverse, RegisterBack))
    late = progress
    if isinstance(reverse, RegisterBack):
        progress, late = part_of(progress, 0.0, 0.5), part_of(progress, 0.5, 1.0)
    progress(Progress("Preparing the scans", 0.0))
    fixed_scan, moving_scan, settings = calibrate_pair(fixed, moving, settings)
    comparison = Comparison(fixed_scan, moving_scan, deformation, part_of(progress, 0.03, 0.2))
    if not comparison.body.any():
        raise InputError(f"No body was found in {fixed.source.name}; give a CT scan of a patient.")
    scans = fixed_scan, moving_scan
    if matches is None:
        anatomies = comparison.anatomy, comparison.moving_anatomy
        matches = find_matches(scans, anatomies, progress=part_of(progress, 0.2, 0.6))
    rigid = matches.rigid if matches.are_enough else None
    folds = Folds.of(deformation, fixed.grid, part_of(progress, 0.6, 0.63))
    progress(Progress("Measuring the Jacobian", 0.63))
    jacobian = comparison.field.jacobian(fixed.grid)
    thin_jacobian = jacobian.array[comparison.anatomy.thin].copy()
    measures = {
        "landmarks": measure_landmarks(comparison.field, *landmarks, moving.grid) if landmarks else None,
        **_measure_regions(comparison, jacobian, folds, segments, part_of(progress, 0.66, 0.72)),
        "folded_cells_in_field": folds.total,
    }
    progress(Progress("Comparing the densities", 0.72))
    differences, changed = images.measure_differences(comparison, thin_jacobian, run or {}, changed)
    measures |= {
        "readings": measure_readings(comparison),
        "residual": images.measure_residual(comparison, thin_jacobian, rigid),
        "lung_mass": images.measure_lung_mass(comparison, thin_jacobian, changed),
        "coverage": images.measure_coverage(comparison),
        **differences,
        "inverse_consistency": None,
    }
    shared = images.shared_percent(comparison, rigid) if rigid else 100.0
    limits = with_automatic_limits(tolerances or Tolerances(), scans, matches)
    limits = _in_force(limits, measures, shared, images.mass_change_by_search(comparison, matches))
    progress(Progress("Bounding the error", 0.82))
    assessment = assess(scans, comparison.anatomy, comparison.field, matches, limits, segments, changed)
    measures["automatic"] = assessment.measures

    progress(Progress("Finding places to look", 0.88))
    folds_fail = measures["jacobian"][0]["folded_cells"] > limits.folded_cells
    searches: list[Iterable[places.Place]] = [assessment.places, places.find_folds(comparison, folds, folds_fail)]
    searches.append(places.find_volume_changes(comparison, thin_jacobian))
    progress(Progress("Finding places to look", 0.89))
    searches.append(places.find_changes(comparison, measures["changed_regions"]))
    searches.append(places.find_residuals(comparison))

    inconsistency = None
    if reverse is not None:
        back = reverse
        if isinstance(back, RegisterBack):
            back = register_back(comparison, back, settings, part_of(late, 0.0, 0.9, "The other direction: "))
        errors = round_trip_errors(comparison, back, part_of(late, 0.9, 1.0))
        inconsistency = Volume(errors, comparison.grid)
        # A symmetric method gives the same map from either side, be it right or wrong.
        way = {
            "registered_here": isinstance(reverse, RegisterBack),
            "by_construction": bool(run and run.get("symmetric")),
        }
        measures["inverse_consistency"] = measure_consistency(comparison, errors) | way
        searches.append(places.find_inconsistencies(comparison, errors, limits.inverse_consistency_mm or 0))

    folds.mark(jacobian.array)
    findings, ranked = tuple(judge(measures, limits)), tuple(places.ranked(searches, comparison.grid))
    warnings = tuple(_warnings(comparison, measures, run or {}, landmarks))
    late(Progress("Checked", 1.0))
    return Check(
        findings, ranked, measures, limits, warnings, settings, comparison, jacobian, inconsistency, assessment
    )


def _measure_regions(
    comparison: Comparison, jacobian: Volume, folds: Folds, segments: Sequence[Segment], progress: ProgressCallback
) -> dict[str, Any]:
    grid = jacobian.grid
    in_field = comparison.field.reaches(grid)
    in_field[folds.voxels] = True  # a voxel that a fine field's fold touches may have its centre beyond the field
    found = {"Body": comparison.body, "Lungs": comparison.lungs, "Soft tissue": comparison.soft_tissue}
    regions, overlaps = [], []
    for name, mask in (found | {"Bone": comparison.bone}).items():
        progress(Progress("Measuring the Jacobian", 0.0))
        row = images.measure_region(name, comparison.on_scan_grid(mask) & in_field, jacobian, folds)
        regions.append(row | {"automatic": True})
    for done, segment in enumerate(segments):
        progress(Progress("Measuring the segments", done / len(segments)))
        mask = mask_on_scan(segment.fixed, grid, segment.name, "fixed")
        regions.append(images.measure_region(segment.name, mask & in_field, jacobian, folds) | {"automatic": False})
        if segment.moving is not None:
            overlaps.append(measure_overlap(segment.name, Volume(mask, grid), segment.moving, comparison.field))
    return {"jacobian": regions, "segments": overlaps}


def _in_force(given: Tolerances, measures: dict[str, Any], shared_percent: float, mass_change: float) -> Tolerances:
    before, rigid = measures["residual"]["before_hu"], measures["residual"]["rigid_hu"]
    # Scans that do not overlap until they are registered are held to the difference of two unrelated ones.
    residual = min(300.0 if before is None else before, np.inf if rigid is None else OVER_RIGID * rigid)
    mass = measures["lung_mass"]
    # A difference that the scans show on their own is no fault of the field; it gets a warning. A scan that stops
    # short would inflate the first figure, and a wrong field the second.
    whole = 100 * (mass["moving_g"] / mass["fixed_g"] - 1) if mass["fixed_g"] and mass["moving_g"] else 0.0
    own_change = max(min(abs(whole), abs(mass["own_change_percent"] or 0)), abs(mass_change))
    automatic: dict[str, Any] = {
        "residual_hu": max(residual, LEAST_RESIDUAL_LIMIT),
        # A short scan is no fault of the field either. The verdict says how much went unchecked.
        "coverage_percent": COVERAGE * shared_percent / 100,
        "lung_mass_percent": max(LUNG_MASS_LIMIT, own_change + LUNG_MASS_LIMIT / 2 * (1 + own_change / 100)),
    }
    return given.filled_in(automatic)


def _warnings(
    comparison: Comparison, measures: dict[str, Any], run: dict[str, Any], landmarks: tuple[Landmarks, Landmarks] | None
) -> list[str]:
    warnings = []
    for role, scan in (("fixed", comparison.fixed), ("moving", comparison.moving)):
        source = scan.volume.source
        warnings += [source.anonymous(note, f"{role} scan") for note in (*source.notes, *scan.notes)]
    warnings += mirror_warnings(comparison.fixed, comparison.moving)
    warnings += change_warnings(measures["changed_regions"], left_out=bool(run.get("symmetric")))
    if landmarks and (guiding := guiding_points(run)):
        warnings += scored_on_guides(landmarks[0].points, guiding, run["working_grid"]["spacing"][0])
    if beyond := measures["coverage"]["body_beyond_field_percent"]:
        warnings.append(
            f"{beyond:.3g} % of the body lies beyond the field's grid. The field was taken as zero there, as in ITK; "
            "Slicer continues the edge's displacement instead."
        )
    return list(dict.fromkeys(warnings))
