"""The numbers behind the paper's figures. A measure is None where the scans have nothing to take it on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._qa.statistics import mean_of
from .._register.anatomy import Anatomy
from .._register.products import Products
from .._values.volume import Volume

_FROM_RESULT = ("landmark_error_mean_mm", "landmark_error_max_mm", "folded_voxels", "jacobian_min", "jacobian_max")


@dataclass(frozen=True, eq=False)
class Samples:
    """One method's outcome at the voxels of the fixed scan's `Anatomy`."""

    density: NDArray[np.float32]  # of the moving scan, under the method's own action
    jacobian: NDArray[np.float32]
    covered: NDArray[np.bool_]

    @classmethod
    def of(cls, products: Products, deformed: Volume, anatomy: Anatomy) -> "Samples":
        thin = anatomy.thin
        density = products.moving.calibration.density(deformed.array[thin])
        return cls(density, products.jacobian.array[thin].copy(), products.covered.array[thin].copy())


def measure_scan(anatomy: Anatomy) -> dict[str, Any]:
    millilitres = anatomy.grid.voxel_volume / 1000
    lung, tissue = anatomy.density[anatomy.lungs], anatomy.density[anatomy.tissue]
    return {
        "lung_volume_ml": lung.size * millilitres,
        "lung_density_g_per_ml": mean_of(lung),
        "lung_mass_g": float(lung.sum(dtype=np.float64)) * millilitres,
        "tissue_density_g_per_ml": float(np.median(tissue)) if tissue.size else None,
    }


def measure_methods(
    anatomy: Anatomy, samples: Mapping[str, Samples], records: Mapping[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    """All methods are judged on the same voxels, and timed on the same level."""
    covered = np.logical_and.reduce([each.covered for each in samples.values()])
    lungs, tissue = anatomy.lungs & covered, anatomy.tissue & covered
    rates = _iterations_per_minute(records)
    measures = {}
    for name, sampled in samples.items():
        record, errors = records[name], 1000 * (sampled.density[lungs] - anatomy.density[lungs])
        measures[name] = {
            "lung_difference_hu": mean_of(np.abs(errors)),
            "lung_bias_hu": mean_of(errors),
            "lung_jacobian": mean_of(sampled.jacobian[lungs]),
            "tissue_volume_change": mean_of(np.abs(sampled.jacobian[tissue] - 1)),
            **{key: record["measures"].get(key) for key in _FROM_RESULT},
            "iterations": [len(level["energy"]) - 1 for level in record["levels"]],
            "iterations_per_minute": rates[name],
            "seconds": record["seconds"]["solve"],
        }
    return measures


def _iterations_per_minute(records: Mapping[str, dict[str, Any]]) -> dict[str, float | None]:
    """On the finest level where every method took a step."""
    for levels in reversed(list(zip(*(record["levels"] for record in records.values()), strict=True))):
        if all(len(level["energy"]) > 1 for level in levels):
            rates = [60 * (len(level["energy"]) - 1) / level["seconds"] for level in levels]
            return dict(zip(records, rates, strict=True))
    return dict.fromkeys(records)
