"""N, the detail that `refined` matches: vessels and bones, whatever the brightness around them."""

import numpy as np

from ..._backends.filters import detail_by
from ..._backends.protocol import Array, Backend, DetailFilter, Shift

FLOOR = 0.03  # contrast fainter than this is taken for noise
# Three Gaussians: detail is the first less the second, and its contrast is taken over the third. Each has a width in
# voxels, and a growth along an axis on which the scan's own voxels are larger, since nothing finer than those is real.
WIDTHS, GROWTHS = (0.0, 1.5, 1.75), (2.4, 3.4, 3.4)
THIN = 2  # voxels: half the width of the thickest thing that `thin_parts` keeps


def detail_filter(scan_voxel: Shift) -> DetailFilter:
    """`scan_voxel` is the size of the scans' own voxels, in those that are filtered."""
    edges = np.array(scan_voxel)
    excess = np.sqrt(np.maximum(edges**2 - 1, 0))
    inner, outer, reach = (
        np.hypot(width, growth * excess).tolist() for width, growth in zip(WIDTHS, GROWTHS, strict=True)
    )
    return DetailFilter(inner, outer, reach, FLOOR)


def detail_of(root: Array, scan_voxel: Shift, backend: Backend) -> Array:
    return detail_by(detail_filter(scan_voxel), root, backend)


def thin_parts(root: Array, backend: Backend) -> Array:
    """A top-hat filter. It keeps vessels and ribs, and shows no edge of a bulky organ, fluid or tumour."""
    opened = root
    for extreme in (backend.xp.minimum, backend.xp.maximum):
        for axis in (0, 1, 2) * THIN:
            low, high = ((*(slice(None),) * axis, part) for part in (slice(None, -1), slice(1, None)))
            source, opened = opened, opened.copy()
            extreme(opened[high], source[low], out=opened[high])
            extreme(opened[low], source[high], out=opened[low])
    return root - opened
