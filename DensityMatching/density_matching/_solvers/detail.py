"""N, the detail that `refined` matches: vessels, whatever the brightness around them."""

import numpy as np
from numpy.typing import NDArray

from .._backends.filters import gaussian_matrix
from .._backends.protocol import Array, Backend, Shift

FLOOR = 0.015  # contrast fainter than this is taken for noise
# Three Gaussians: detail is the first less the second, and its contrast is taken over the third. Each has a width in
# voxels, and a growth along an axis on which the scan's own voxels are larger, since nothing finer than those is real.
WIDTHS, GROWTHS = (0.0, 1.5, 1.75), (0.75, 1.5, 1.7)
NOTICEABLY_LARGER = 1.1


def detail_of(root: Array, scan_voxel: Shift, backend: Backend) -> Array:
    """`scan_voxel` is the size of the scans' own voxels, in those of `root`."""
    xp, edges = backend.xp, np.array(scan_voxel)
    excess = np.sqrt(np.where(edges > NOTICEABLY_LARGER, edges**2 - 1, 0))
    inner, outer, reach = (np.hypot(width, growth * excess) for width, growth in zip(WIDTHS, GROWTHS, strict=True))
    fine = _blurred(root, outer, backend)
    xp.subtract(_blurred(root, inner, backend), fine, out=fine)
    contrast = _blurred(fine * fine, reach, backend)
    contrast += FLOOR**2
    fine /= xp.sqrt(contrast, out=contrast)
    return fine


def _blurred(volume: Array, sigmas: NDArray[np.float64], backend: Backend) -> Array:
    if sigmas[0] > 0 and np.all(sigmas == sigmas[0]):
        return backend.blur(volume, float(sigmas[0]))
    for axis in np.flatnonzero(sigmas).tolist():
        volume = backend.apply_matrix(volume, axis, gaussian_matrix(volume.shape[axis], float(sigmas[axis])))
    return volume
