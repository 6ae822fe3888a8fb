"""The few figures that every result carries, and the warnings that they raise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._solvers.problem import ROLES
from .._solvers.pyramid import HALF
from .._values.deformation import Deformation
from .._values.landmarks import Landmarks
from .._values.masks import shrunk
from .._values.settings import Settings
from .anatomy import Anatomy
from .intensity import Scan
from .inverse import invert_points
from .products import Products
from .samples import Samples

PROBES = 3000
RECALIBRATED = 25.0  # HU
CONTRAST = 100.0  # HU
LANDMARK_SLACK = 1.0  # mm
LEAST_COVERAGE = 0.9
LEAST_CORRELATION = 0.8


def landmark_errors(deformation: Deformation, fixed: Landmarks, moving: Landmarks) -> NDArray[np.float64]:
    """In millimetres, not snapped to voxels."""
    return np.linalg.norm(deformation.map_points(fixed.points) - moving.points, axis=1)


def measure_landmarks(deformation: Deformation, fixed: Landmarks, moving: Landmarks) -> dict[str, Any]:
    errors = landmark_errors(deformation, fixed, moving)
    return {
        "landmark_count": len(errors),
        "landmark_error_before_mm": float(np.linalg.norm(fixed.points - moving.points, axis=1).mean()),
        "landmark_error_mean_mm": float(errors.mean()),
        "landmark_error_max_mm": float(errors.max()),
    }


def measure_images(products: Products, samples: Samples, anatomy: Anatomy, moving_anatomy: Anatomy) -> dict[str, Any]:
    """A measure is None where the scans have nothing to take it on."""
    jacobian, covered = samples.jacobian, samples.covered
    lungs, tissue, body = anatomy.lungs & covered, anatomy.tissue & covered, anatomy.body & covered
    warped = products.moving.calibration.density(samples.warped)
    has_body = math.isfinite(samples.jacobian_min)

    def mean(values: NDArray[Any]) -> float | None:
        return float(values.mean(dtype=np.float64)) if values.size else None

    lung_mass = anatomy.density[lungs].sum(dtype=np.float64)
    carried_mass = products.moving.calibration.density(samples.warped_density[lungs]).sum()
    own_mass = float(lung_mass) * anatomy.grid.voxel_volume
    shown_mass = shown_lung_mass(moving_anatomy, products.deformation, products.fixed)
    # Where the moving scan shows lung or air, the map is wrong; that says nothing of the tissue's density.
    solid = tissue & (warped > 0.5)
    change = 1000 * (warped - anatomy.density)
    # Contrast fills whole vessels and chambers; a misplaced edge is thin, and errs both ways.
    denser, lighter = (np.count_nonzero(shrunk(solid & (sign * change > CONTRAST))) for sign in (1, -1))
    return {
        "folded_voxels": samples.folded_voxels,
        "folded_cells": products.folds.total,
        "jacobian_min": samples.jacobian_min if has_body else None,
        "jacobian_max": samples.jacobian_max if has_body else None,
        "tissue_volume_change": mean(np.abs(jacobian[tissue] - 1)),
        "coverage": mean(covered[anatomy.body]),
        "correlation": _correlation(anatomy.density[HALF][body[HALF]], warped[HALF][body[HALF]]),
        "lung_mass_change_percent": float(100 * (carried_mass / lung_mass - 1)) if lung_mass > 0 else None,
        "own_lung_mass_change_percent": 100 * (shown_mass / own_mass - 1) if own_mass > 0 else None,
        "tissue_density_change_hu": mean(change[solid]),
        "median_tissue_density_change_hu": float(np.median(change[solid])) if solid.any() else None,
        "enhanced_tissue_percent": float(100 * (denser - lighter) / solid.sum()) if solid.any() else None,
    }


def warnings_from(measures: dict[str, Any], settings: Settings) -> list[str]:
    warnings = []
    if folded := measures["folded_voxels"]:
        warnings.append(f"The map folds in {folded:,} voxels; do not carry dose or contours through them.")
    if (correlation := measures["correlation"]) is not None and correlation < LEAST_CORRELATION:
        warnings.append(
            f"The scans match poorly (correlation {correlation:.2f} in the body): check that they show the same "
            "patient, that their headers give the true orientation, or supply an initial transform."
        )
    if (coverage := measures["coverage"]) is not None and coverage < LEAST_COVERAGE:
        warnings.append(
            f"The moving scan covers only {100 * coverage:.0f} % of the body in the fixed scan; "
            "elsewhere the map is extrapolated."
        )
    if measures.get("landmark_error_mean_mm", 0) > measures.get("landmark_error_before_mm", 0) + LANDMARK_SLACK:
        warnings.append("The landmarks are further apart than before; check that the two files are not swapped.")
    # It is spread too thinly to make a changed region, and it shifts the mass of every one.
    if (
        abs(offset := measures["median_tissue_density_change_hu"] or 0) > RECALIBRATED
        and settings.cone_beam not in ROLES
    ):
        warnings.append(
            f"Tissue reads {abs(offset):.0f} HU {'denser' if offset > 0 else 'lighter'} throughout the moving scan, "
            "as with another calibration or contrast; masses and changes of density are off by as much."
        )
    return warnings


def shown_lung_mass(moving: Anatomy, deformation: Deformation, fixed: Scan) -> float:
    """In mg: the lungs as found in the moving scan, less the share that the fixed scan or the field does not show."""
    voxels = np.flatnonzero(moving.lungs)
    if voxels.size == 0:
        return 0.0
    probes = np.unravel_index(voxels[np.linspace(0, voxels.size - 1, PROBES).astype(int)], moving.grid.shape)
    origins, _ = invert_points(deformation, moving.grid.to_points(np.transpose(probes)))
    shown = deformation.grid.contains(origins) & fixed.volume.grid.contains(origins)
    if fixed.valid is not None:
        shown &= fixed.volume.with_array(fixed.valid).sample(origins, nearest=True)
    share = moving.density[probes][shown].sum() / max(moving.density[probes].sum(), 1e-9)
    return float(moving.density[moving.lungs].sum(dtype=np.float64) * moving.grid.voxel_volume * share)


def _correlation(first: NDArray[np.float32], second: NDArray[np.float32]) -> float | None:
    if first.size == 0 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    first, second = first - first.mean(), second - second.mean()
    return float(np.mean(first * second) / np.sqrt(np.mean(first * first) * np.mean(second * second)))
