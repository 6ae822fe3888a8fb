"""Coarse to fine, for every method."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._backends.filters import gaussian_matrix, linear_matrix, through
from .._backends.protocol import Array, Backend, Shift
from .._values.progress import Progress, ProgressCallback
from .._values.settings import Level
from .problem import Images, LevelRecord, Problem, Shape, Solution

SMALLEST_EDGE = 6  # voxels; a level with a shorter edge is left out
AIR_FLOOR = 0.02  # added to the density before its root is taken, which is otherwise steep in air
HALF = (slice(None, None, 2),) * 3


@dataclass(frozen=True, eq=False)
class Stage:
    """One level's share of the problem."""

    images: Images
    node_step: int
    iterations: int
    shrink: int = 1


# Takes a stage and the displacement to start from. Yields (energy, displacement) at the start and after each step.
LevelSolver = Callable[[Stage, Array], Iterator[tuple[float, Array]]]


def root_of(density: Array, backend: Backend) -> Array:
    shifted = density + AIR_FLOOR
    return backend.xp.sqrt(shifted, out=shifted)


def node_shape(shape: Shape, node_step: int) -> Shape:
    """The first node lies on voxel 0, and the last on or beyond the last voxel."""
    return shape if node_step == 1 else tuple((length - 1) // node_step + 2 for length in shape)


def solve_coarse_to_fine(
    problem: Problem, levels: tuple[Level, ...], solve_level: LevelSolver, backend: Backend, progress: ProgressCallback
) -> Solution:
    pyramid = build_pyramid(problem.images, levels[0].shrink, backend)
    used = [level for level in levels if level.shrink in pyramid and level.iterations > 0]
    used = used or [levels[-1]._replace(iterations=0)]
    # The cost of a level, for the progress bar: its voxels, but never next to nothing.
    costs = np.array([(level.iterations + 1) / level.shrink**1.5 for level in used])
    ends = np.cumsum(costs) / costs.sum()

    displacement, records = None, []
    for number, level in enumerate(used):
        began = time.perf_counter()
        images = pyramid[level.shrink]
        nodes = node_shape(images.fixed.shape, level.node_step)
        if displacement is not None:
            displacement = _carried(displacement, used[number - 1], level, nodes, backend)
        elif problem.start is not None:
            displacement = backend.to_device(problem.start(nodes, level.shrink * level.node_step) / level.shrink)
        else:
            displacement = backend.xp.zeros((3, *nodes), dtype=np.float32)
        stage = Stage(
            images,
            level.node_step,
            level.iterations,
            level.shrink,
        )
        energies = []
        for iteration, (energy, reached) in enumerate(solve_level(stage, displacement)):
            displacement = reached
            energies.append(energy)
            fraction = ends[number] - costs[number] / costs.sum() * (1 - iteration / (level.iterations + 1))
            progress(Progress(f"Level {number + 1} of {len(used)}", float(fraction), number, iteration, energy))
        records.append(LevelRecord(level.shrink, tuple(energies), time.perf_counter() - began))
    last = used[-1]
    return Solution(backend.to_host(displacement) * last.shrink, last.shrink * last.node_step, tuple(records))


def halved(volume: Array, backend: Backend) -> Array:
    return backend.xp.ascontiguousarray(volume[HALF])


def smoothly_halved(volume: Array, backend: Backend) -> Array:
    """After a Gaussian of one voxel."""
    return through(volume, [np.ascontiguousarray(gaussian_matrix(length, 1)[::2]) for length in volume.shape], backend)


def build_pyramid(images: Images, most_shrink: int, backend: Backend) -> dict[int, Images]:
    pyramid = {1: images}
    while images.shrink < most_shrink and (min(*images.fixed.shape, *images.moving.shape) + 1) // 2 >= SMALLEST_EDGE:
        images = Images(
            fixed=smoothly_halved(images.fixed, backend),
            moving=smoothly_halved(images.moving, backend),
            fixed_valid=halved(images.fixed_valid, backend),
            moving_valid=halved(images.moving_valid, backend),
            shift=_half_of(images.shift),
            penalty=None if images.penalty is None else halved(images.penalty, backend),
            scan_voxel=_half_of(images.scan_voxel),
            shrink=2 * images.shrink,
        )
        pyramid[images.shrink] = images
    return pyramid


def _half_of(lengths: Shift) -> Shift:
    return lengths[0] / 2, lengths[1] / 2, lengths[2] / 2


def _carried(displacement: Array, old: Level, new: Level, nodes: Shape, backend: Backend) -> Array:
    """The same map on the next level's nodes, in that level's voxels."""
    ratio = (new.shrink * new.node_step) / (old.shrink * old.node_step)
    components = []
    for component in range(3):
        values = displacement[component] * (old.shrink / new.shrink)
        for axis in (2, 1, 0):
            values = backend.apply_matrix(
                values, axis, linear_matrix(values.shape[axis], np.arange(nodes[axis]) * ratio)
            )
        components.append(values)
    return backend.xp.stack(components)
