"""The anatomy at its mean position over the breath, averaged over all phases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._backends import select_backend
from .._register.intensity import calibrate
from .._register.inverse import invert
from .._register.products import Products
from .._values.deformation import Deformation
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.settings import Settings
from .._values.volume import Volume
from .phases import Phase

Maps = Callable[[int], Deformation]  # from the reference to the phase of that index


@dataclass(frozen=True, eq=False)
class MidPosition:
    image: Volume  # on the reference's grid, in its units
    deformation: Deformation  # reference point to mid-position point


def mid_position(
    phases: Sequence[Phase],
    maps: Maps,
    reference: int,
    settings: Settings,
    progress: ProgressCallback = ignore_progress,
) -> MidPosition:
    """Phases count equally. Each is interpolated once, so the image is as sharp as a warp, with less noise."""
    stage = "Making the mid-position image"
    progress(Progress(stage, 0.0))
    mean = _mean_map(maps, len(phases))
    back = invert(mean, mean.grid, lambda report: progress(Progress(stage, 0.3 * report.fraction))).deformation
    fixed = calibrate(phases[reference].read(), settings)
    backend = select_backend(settings.backend, settings.threads).backend
    total, count = (np.zeros(fixed.volume.grid.shape, dtype) for dtype in (np.float32, np.uint16))
    for index, phase in enumerate(phases):
        progress(Progress(stage, 0.3 + 0.7 * index / len(phases)))
        moving = fixed if index == reference else calibrate(phase.read(), settings)
        products = Products(fixed, moving, _composed(back, maps(index)), backend)
        covered, scale = products.covered.array, moving.calibration
        np.add(total, (products.warped.array - scale.air) / scale.span, out=total, where=covered)
        count += covered
    total *= np.float32(fixed.calibration.span) / np.maximum(count, 1)
    total += fixed.calibration.air
    return MidPosition(Volume(total, fixed.volume.grid), mean)


def _mean_map(maps: Maps, count: int) -> Deformation:
    """On the finest of the maps' grids."""
    total = maps(0)
    for index in range(1, count):
        one = maps(index)
        grid = max(total.grid, one.grid, key=lambda each: each.voxel_count)
        total = Deformation(total.resampled(grid).displacement + one.resampled(grid).displacement, grid)
    return Deformation(total.displacement / np.float32(count), total.grid)


def _composed(first: Deformation, second: Deformation) -> Deformation:
    displacement = np.empty_like(first.displacement)
    for slices, slab in first.grid.slabs():
        points = slab.points()
        displacement[slices] = second.map_points(points + first.displacement[slices]) - points
    return Deformation(displacement, first.grid)
