"""Pairs of scans with a map between them that is known exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .._phantom import breathing_chest
from .._qa.automatic.patterns import body_box
from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Source, Volume

NOISE = 15.0  # HU, drawn afresh, or both scans would share their grain
PADDING = -2000.0  # HU
SHIFT, TURN = (10.0, -5.0, 15.0), (-5.0, 8.0, 10.0)  # mm along L, P and S, and degrees about them
MOST_VOXELS = 8_000_000  # of a scan that is made here

Points = NDArray[np.float64]
Motion = Callable[[Points], Points]


@dataclass(frozen=True, eq=False)
class Known:
    fixed: Volume
    moving: Volume
    truth: Deformation


@dataclass(frozen=True)
class Case:
    subject: str
    title: str
    is_rigid: bool
    make: Callable[[], Known]


def chest_cases(voxel: float) -> list[Case]:
    chest, subject = cache(lambda depth: breathing_chest(voxel, depth=depth)), "Generated chest"

    def breath(depth: float) -> Known:
        return Known(chest(depth).inhale, chest(depth).exhale, chest(depth).deformation)

    def stored_otherwise() -> Known:
        known = breath(1.0)
        return replace(known, moving=known.moving.transposed((2, 0, 1)).cropped([slice(None, None, -1)] * 3))

    def rigid(turn: tuple[float, ...]) -> Known:
        scan = chest(1.0).inhale
        return seen_through(scan, scan.grid, _rigid(scan.grid.centre, turn, 1.0))

    return [
        Case(subject, "Shift", True, partial(rigid, (0, 0, 0))),
        Case(subject, "Shift and rotation", True, partial(rigid, TURN)),
        Case(subject, "Ordinary breath", False, partial(breath, 1.0)),
        Case(subject, "The same, stored with other axes", False, stored_otherwise),
        Case(subject, "Deep breath", False, partial(breath, 2.0)),
    ]


def own_cases(scan: Scan, anatomy: Anatomy) -> list[Case]:
    """The user's scan is the moving one, as it was read. Lengths follow its size."""
    box, own = body_box(anatomy), scan.volume.oriented_like().grid
    extent = (np.array(box.shape) - 1) * box.spacing
    spacing = np.array(own.spacing)
    while np.prod(extent / spacing) > MOST_VOXELS:
        spacing = np.maximum(spacing, 1.1 * spacing.min())
    grid = Grid.of(extent // spacing + 1, spacing, box.origin, box.axes)
    scale = min(1.0, float(extent.max()) / 300)
    lungs = anatomy.grid.to_points(np.argwhere(anatomy.lungs if anatomy.lungs.any() else anatomy.body)[::7])
    motions = {
        "Shift and rotation": _rigid(grid.centre, TURN, scale),
        "Bent posture": _bent(grid.centre, scale),
        "Breath": _breath(grid, lungs),
    }

    def known(motion: Motion) -> Known:
        hu = scan.hu.array if scan.valid is None else np.where(scan.valid, scan.hu.array, np.float32(PADDING))
        return seen_through(Volume(hu, scan.volume.grid), grid, motion)

    return [
        Case("Your scan", title, title == "Shift and rotation", partial(known, each)) for title, each in motions.items()
    ]


def seen_through(moving: Volume, grid: Grid, motion: Motion) -> Known:
    """A fixed scan on `grid`, whose points `motion` takes into `moving`. Both are in HU, and lung keeps its mass."""
    displacement = np.empty((*grid.shape, 3), dtype=np.float32)
    values, measured = np.empty(grid.shape, dtype=np.float32), np.empty(grid.shape, dtype=bool)
    spline = ndimage.spline_filter(np.maximum(moving.array, -1000), 3, np.float32, mode="nearest")
    valid = moving.with_array(moving.array > PADDING)
    for slices, slab in grid.slabs():
        points = slab.points()
        landed = motion(points)
        displacement[slices], measured[slices] = landed - points, valid.sample(landed) > 0.99
        indices = np.moveaxis(moving.grid.to_indices(landed), -1, 0)
        ndimage.map_coordinates(spline, indices, values[slices], order=3, mode="nearest", prefilter=False)
    truth = Deformation(displacement, grid)
    as_lung = np.clip((-200 - values) / 200, 0, 1)
    values = np.maximum(values + 1000, 0) * (1 + as_lung * (truth.jacobian(grid).array - 1)) - 1000
    values += NOISE * np.random.default_rng(0).standard_normal(grid.shape, dtype=np.float32)
    fixed = Volume(np.where(measured, values, PADDING).round().astype(np.int16), grid, Source("the deformed scan"))
    return Known(fixed, moving, truth)


def _rigid(centre: Points, degrees: tuple[float, ...], scale: float) -> Motion:
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return lambda points: (points - centre) @ rotation.T + centre + scale * np.array(SHIFT)


def _bent(centre: Points, scale: float) -> Motion:
    """Three shears, one after another, so that all tissue keeps its volume."""

    def motion(points: Points) -> Points:
        x, y, z = np.moveaxis(points - centre, -1, 0) / scale
        y = y + 8 * np.cos(z / 70) * np.cos(x / 120)
        x = x + 6 * np.sin(z / 80 + y / 150)
        return centre + scale * np.stack([x, y, z + 5 * np.sin(x / 90)], axis=-1)

    return motion


def _breath(grid: Grid, lungs: Points) -> Motion:
    """The lungs shorten by a tenth towards their apex and lift what lies below them. The wall follows less and less."""
    bottom, top = np.percentile(lungs[:, 2], (1, 99))
    height = max(top - bottom, max(grid.spacing))
    middle, reach = lungs[:, :2].mean(axis=0), np.maximum(2.2 * lungs[:, :2].std(axis=0), max(grid.spacing))

    def motion(points: Points) -> Points:
        descent = np.clip((top - points[..., 2]) / height, 0, 1)
        inward = np.exp(-0.5 * np.sum(((points[..., :2] - middle) / reach) ** 2, axis=-1) ** 2)
        return points + (0.1 * height * descent**2 * (3 - 2 * descent) * inward)[..., None] * (0, 0.2, 1)

    return motion
