"""One registration, from volumes to a deformation."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._backends import Selection, has_started, select_backend
from .._backends.protocol import Array, Backend
from .._backends.threads import ROOM
from .._solvers import solve
from .._solvers.filling import filled
from .._solvers.problem import ROLES, Images, LevelRecord, Problem, Shape, Solution
from .._system.pages import large_pages
from .._values.deformation import Deformation
from .._values.errors import InputError, SettingError
from .._values.grid import AXIAL, Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress, part_of
from .._values.settings import Settings
from .._values.volume import Volume
from .alignment import Rigid, find_translation, nearest_rigid
from .cone_beam import Shading, calibrate_pair
from .examination import Examination
from .field import deformation_from, mean_slope
from .guides import Guides, custom_penalty, mask_on, rigid_region, steering_of
from .intensity import SHORTEST_EDGE, Scan, auto_threshold
from .memory import Budget, check_fits_card
from .padding import thinned
from .resampling import ScanView, resample
from .smooth_map import SmoothMap
from .working_grid import automatic_spacing, body_corners, grid_over

LEAST_OVERLAP = 0.02  # of the smaller working grid
SLIGHT_SHIFT = 3  # voxels


@dataclass(frozen=True, eq=False)
class Frame:
    """Where the solver's voxels lie. The moving grid is as the fixed scan sees it, with the rigid motion taken out."""

    working: Grid
    moving: Grid
    rigid: Rigid
    onward: NDArray[np.float64]  # the initial transform's mean slope, with which the map goes on beyond the grid


@dataclass(frozen=True, eq=False)
class Registration:
    fixed: Scan
    moving: Scan
    examination: Examination
    deformation: Deformation
    smooth: SmoothMap | None  # of which `deformation` is the samples, if the method has one
    settings: Settings  # as used: an automatic threshold and a recognised cone-beam scan are filled in
    selection: Selection
    frame: Frame
    solution: Solution
    seconds: dict[str, float]

    @property
    def working_grid(self) -> Grid:
        return self.frame.working

    @property
    def levels(self) -> tuple[LevelRecord, ...]:
        return self.solution.levels

    @cached_property
    def smooth_inverse(self) -> SmoothMap | None:
        midway = self.solution.midway
        return self.smooth.reversed(midway, self.frame.moving) if self.smooth and midway else None

    @cached_property
    def shading(self) -> Shading | None:
        fitted = self.solution.shading
        return Shading.of(fitted, self.frame.working, self.frame.rigid) if fitted else None


@large_pages(ROOM)
def register_volumes(
    fixed: Volume,
    moving: Volume,
    settings: Settings,
    guides: Guides | None = None,
    progress: ProgressCallback = ignore_progress,
    meanwhile: Callable[[Examination, Selection], object] | None = None,
) -> Registration:
    """`meanwhile` is called before the solve, to begin work that needs no map."""
    if guides and (guides.points or guides.contours) and settings.method != "refined":
        raise SettingError("method", f"{settings.method} cannot be steered by points or contours; choose refined")
    if guides and guides.rigid_mask and settings.method != "refined":
        raise SettingError("method", f"{settings.method} cannot hold a region rigid; choose refined")
    began = time.perf_counter()
    budget = Budget.of(fixed, moving, settings)
    fixed_scan, moving_scan, settings = calibrate_pair(fixed, moving, settings)
    if settings.auto_threshold:
        settings = replace(settings, threshold=auto_threshold(fixed_scan))
    checked = time.perf_counter()
    progress(Progress("Starting", 0.0))
    examination = Examination(fixed_scan, moving_scan)
    if not has_started() and settings.threads != 1:  # loading a back end keeps only one core busy
        examination.begin()
    selection = select_backend(settings.backend, settings.threads, part_of(progress, 0.0, 0.02))
    if meanwhile:
        meanwhile(examination, selection)
    loaded = time.perf_counter()

    def pose_and_solve(backend: Backend) -> tuple[Solution, Frame, float]:
        problem, frame = _pose(
            fixed_scan, moving_scan, settings, guides or Guides(), backend, budget, part_of(progress, 0.02, 0.1)
        )
        posed = time.perf_counter()
        return solve(problem, settings, backend, part_of(progress, 0.1, 0.98)), frame, posed

    (solution, frame, posed), selection = selection.run(pose_and_solve, part_of(progress, 0.0, 0.02))
    smooth = None
    if solution.midway:
        smooth = SmoothMap.forward(solution, frame.working, frame.rigid, frame.onward, selection.host_backend)
        smooth = replace(smooth, most_points=budget.most_field_points(frame.working))
        deformation = smooth.over(fixed.grid)
    else:
        deformation = deformation_from(solution, frame.working, frame.rigid, frame.onward, fixed.grid)
    if solution.shading:
        settings = replace(settings, cone_beam=solution.shading.role)
    done = time.perf_counter()
    seconds = {
        "start_backend": loaded - checked,
        "prepare": checked - began + posed - loaded,
        "solve": done - posed,
        "total": done - began,
    }
    progress(Progress("Registered", 1.0))
    return Registration(
        fixed_scan, moving_scan, examination, deformation, smooth, settings, selection, frame, solution, seconds
    )


def _pose(
    fixed: Scan,
    moving: Scan,
    settings: Settings,
    guides: Guides,
    backend: Backend,
    budget: Budget,
    progress: ProgressCallback,
) -> tuple[Problem, Frame]:
    progress(Progress("Aligning the scans", 0.0))
    fixed_view = ScanView.of(fixed, AXIAL)  # one orientation, however the file was stored, gives one result
    axes = fixed_view.grid.axes
    fixed_corners = body_corners(fixed_view)
    spacing = settings.resolution or automatic_spacing(fixed_view, fixed_corners)
    working = grid_over(fixed_corners, axes, spacing)
    if min(working.shape) < SHORTEST_EDGE:
        raise SettingError(
            "resolution", f"of {spacing:g} mm leaves fewer than {SHORTEST_EDGE} voxels across the patient"
        )

    rigid = Rigid() if guides.initial is None else nearest_rigid(guides.initial, working)
    moving_view = ScanView.of(moving, axes @ rigid.rotation.T)
    moving_corners = body_corners(moving_view)
    if guides.initial is None and settings.alignment == "auto":
        host = Selection(backend).host_backend
        translation = find_translation(fixed_view, moving_view, fixed_corners, moving_corners, host)
        # The rigid fit finds a slight shift, and both directions then meet on the same nodes, wherever the origins lie.
        is_alike = sorted(fixed.volume.grid.shape) == sorted(moving.volume.grid.shape)
        plain = [np.zeros(3), *[moving.volume.grid.centre - fixed.volume.grid.centre] * is_alike]
        if settings.method == "refined":
            near = (each for each in plain if np.abs(translation - each).max() < SLIGHT_SHIFT * spacing)
            translation = next(near, translation)
        # Whole voxels from one scan's first point to the other's, so that equal scans start exactly on each other.
        between = moving_corners[0] - fixed_corners[0]
        voxels = np.round((translation - between) @ np.linalg.inv(working.steps))
        rigid = Rigid(between + voxels @ working.steps)
    moving_view = moving_view.placed(rigid.pulled_back(moving_view.grid))
    moving_grid = grid_over(rigid.backward(moving_corners), axes, spacing, within=working)
    shift = moving_grid.to_indices(working.origin).round(6)
    overlap = np.maximum(np.minimum(shift + working.shape, moving_grid.shape) - np.maximum(shift, 0), 0).prod()
    if overlap < LEAST_OVERLAP * min(working.voxel_count, moving_grid.voxel_count) or min(moving_grid.shape) < 3:
        how = "under the initial transform" if guides.initial else "where their headers put them"
        raise InputError(f"{fixed.volume.source.name} and {moving.volume.source.name} hardly overlap {how}")
    budget.check(working, moving_grid)
    check_fits_card(settings.method, working, moving_grid, backend)

    def on_grid(view: ScanView, grid: Grid, mask: Volume | None, start: float) -> tuple[Array, Array]:
        progress(Progress("Resampling the scans", start))
        density, valid = resample(view, grid, backend, part_of(progress, start, start + 0.4))
        density = filled(density, valid, backend)
        if mask is not None:
            valid &= backend.to_device(mask_on(mask, grid, view.values.source.name))
        return density, valid

    moving_mask = guides.moving_mask and replace(guides.moving_mask, grid=rigid.pulled_back(guides.moving_mask.grid))
    fixed_density, fixed_valid = on_grid(fixed_view, working, guides.fixed_mask, 0.2)
    moving_density, moving_valid = on_grid(moving_view, moving_grid, moving_mask, 0.6)
    penalty = custom_penalty(guides, fixed_density, working, settings, backend)
    scan_voxel = np.maximum(fixed_view.grid.spacing, moving_view.grid.spacing) / spacing
    images = Images(
        fixed_density,
        moving_density,
        fixed_valid,
        moving_valid,
        tuple(shift.tolist()),
        penalty,
        tuple(scan_voxel.tolist()),
    )

    def start(shape: Shape, stride: int) -> NDArray[np.float32]:
        assert guides.initial is not None
        grid, to_voxels = Grid.of(shape, spacing * stride, working.origin, axes), np.linalg.inv(working.steps)
        # What the rigid motion leaves of the map is linear in the displacement and in the position.
        remainder = guides.initial.components_on(grid, rigid.rotation @ to_voxels)
        slopes = grid.steps @ (rigid.rotation - np.eye(3)) @ to_voxels
        offset = (rigid.backward(np.array(grid.origin)) - grid.origin) @ to_voxels
        for component, values in enumerate(remainder):
            values += (
                sum(slopes[axis, component] * index for axis, index in enumerate(np.indices(shape, sparse=True)))
                + offset[component]
            )
        return np.ascontiguousarray(remainder)

    # Two scans in squared intensity come from one scanner, and are shaded alike.
    seeks_shading = settings.cone_beam == "auto" and settings.intensity == "hu"
    problem = Problem(
        images,
        start if guides.initial else None,
        guides.is_warm,
        guides.is_local,
        steering_of(guides, working, rigid, backend),
        cone_beam=settings.cone_beam if settings.cone_beam in ROLES else None,
        narrower=ROLES[_measured_volume(moving) <= _measured_volume(fixed)] if seeks_shading else None,
        rigid=rigid_region(guides, working, backend),
    )
    onward = np.eye(3)
    if guides.initial and not guides.is_warm:
        onward = mean_slope(start(tuple((length + 1) // 2 for length in working.shape), 2), 2)
    return problem, Frame(working, moving_grid, rigid, onward)


def _measured_volume(scan: Scan) -> float:
    share = 1.0 if scan.padding is None else 1 - float(thinned(scan.padding).mean())
    return share * scan.volume.array[scan.box].size * scan.volume.grid.voxel_volume
