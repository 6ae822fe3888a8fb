"""The anatomy at its mean position over the breath, averaged over all phases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._backends import select_backend
from .._register.intensity import calibrate
from .._register.inverse import invert
from .._register.products import Products
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.settings import Settings
from .._values.volume import Volume
from .phases import Phase

MOST_POINTS = 3_000_000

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
    mean = _mean_map(maps, len(phases), maps(reference).grid)
    back = invert(mean, mean.grid, lambda report: progress(Progress(stage, 0.3 * report.fraction))).deformation
    fixed = calibrate(phases[reference].read(), settings)
    backend = select_backend(settings.backend, settings.threads).backend
    total, count = (np.zeros(fixed.volume.grid.shape, dtype) for dtype in (np.float32, np.uint16))
    for index, phase in enumerate(phases):
        progress(Progress(stage, 0.3 + 0.7 * index / len(phases)))
        moving = fixed if index == reference else calibrate(phase.read(), settings)
        products = Products(fixed, moving, composed(back, maps(index)), backend, with_density=False)
        covered, scale = products.covered.array, moving.calibration
        np.add(total, (products.warped.array - scale.air) / scale.span, out=total, where=covered)
        count += covered
    total *= np.float32(fixed.calibration.span) / np.maximum(count, 1)
    total += fixed.calibration.air
    return MidPosition(Volume(total, fixed.volume.grid), mean)


def _mean_map(maps: Maps, count: int, nodes: Grid) -> Deformation:
    """On a grid that holds the solver's `nodes`, with twice their density if that is affordable."""
    factor = next((each for each in (2, 1) if nodes.voxel_count * each**3 <= MOST_POINTS), 0.5)
    shape = np.ceil((np.array(nodes.shape) - 1) * factor) + 1
    grid = Grid.of(shape, np.array(nodes.spacing) / factor, nodes.origin, nodes.axes)
    total = np.zeros((*grid.shape, 3), dtype=np.float32)
    for index in range(count):
        total += maps(index).resampled(grid).displacement
    return Deformation(total / np.float32(count), grid)


def composed(first: Deformation, second: Deformation) -> Deformation:
    """One map and then the other, on the first one's grid."""
    displacement = np.empty_like(first.displacement)
    for slices, slab in first.grid.slabs():
        points = slab.points()
        displacement[slices] = second.map_points(points + first.displacement[slices]) - points
    return Deformation(displacement, first.grid)
