"""Parts of a lung or of bone that are large enough to hide a fault, and in which the check has nothing to go by."""

from typing import Any

import numpy as np
from scipy import ndimage

from .automatic.lattices import Mask, blurred, box_of
from .regions import BONE, LUNG, Layout, Region

BALL = 8.5  # mm for a person: the Gaussian that is as wide as a ball 40 mm across
LEAST_SHARE = {LUNG: 0.3, BONE: 0.06}  # of such a ball
LEAST_ML = {LUNG: 13.0, BONE: 5.0}
HEIGHTS = ("base", "middle", "top")


def blind_spot(region: Region, blind: Mask, layout: Layout, scale: float) -> dict[str, Any] | None:
    """The region's largest, if it has one. `blind` lies on the layout's lattice."""
    if region.kind not in LEAST_SHARE or not (box := box_of(region.voxels, 3)):
        return None
    whole, own = region.voxels[box], (region.voxels & blind)[box]
    unseen, tissue = blurred(np.array([own, whole]), max(BALL * scale / layout.pitch, 1.0))
    labels = ndimage.label(unseen > tissue / 2, np.ones((3, 3, 3)))[0] * own
    large = np.unique(labels[(labels > 0) & (unseen > LEAST_SHARE[region.kind])])
    if not len(large):
        return None
    voxels = np.argwhere(labels == large[np.bincount(labels.ravel())[large].argmax()])
    if (volume := len(voxels) * layout.grid.voxel_volume / 1000) < LEAST_ML[region.kind] * scale**3:
        return None
    middle = voxels[np.linalg.norm(voxels - voxels.mean(axis=0), axis=1).argmin()]
    lowest, highest = np.flatnonzero(whole.any(axis=(1, 2)))[[0, -1]]
    return {
        "position_lps_mm": layout.grid.cropped(box).to_points(middle).tolist(),
        "volume_ml": volume,
        "height": HEIGHTS[3 * (middle[0] - lowest) // (highest + 1 - lowest)],
    }
