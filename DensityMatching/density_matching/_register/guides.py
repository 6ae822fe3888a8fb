"""The optional inputs that steer a registration."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._backends.protocol import Array, Backend
from .._solvers.penalty import penalty_of
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.settings import Settings
from .._values.volume import Volume
from .padding import thinned

MOST_LABELS = 256
INCOMPRESSIBLE = 10.0  # a marked region resists this many times as much as tissue


@dataclass(frozen=True, eq=False)
class Guides:
    """Masks are true where they are not 0. Each may be on a grid of its own."""

    fixed_mask: Volume | None = None  # only voxels in these are matched
    moving_mask: Volume | None = None
    penalty_map: Volume | None = None  # f itself, in the fixed scan's space, as are the next two
    incompressible_mask: Volume | None = None
    free_mask: Volume | None = None
    initial: Deformation | None = None


def mask_on(mask: Volume, grid: Grid, scan_name: str) -> NDArray[np.bool_]:
    sample = np.nan_to_num(thinned(mask.array).astype(np.float32))
    if sample.min() < 0 or len(np.unique(sample.round())) > MOST_LABELS:
        raise InputError(f"{mask.source.name} looks like a scan, not a mask; give a volume that is 0 outside a region")
    inside = np.nan_to_num(mask.array) != 0
    if not inside.any():
        raise InputError(f"{mask.source.name} is empty: none of its voxels is set")
    on_grid = mask.with_array(inside).resampled(grid, nearest=True).array
    if not on_grid.any():
        raise InputError(f"{mask.source.name} marks nothing within the patient in {scan_name}; is it of another scan?")
    return on_grid


def custom_penalty(guides: Guides, density: Array, grid: Grid, settings: Settings, backend: Backend) -> Array | None:
    """f on the working grid, or None when the settings alone define it."""
    if not (guides.penalty_map or guides.incompressible_mask or guides.free_mask):
        return None
    penalty = backend.to_host(penalty_of(density, settings, backend.xp))
    if given := guides.penalty_map:
        if not np.all(np.isfinite(given.array) & (given.array >= 0)):
            raise InputError(f"{given.source.name} has negative or NaN values, which a penalty map must not have")
        mapped = given.resampled(grid, outside=np.nan).array
        if np.isnan(mapped).all():
            raise InputError(f"{given.source.name} does not overlap the fixed scan")
        penalty = np.where(np.isnan(mapped), penalty, mapped).astype(np.float32)
    if guides.free_mask:
        penalty[mask_on(guides.free_mask, grid, "the fixed scan")] = 0
    if guides.incompressible_mask:
        firm = INCOMPRESSIBLE * settings.sigma * max(settings.tissue_penalty, 1)
        penalty[mask_on(guides.incompressible_mask, grid, "the fixed scan")] = firm
    return backend.to_device(penalty)
