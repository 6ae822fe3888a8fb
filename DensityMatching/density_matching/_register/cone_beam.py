"""Cone-beam CT beside planning CT: reading the pair, and the two scans that a dose recalculation needs."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._backends.protocol import Backend
from .._solvers import problem
from .._solvers.problem import ROLES
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.settings import Settings
from .._values.volume import Volume
from .alignment import Rigid
from .anatomy import Anatomy
from .intensity import Scan, WrongUnits, calibrate
from .products import offsets_into

SLIGHT = 0.05  # of a scan's length: a body that sticks out by less is not worth a larger grid


def calibrate_pair(fixed: Volume, moving: Volume, settings: Settings) -> tuple[Scan, Scan, Settings]:
    """Both scans, and the settings by which they were read. Beside a scan in HU, the other may be in grey values."""
    volumes = dict(zip(ROLES, (fixed, moving), strict=True))
    try:
        return calibrate(fixed, settings), calibrate(moving, settings), settings
    except WrongUnits as error:
        refusal = error
    in_hu, scans = replace(settings, intensity="hu"), {}
    for role, volume in volumes.items():
        with suppress(WrongUnits):
            scans[role] = calibrate(volume, in_hu)
    if len(scans) == 1 and settings.method == "refined":
        ((role, volume),) = ((role, volume) for role, volume in volumes.items() if role not in scans)
        is_recognised = settings.cone_beam == "auto" and (settings.intensity == "squared" or _has_round_field(volume))
        if is_recognised or settings.cone_beam == role:
            scans[role], in_hu = calibrate(volume, in_hu, in_grey_values=True), replace(in_hu, cone_beam=role)
    if len(scans) < 2:
        raise refusal
    return scans["fixed"], scans["moving"], in_hu


def unfitted_warnings(settings: Settings, shading: "Shading | None") -> list[str]:
    if shading or settings.cone_beam not in ROLES:
        return []
    return [
        f"The {settings.cone_beam} scan was taken for cone-beam CT, but its shading was not fitted: that needs the "
        "method 'refined', some iterations, and more tissue that both scans show, or finer voxels."
    ]


def _has_round_field(volume: Volume) -> bool:
    """One value fills the four corners of every axial slice."""
    return bool(np.ptp(volume.oriented_like().array[:, [0, 0, -1, -1], [0, -1, 0, -1]]) == 0)


@dataclass(frozen=True, eq=False)
class Shading:
    """The scan in that role shows gain · density + offset."""

    role: str
    gain: Volume
    offset: Volume
    spread: float  # in density

    @classmethod
    def of(cls, fitted: problem.Shading, working: Grid, rigid: Rigid) -> "Shading":
        lattice, (gain, offset) = fitted.gain_and_offset
        grid = Grid.of(
            lattice.shape, lattice.pitch * working.spacing[0], working.to_points(lattice.origin), working.axes
        )
        if fitted.role == "moving":
            grid = Grid.of(grid.shape, grid.spacing, rigid.forward(np.array(grid.origin)), grid.axes @ rigid.rotation.T)
        return cls(fitted.role, Volume(gain, grid), Volume(offset, grid), fitted.spread)

    def removed_from(
        self, density: NDArray[np.float32], deformation: Deformation, grid: Grid, backend: Backend
    ) -> NDArray[np.float32]:
        """For the densities of the shaded scan at the points to which `deformation` takes those of `grid`."""
        offsets, _ = offsets_into(self.gain.grid, deformation, grid)
        gain, offset = backend.warp(np.stack([self.gain.array, self.offset.array]), offsets)
        return np.maximum((density - offset) / gain, 0)


def no_motion(grid: Grid) -> Deformation:
    return Deformation(np.zeros((2, 2, 2, 3), dtype=np.float32), Grid.of(2, grid.spacing, grid.origin, grid.axes))


def widened_grid(cone: Grid, planning: Anatomy, to_cone: Deformation) -> Grid:
    """The cone-beam scan's voxels, continued as far as the planning scan shows the patient."""
    body = np.argwhere(planning.body[::3, ::3, ::3]) * 3
    if not len(body):
        return cone
    reach, last = cone.to_indices(to_cone.map_points(planning.grid.to_points(body))), np.array(cone.shape) - 1
    margin = 4 * max(planning.grid.spacing) / np.array(cone.spacing)
    before, after = (
        np.where(beyond > SLIGHT * last, np.ceil(beyond + margin), 0)
        for beyond in (-reach.min(axis=0), reach.max(axis=0) - last)
    )
    return Grid.of(cone.shape + before + after, cone.spacing, cone.to_points(-before), cone.axes)


def for_dose(
    cone: Scan, planning: Scan, shading: Shading, to_planning: Deformation, grid: Grid, backend: Backend
) -> tuple[Volume, Volume]:
    """In HU on `grid`: the corrected cone-beam scan, filled from the other beyond its field; and that other."""
    own = cone.volume.grid
    first = np.round(grid.to_indices(own.origin)).astype(int)
    measured = np.ones(own.shape, dtype=bool) if cone.valid is None else cone.valid
    # Air in the corners is no measurement either, even where it cuts through no patient.
    measured = measured & (np.ptp(cone.volume.array, axis=0, keepdims=True) > 0)
    measured = ndimage.minimum_filter(measured, 3)  # the field's rim is partly outside it

    planned = (
        1000 * planning.calibration.span**-1 * (planning.volume.array - np.float32(planning.calibration.air))
    ).astype(np.float32)
    planned[planned < 0] = 0
    if planning.valid is not None:
        planned[~planning.valid] = 0
    carried = np.empty(grid.shape, dtype=np.int16)
    for slices, slab in grid.slabs():
        offsets, inside = offsets_into(planning.volume.grid, to_planning, slab)
        carried[slices] = _as_hu(backend.warp(planned[None], offsets)[0] * inside)

    corrected = carried.copy()
    within = corrected[tuple(map(slice, first, first + own.shape))]
    for slices, slab in own.slabs():
        density = shading.removed_from(
            cone.calibration.density(cone.volume.array[slices]), no_motion(own), slab, backend
        )
        np.copyto(within[slices], _as_hu(1000 * np.nan_to_num(density)), where=measured[slices])
    return Volume(corrected, grid), Volume(carried, grid)


def _as_hu(above_air: NDArray[np.float32]) -> NDArray[np.int16]:
    return np.rint(np.minimum(above_air - 1000, np.iinfo(np.int16).max)).astype(np.int16)
