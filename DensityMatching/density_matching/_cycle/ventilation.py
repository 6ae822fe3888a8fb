"""A surrogate for ventilation: how much each part of the lung grows from exhale to inhale."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._values.deformation import Deformation
from .._values.volume import Volume

SURROGATE = "Volume change of the registration: a surrogate for ventilation, not a measurement of gas exchange."
SMOOTHING = 0.04  # of the cube root of the lungs' volume: 6 to 7 mm in an adult. Finer patterns are mostly noise.
LEAST_JACOBIAN = 0.02  # keeps the ratio finite at a fold, of which the phase's result warns


@dataclass(frozen=True, eq=False)
class Ventilation:
    """All on the reference's grid."""

    map: Volume  # volume at inhale over volume at exhale, less 1; 0 outside the lungs
    lungs: Volume
    smoothing: float  # mm, the standard deviation of the map's Gaussian; shares are taken without it
    _inhaled: NDArray[np.float32]  # the millilitres of each lung voxel, in the order of `array[lungs]`
    _exhaled: NDArray[np.float32]

    def share_of(self, name: str, mask: Volume) -> dict[str, Any]:
        """The lung inside a mask on the reference's grid. Shares are of both lungs."""
        inside = mask.array[self.lungs.array] != 0
        inhaled, exhaled = (float(each[inside].sum(dtype=np.float64)) for each in (self._inhaled, self._exhaled))
        whole = float(self._inhaled.sum(dtype=np.float64))
        breath = whole - float(self._exhaled.sum(dtype=np.float64))
        return {
            "region": name,
            "inhale_volume_ml": inhaled,
            "volume_change_ml": inhaled - exhaled,
            "ventilation_surrogate": inhaled / exhaled - 1 if exhaled else None,
            "share_of_volume_percent": 100 * inhaled / whole,
            "share_of_ventilation_percent": 100 * (inhaled - exhaled) / breath if breath > 0 else None,
        }

    def shares(self, sides: bool = True) -> list[dict[str, Any]]:
        """Both lungs together and, if they can be told apart, each."""
        regions = {"lungs": self.lungs, **(lung_sides(self.lungs) if sides else {})}
        return [self.share_of(name, mask) for name, mask in regions.items()]


def ventilation(reference: Scan, to_inhale: Deformation, to_exhale: Deformation) -> Ventilation:
    """J_inhale / J_exhale − 1, which is 1 / J − 1 when the reference is inhale."""
    anatomy, grid = Anatomy(reference), reference.volume.grid
    lungs, voxel = anatomy.on_scan_grid(anatomy.lungs).array > 0, grid.voxel_volume / 1000
    smoothing = SMOOTHING * float(np.count_nonzero(lungs) * grid.voxel_volume) ** (1 / 3)

    def sizes(deformation: Deformation) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Of each lung voxel, and of its neighbourhood. There the gain and loss around a misplaced edge cancel."""
        jacobian = np.maximum(deformation.jacobian(grid).array, LEAST_JACOBIAN)
        return jacobian[lungs], ndimage.gaussian_filter(jacobian, smoothing / np.array(grid.spacing), truncate=3)[lungs]

    (inhaled, around_inhaled), (exhaled, around_exhaled) = sizes(to_inhale), sizes(to_exhale)
    values = np.zeros(grid.shape, dtype=np.float32)
    values[lungs] = around_inhaled / around_exhaled - 1
    return Ventilation(Volume(values, grid), Volume(lungs, grid), smoothing, inhaled * voxel, exhaled * voxel)


def lung_sides(lungs: Volume) -> Mapping[str, Volume]:
    """The right and the left lung, or nothing if the mask is not two lungs side by side.

    The mask is peeled until the airways and the thin wall in front of the heart no longer join them.
    """
    edge = (np.count_nonzero(lungs.array) * lungs.grid.voxel_volume / 50_000) ** (1 / 3)
    steps = [max(1, round(edge / spacing)) for spacing in lungs.grid.spacing]
    thin = lungs.cropped([slice(None, None, step) for step in steps])
    depth = ndimage.distance_transform_edt(thin.array, thin.grid.spacing)
    for peel in np.linspace(0, 0.6 * depth.max(), 10):
        parts, count = ndimage.label(depth > peel)
        sizes = np.bincount(parts.ravel())[1:]
        largest = np.argsort(sizes)[::-1][:2] + 1
        if count < 2 or sizes[largest[1] - 1] < 0.15 * sizes.max():
            continue
        centres = thin.grid.to_points(ndimage.center_of_mass(parts > 0, parts, largest))
        between = centres[1] - centres[0]
        if abs(between[0]) < 2 * np.linalg.norm(between[1:]):
            continue
        nearest = ndimage.distance_transform_edt(~np.isin(parts, largest), thin.grid.spacing, False, True)
        is_left = parts[tuple(nearest)] == largest[int(between[0] > 0)]
        for axis, (step, length) in enumerate(zip(steps, lungs.grid.shape, strict=True)):
            is_left = is_left.take((np.arange(length) + step // 2) // step, axis=axis, mode="clip")
        return {
            "right lung": lungs.with_array(lungs.array & ~is_left),
            "left lung": lungs.with_array(lungs.array & is_left),
        }
    return {}
