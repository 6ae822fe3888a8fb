"""A registration against its known map, and the check against both."""

from typing import Any

import numpy as np

from .._files.results import Contents
from .._qa.assessment import assess, with_automatic_limits
from .._qa.automatic import find_matches
from .._qa.comparison import BONE_ABOVE
from .._qa.field import WrittenField
from .._qa.findings import OUTSIDE, WITHIN
from .._qa.tolerances import Tolerances
from .._register.anatomy import Anatomy
from .._register.cone_beam import calibrate_pair
from .._report.commission_page import View
from .._report.slices import Cut
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.masks import shrunk
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from .._values.volume import Volume
from .cases import Case, Known

WITHIN_MM = 2.0  # TG-132's figure for 95 % of the voxels of a deformed digital phantom
PLANTED, PLANTED_WIDTH = 2.2, 22.0  # times the check's limit, and a Gaussian in millimetres


def score(
    case: Case, known: Known, contents: Contents, settings: Settings, progress: ProgressCallback
) -> tuple[dict[str, Any], View]:
    """Lungs and bone are judged. Elsewhere a scan may show nothing to go by, so the body's figure is only given."""
    scans = calibrate_pair(known.fixed, known.moving, settings)[:2]
    anatomy, field = Anatomy(scans[0]), WrittenField.of(contents.field)
    grid, voxel = anatomy.grid, max(*known.fixed.grid.spacing, *known.moving.grid.spacing)
    true = known.truth.components_on(grid)
    errors = np.linalg.norm(field.components_on(grid) - true, axis=0)
    shown = known.truth.warp(known.moving.with_array(np.ones(known.moving.grid.shape, bool)), grid, nearest=True).array
    body = anatomy.body & shrunk(shown & anatomy.valid)
    judged, lungs = body & (anatomy.lungs | (anatomy.density > BONE_ABOVE)), body & shrunk(anatomy.lungs)
    if not judged.any():
        raise InputError("The scan shows neither lung nor bone; give a CT scan of a chest.")
    jacobians = contents.volume("jacobian").array[anatomy.thin], known.truth.jacobian(grid).array

    matches = find_matches(scans, (anatomy, Anatomy(scans[1])), progress=progress)
    limits = with_automatic_limits(Tolerances(), scans, matches)
    found = assess(scans, anatomy, field, matches, limits)
    points = grid.to_points(np.argwhere(judged)[::5])
    is_found = None
    if np.count_nonzero(matches.in_lung) and limits.local_error_mm:
        centre = matches.fixed[matches.in_lung][np.count_nonzero(matches.in_lung) // 2]
        wrong = _pushed(known.truth, centre, PLANTED * limits.local_error_mm, PLANTED_WIDTH * matches.scale)
        places = assess(scans, anatomy, WrittenField.of(wrong), matches, limits).places
        is_found = any(
            place.status == OUTSIDE and np.linalg.norm(place.position_lps_mm - centre) < 2 * found.misses.radius
            for place in places
        )

    row: dict[str, Any] = {
        "subject": case.subject,
        "title": case.title,
        "before_mm": float(np.linalg.norm(true[:, judged], axis=0).mean()),
        "mean_mm": float(errors[judged].mean()),
        "p95_mm": float(np.percentile(errors[judged], 95)),
        "max_mm": float(errors[judged].max()),
        "mean_limit_mm": voxel / 2 if case.is_rigid else voxel,
        "p95_limit_mm": max(WITHIN_MM * matches.scale, voxel),
        "body_mean_mm": float(errors[body].mean()),
        "jacobian_error": float(np.abs(jacobians[0] - jacobians[1])[lungs].mean()) if lungs.any() else None,
        "folded_cells": contents.record["measures"]["folded_cells"],
        "bound_holds_percent": 100 * float(np.mean(errors[judged][::5] <= found.bound.volume.sample(points))),
        "check_passes": not any(region["status"] == OUTSIDE for region in found.measures["regions"]),
        "planted_error_found": is_found,
        "seconds": contents.record["seconds"]["total"],
    }
    faults = {
        "the mean error is too large": row["mean_mm"] > row["mean_limit_mm"],
        "the 95th percentile is too large": row["p95_mm"] > row["p95_limit_mm"],
        "the map folds": row["folded_cells"] > 0,
        "the check missed a planted error": is_found is False,
    }
    row["faults"] = [words for words, holds in faults.items() if holds]
    row["status"] = OUTSIDE if row["faults"] else WITHIN
    cut = Cut.through(grid, "coronal", np.median(points, axis=0))
    hu, shown_errors = Volume(1000 * anatomy.density - 1000, grid), Volume(np.where(body, errors, np.nan), grid)
    return row, View(cut, cut.of(hu), cut.of(shown_errors))


def _pushed(field: Deformation, centre: np.ndarray, size: float, width: float) -> Deformation:
    coarse = field.grid.cropped([slice(None, None, max(1, int(width / 5 / each))) for each in field.grid.spacing])
    push = size * np.exp(-0.5 * np.sum((coarse.points() - centre) ** 2, axis=-1, keepdims=True) / width**2)
    return Deformation(field.resampled(coarse).displacement + (push * (0.6, 0, 0.8)).astype(np.float32), coarse)
