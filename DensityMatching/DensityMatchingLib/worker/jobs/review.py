"""The quality check of a transform in the scene, and its report."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from density_matching._host import (
    OUTSIDE,
    Deformation,
    Landmarks,
    Progress,
    ProgressCallback,
    Settings,
    Volume,
    part_of,
)
from density_matching._host.checking import (
    FOLD_SCORE,
    MOST_PLACES,
    NAMES,
    Check,
    Guides,
    Place,
    QualityCheck,
    RegisterBack,
    Segment,
    Tolerances,
    TolerancesLike,
    array_checksum,
    check_deformation,
    check_folder,
    describe_grid,
    describe_volume,
    folded_cells,
    headline,
    judge,
    read_landmark_pairs,
    read_limits,
    require,
    staged_folder,
)

from ..masks import cropped
from ..review_images import AutomaticPairs, review_images


def review(progress: ProgressCallback, tolerances: TolerancesLike, **inputs: Any) -> dict[str, Any]:
    limits = read_limits(tolerances)
    check = _check(part_of(progress, 0.0, 0.8), tolerances=limits, **inputs)
    found, listing = check.as_dict(), check.assessment.listing
    assert listing.errors_mm is not None
    return {
        **{key: found[key] for key in ("verdict", "findings", "places", "measures", "warnings")},
        "headline": headline(check.findings),
        "segment_centres": {
            segment["name"]: box.grid.centre.tolist()
            for segment in inputs["segments"]
            if (box := cropped(segment["fixed"]))
        },
        "automatic_landmarks": AutomaticPairs(
            listing.fixed, listing.moving, listing.labels, listing.regions, listing.correlation, listing.errors_mm
        ),
        "limits": limits,
        "images": review_images(check, part_of(progress, 0.8, 1.0)),
    }


def report(
    progress: ProgressCallback, folder: Path, overwrite: bool, patient: str | None, show_names: bool, **inputs: Any
) -> Path:
    """Checks again: keeping a check for a report that may never be wanted would hold several scans in memory."""
    require()
    check_folder(folder, NAMES, overwrite)
    check = _check(part_of(progress, 0.0, 0.6), hides_names=not show_names, **inputs)
    progress(Progress("Drawing the report", 0.6))
    with tempfile.TemporaryDirectory() as drawn:
        whole = QualityCheck(check, _described(**inputs), inputs["record"])
        whole.save(drawn, patient=patient, show_paths=show_names)
        progress(Progress("Saving the report", 0.95))  # the last moment at which Cancel leaves nothing behind
        with staged_folder(folder, NAMES, overwrite) as stage:
            for name in NAMES:
                shutil.copyfile(Path(drawn) / name, stage / name)
    return folder


def _check(
    progress: ProgressCallback,
    *,
    fixed: Volume,
    moving: Volume,
    field: Deformation,
    landmarks: tuple[Landmarks, Landmarks] | None,
    segments: list[dict[str, Any]],
    masks_for_reverse: dict[str, Volume] | None,
    tolerances: dict[str, Any],
    settings: Settings,
    record: dict[str, Any] | None,
    warnings: list[str],
    inverse_of: Deformation | None = None,
    hides_names: bool = False,
    **_: Any,
) -> Check:
    if landmarks:
        landmarks = read_landmark_pairs(*landmarks, fixed, moving, notes=warnings)
        if hides_names:
            landmarks = _without_list_name(landmarks[0]), _without_list_name(landmarks[1])
    reverse = None
    if masks_for_reverse is not None:
        guides = Guides(fixed_mask=masks_for_reverse.get("fixed"), moving_mask=masks_for_reverse.get("moving"))
        reverse = RegisterBack(guides, record is not None and "initial_transform" in record["inputs"])
    check = check_deformation(
        fixed,
        moving,
        field,
        landmarks=landmarks,
        segments=[Segment(**segment) for segment in segments],
        reverse=reverse,
        tolerances=Tolerances.of(tolerances),
        settings=settings,
        run=record,
        progress=progress,
    )
    check = replace(check, warnings=(*warnings, *check.warnings))
    return check if inverse_of is None else _with_folds_of(inverse_of, check)


def _without_list_name(points: Landmarks) -> Landmarks:
    """Slicer labels new points after their list. Such a point goes by its place in the list instead."""
    name = points.name[1:-1]  # without the quotation marks
    labels = (str(place) if name and name in label else label for place, label in enumerate(points.labels, 1))
    return replace(points, labels=tuple(labels))


def _with_folds_of(stored: Deformation, check: Check) -> Check:
    """Where a field folds it has no inverse. Slicer's attempt at one tears there, and need not fold itself."""
    cells, comparison = folded_cells(stored), check.comparison
    points = stored.map_points(cells.grid.to_points(np.argwhere(cells.array <= 0)))
    in_body = points[Volume(comparison.body, comparison.grid).sample(points, nearest=True)]
    body, *regions = check.measures["jacobian"]
    count = len(in_body)
    if not count:
        return check
    measures = check.measures | {
        "jacobian": [body | {"folded_cells": body["folded_cells"] + count}, *regions],
        "folded_cells_in_field": check.measures["folded_cells_in_field"] + len(points),
    }
    middle = in_body[np.linalg.norm(in_body - np.median(in_body, axis=0), axis=1).argmin()]
    in_lung = Volume(comparison.lungs, comparison.grid).sample([middle], nearest=True)[0]
    reason = f"The stored field, which this transform inverts, folds in {count:,} cell{'s' * (count > 1)}."
    size_ml = count * cells.grid.voxel_volume / 1000
    place = Place("fold", tuple(middle.tolist()), size_ml, "lung" if in_lung else "tissue", reason, FOLD_SCORE)
    if measures["jacobian"][0]["folded_cells"] > check.tolerances.folded_cells:
        place = replace(place, status=OUTSIDE)
    return replace(
        check,
        measures=measures,
        findings=tuple(judge(measures, check.tolerances)),
        places=(place, *check.places)[:MOST_PLACES],
        warnings=(*check.warnings, f"{reason} They are counted among the body's folds; the Jacobian cannot show them."),
    )


def _described(
    fixed: Volume,
    moving: Volume,
    field: Deformation,
    landmarks: tuple[Landmarks, Landmarks] | None,
    segments: list[dict[str, Any]],
    record: dict[str, Any] | None,
    transform_name: str,
    **_: Any,
) -> dict[str, Any]:
    """As in result.json. A node's name stands where a file's path would, and is left out as that is."""
    guides = {role: entry for role, entry in (record or {}).get("inputs", {}).items() if "landmarks" not in role}
    inputs = dict(guides)
    for side, scan in (("fixed", fixed), ("moving", moving)):
        inputs[side] = describe_volume(scan) | {"path": scan.source.name}
    checksum = array_checksum(field.displacement)
    inputs["field"] = {"path": transform_name, "sha256": checksum, "grid": describe_grid(field.grid)}
    for side, points in zip(("fixed", "moving"), landmarks or (), strict=False):
        inputs[f"{side}_landmarks"] = {"path": points.name, "sha256": array_checksum(points.points)}
    for segment in segments:
        for side in ("fixed", "moving"):
            if side in segment:
                inputs[f"{side}_segment: {segment['name']}"] = describe_volume(segment[side])
    return inputs
