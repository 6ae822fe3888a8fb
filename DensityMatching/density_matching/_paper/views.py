"""The one coronal slice that all pictures show. A method's volumes can go once it has been cut from them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._register.products import Products
from .._report.slices import Cut
from .._values.volume import Volume

Plane = NDArray[np.float32]
MARGIN = 3  # voxels of air around the body


@dataclass(frozen=True, eq=False)
class View:
    """One method's outcome on the slice."""

    deformed: Plane  # HU, under the method's own action; NaN where the moving scan does not reach
    jacobian: Plane
    origins: NDArray[np.float64]  # (rows, columns, 2): the moving point of each pixel, as the slice's own (x, y)

    @classmethod
    def of(cls, products: Products, deformed: Volume, cut: Cut) -> "View":
        hu = 1000 * products.moving.calibration.density(cut.of(deformed)) - 1000
        # Interpolation would hide a fold of one voxel.
        smooth, nearest = cut.of(products.jacobian), cut.of(products.jacobian, nearest=True)
        return cls(
            _only(hu, products.covered, cut),
            np.where(nearest <= 0, nearest, smooth),
            cut.place(products.deformation.map_points(cut.grid.points()[0])),
        )


def scan_on(cut: Cut, scan: Scan) -> Plane:
    """In HU. Padding is NaN, lest it show as a difference."""
    hu = cut.of(scan.hu)
    return hu if scan.valid is None else _only(hu, scan.volume.with_array(scan.valid), cut)


def _only(values: Plane, mask: Volume, cut: Cut) -> Plane:
    """NaN wherever a voxel outside the mask has a share in the pixel."""
    return np.where(cut.of(mask.with_array(mask.array.view(np.uint8))) > 0.999, values, np.float32(np.nan))


def cut_through_lungs(scan: Scan, anatomy: Anatomy) -> Cut:
    grid = scan.volume.grid.cropped(anatomy.thin)
    body = anatomy.body if anatomy.body.any() else np.ones_like(anatomy.body)
    box = [
        slice(max(part.start - MARGIN, 0), part.stop + MARGIN) for part in ndimage.find_objects(body.view(np.uint8))[0]
    ]
    # Behind the middle of the lungs, the slice misses the heart and shows the diaphragm.
    points = grid.to_points(np.argwhere(anatomy.lungs if anatomy.lungs.any() else body))
    return Cut.through(grid.cropped(box), "coronal", np.percentile(points, 60, axis=0))
