"""A surrogate for ventilation: how much each part of the lung grows from exhale to inhale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._register.lung_volumes import lung_sides
from .._values.volume import Volume

SURROGATE = "Volume change of the registration: a surrogate for ventilation, not a measurement of gas exchange."
LEAST_JACOBIAN = 0.02  # keeps the ratio finite at a fold, of which the phase's result warns


@dataclass(frozen=True, eq=False)
class Ventilation:
    """All on the reference's grid."""

    map: Volume  # volume at inhale over volume at exhale, less 1; 0 outside the lungs
    lungs: Volume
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


def ventilation(reference: Scan, to_inhale: Volume, to_exhale: Volume) -> Ventilation:
    """J_inhale / J_exhale − 1, which is 1 / J − 1 when the reference is inhale. It takes the two Jacobians."""
    anatomy, grid = Anatomy(reference), reference.volume.grid
    lungs, voxel = anatomy.on_scan_grid(anatomy.lungs).array > 0, grid.voxel_volume / 1000
    inhaled, exhaled = (np.maximum(each.array[lungs], LEAST_JACOBIAN) for each in (to_inhale, to_exhale))
    values = np.zeros(grid.shape, dtype=np.float32)
    values[lungs] = inhaled / exhaled - 1
    return Ventilation(Volume(values, grid), Volume(lungs, grid), inhaled * voxel, exhaled * voxel)
