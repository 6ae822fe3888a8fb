"""The optional inputs that steer a registration."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.protocol import Array, Backend
from .._solvers.penalty import penalty_of
from .._solvers.problem import Patch, Steering
from .._solvers.spline import Lattice
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.settings import Settings
from .._values.volume import Volume
from .alignment import Rigid
from .padding import thinned

MOST_LABELS = 256
CONTOUR_MARGIN = 12  # voxels around a pair of contours, over which their distances are known
INCOMPRESSIBLE = 10.0  # a marked region resists this many times as much as tissue


class ContourPair(NamedTuple):
    name: str
    fixed: Volume
    moving: Volume


@dataclass(frozen=True, eq=False)
class Guides:
    """Masks are true where they are not 0. Each may be on a grid of its own."""

    fixed_mask: Volume | None = None  # only voxels in these are matched
    moving_mask: Volume | None = None
    penalty_map: Volume | None = None  # f itself, in the fixed scan's space, as are the next three
    incompressible_mask: Volume | None = None
    free_mask: Volume | None = None
    rigid_mask: Volume | None = None
    initial: Deformation | None = None
    is_warm: bool = False  # `initial` is a whole registration, and needs only correcting
    is_local: bool = False  # and that only around the points and contours
    points: tuple[Landmarks, Landmarks] | None = None  # that must meet
    contours: tuple[ContourPair, ...] = ()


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
    if not (guides.penalty_map or guides.incompressible_mask or guides.free_mask or guides.rigid_mask):
        return None
    penalty = penalty_of(density, settings, backend.xp)

    def set_within(mask: Volume, value: float) -> None:
        backend.xp.copyto(penalty, value, where=backend.to_device(mask_on(mask, grid, "the fixed scan")))

    if given := guides.penalty_map:
        if not np.all(np.isfinite(given.array) & (given.array >= 0)):
            raise InputError(f"{given.source.name} has negative or NaN values, which a penalty map must not have")
        mapped = given.resampled(grid, outside=np.nan).array
        if np.isnan(mapped).all():
            raise InputError(f"{given.source.name} does not overlap the fixed scan")
        backend.xp.copyto(penalty, backend.to_device(mapped), where=backend.to_device(~np.isnan(mapped)))
    if guides.free_mask:
        set_within(guides.free_mask, 0)
    if guides.rigid_mask:  # like tissue: any firmer, and the optimiser would be slow to move it into place
        set_within(guides.rigid_mask, settings.sigma * max(settings.tissue_penalty, 1))
    if guides.incompressible_mask:
        set_within(guides.incompressible_mask, INCOMPRESSIBLE * settings.sigma * max(settings.tissue_penalty, 1))
    return penalty


def rigid_region(guides: Guides, grid: Grid, backend: Backend) -> Array | None:
    mask = guides.rigid_mask
    return mask and backend.to_device(mask_on(mask, grid, "the fixed scan").astype(np.float32))


def steering_of(guides: Guides, working: Grid, rigid: Rigid, backend: Backend) -> Steering | None:
    """The guiding points and contours in the working grid's voxels."""
    if not (guides.points or guides.contours):
        return None
    points = np.empty((0, 2, 3))
    if guides.points:
        fixed, moving = guides.points
        points = working.to_indices(np.stack([fixed.points, rigid.backward(moving.points)], axis=1))
    return Steering(points, tuple(_distances(pair, working, rigid, backend) for pair in guides.contours))


def _distances(pair: ContourPair, working: Grid, rigid: Rigid, backend: Backend) -> tuple[Patch, Patch]:
    masks = [pair.fixed, replace(pair.moving, grid=rigid.pulled_back(pair.moving.grid))]
    boxes = [mask.cropped(ndimage.find_objects(mask.array.view(np.uint8))[0]).grid for mask in masks]
    reach = working.to_indices(np.concatenate([box.corners() for box in boxes]))
    lattice = Lattice.over(np.floor(reach.min(axis=0)) - CONTOUR_MARGIN, reach.max(axis=0) + CONTOUR_MARGIN, 1)
    grid = Grid.of(lattice.shape, working.spacing, working.to_points(lattice.origin), working.axes)

    def signed(mask: Volume) -> Patch:
        share = mask.with_array(mask.array.view(np.uint8)).resampled(grid).array
        if not (inside := share > 0.5).any():
            raise InputError(f'The guiding contour "{pair.name}" is thinner than a voxel of {grid.spacing[0]:.2g} mm.')
        steps = ndimage.distance_transform_edt(~inside) - ndimage.distance_transform_edt(inside)
        distances = np.where(np.abs(steps) > 1, steps - np.sign(steps) / 2, 0.5 - share).astype(np.float32)
        return Patch(lattice, backend.blur(backend.to_device(distances), 0.7))

    return signed(masks[0]), signed(masks[1])
