"""Where mass has appeared or vanished, so that the scans do not correspond."""

from typing import Any, NamedTuple

import numpy as np

from ..._backends.protocol import Array, Backend
from ..pyramid import AIR_FLOOR

LEAST_SOURCE, OPAQUE = 0.22, 0.5  # densities
LEAST_ROOT = 0.2
THICKNESS, THICK = 1.0, 0.7  # a Gaussian in voxels, and the share under it that must differ
MARGIN = 1.1  # a Gaussian in voxels


class Change(NamedTuple):
    """From 0 to 1, with a margin for the filters' reach."""

    of_mass: Array
    of_detail: Array  # the part of it in which one scan can show no vessel


def differs_in_mass(denser: Array, lighter: Array, xp: Any) -> Array:
    """By their difference, or by that of their roots, which tells lung from air."""
    return (denser - lighter > LEAST_SOURCE) | (xp.sqrt(denser + AIR_FLOOR) - xp.sqrt(lighter + AIR_FLOOR) > LEAST_ROOT)


def find_change(
    fixed: Array, moving: Array, swelling: Array, valid: Array, voxel: float, backend: Backend
) -> Change | None:
    """What differs in mass and is too thick to be a misplaced edge, with its thin fringes.

    `voxel` is the size of the images' voxels in the arrays' own.
    """
    xp = backend.xp
    carried = (1 + swelling) ** 2 * moving, (1 - swelling) ** 2 * fixed
    changed = None
    for denser, lighter in (carried, carried[::-1]):
        differs = differs_in_mass(denser, lighter, xp) * valid
        region = (backend.blur(differs, THICKNESS * voxel) > THICK).astype(np.float32)
        if float(region.max()) > 0:
            region = differs * (backend.blur(region, MARGIN * voxel) > 0.02)
            changed = region if changed is None else changed + region
    if changed is None:
        return None
    opaque = changed * (xp.abs(moving - fixed) > OPAQUE)
    return Change(*(xp.minimum(5 * backend.blur(each, MARGIN * voxel), 1) for each in (changed, opaque)))
