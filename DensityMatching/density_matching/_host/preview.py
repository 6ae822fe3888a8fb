"""A quick look at what other settings or guides would make of a result, for a host that answers as the user drags."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._backends import select_backend
from .._backends.filters import linear_matrix, through
from .._backends.protocol import Backend
from .._pair.steering import read_contour_pairs
from .._register.cone_beam import calibrate_pair
from .._register.guides import Guides, custom_penalty, mask_on, rigid_region, steering_of
from .._register.intensity import auto_threshold
from .._register.memory import Budget
from .._register.run import _pose
from .._register.working_grid import working_spacing
from .._solvers.problem import ROLES, Shape
from .._solvers.pyramid import HALF
from .._solvers.refined.response import Choices, Response
from .._solvers.refined.scans import Scans
from .._values.deformation import Deformation
from .._values.errors import SettingError
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback
from .._values.settings import Settings
from .._values.volume import Volume

MOST_VOXELS = 4e6  # at which the scans are matched
MARKS = ("incompressible_mask", "free_mask", "rigid_mask")


class Preview(NamedTuple):
    nudge: Deformation  # within the fixed scan; the result's map after it is the new map
    jacobian: Volume


class PreparedPair:
    """Two scans on the solver's grids. It serves all their results, of which `first` only places the moving one."""

    def __init__(
        self, fixed: Volume, moving: Volume, settings: Settings, first: Deformation, progress: ProgressCallback
    ) -> None:
        self._volumes, self.backend = (fixed, moving), _on_the_processor(settings, progress)
        *scans, settings = calibrate_pair(fixed, moving, settings)
        finest = (fixed.array[scans[0].box].size * fixed.grid.voxel_volume / MOST_VOXELS) ** (1 / 3)
        settings = replace(settings, resolution=max(settings.resolution or working_spacing(scans[0]), finest))
        guides, budget = Guides(initial=first, is_warm=True), Budget.of(fixed, moving, settings)
        self._problem, self._frame = _pose(scans[0], scans[1], settings, guides, self.backend, budget, progress)
        self._auto_threshold = auto_threshold(scans[0])
        self._scans: Scans | None = None  # under the last masks

    @property
    def working(self) -> Grid:
        return self._frame.working

    def choices(self, settings: Settings, keywords: dict[str, Any]) -> Choices:
        """`keywords` are those of `register`, with volumes and landmarks for files."""
        if settings.auto_threshold:
            settings = replace(settings, threshold=self._auto_threshold)
        marks: dict[str, Any] = {role: _nearest(keywords[role], self.working) for role in MARKS if role in keywords}
        guides = Guides(**marks)
        if "fixed_guide_points" in keywords:
            guides = replace(guides, points=(keywords["fixed_guide_points"], keywords["moving_guide_points"]))
        if "fixed_guide_contours" in keywords:
            given = keywords["fixed_guide_contours"], keywords["moving_guide_contours"]
            guides = replace(guides, contours=read_contour_pairs(given, keywords["guide_names"], self._volumes, []))
        scans = copy(self._masked(keywords))
        penalty = custom_penalty(guides, self._problem.images.fixed, self.working, settings, self.backend)
        scans.pyramid = scans.pyramid | {1: replace(scans.pyramid[1], penalty=penalty)}
        steering = steering_of(guides, self.working, self._frame.rigid, self.backend)
        return Choices(scans, settings, steering, rigid_region(guides, self.working, self.backend))

    def response_of(self, deformation: Deformation, found_with: Choices, progress: ProgressCallback) -> Response:
        def start(shape: Shape, stride: int) -> NDArray[np.float32]:
            working = self.working
            grid = Grid.of(shape, stride * working.spacing[0], working.origin, working.axes)
            points = grid.points()
            moved = self._frame.rigid.backward(points + deformation.resampled(grid).displacement)
            return np.einsum("zyxp,pc->czyx", moved - points, np.linalg.inv(working.steps)).astype(np.float32, "C")

        return Response(
            replace(self._problem, start=start), found_with, lambda: progress(Progress("Getting ready", 0.5))
        )

    def _masked(self, keywords: dict[str, Any]) -> Scans:
        images, frame, valid = self._problem.images, self._frame, {}
        for role, grid in zip(ROLES, (frame.working, frame.moving), strict=True):
            valid[f"{role}_valid"] = getattr(images, f"{role}_valid")
            if mask := keywords.get(f"{role}_mask"):
                mask = replace(mask, grid=frame.rigid.pulled_back(mask.grid)) if role == "moving" else mask
                valid[f"{role}_valid"] = valid[f"{role}_valid"] & mask_on(
                    _nearest(mask, grid), grid, f"the {role} scan"
                )
        last = self._scans and self._scans.pyramid[1]
        if self._scans is None or not all(np.array_equal(getattr(last, name), each) for name, each in valid.items()):
            self._scans = Scans(
                replace(images, fixed=images.fixed.copy(), moving=images.moving.copy(), **valid), self.backend
            )
        return self._scans


class Previewer:
    """A result of `refined`, with the `settings` and the `guides` (keywords of `register`) that it was found with.

    Previews lie on the grid of `jacobian`, which has the fixed scan's axes, and are NaN where it is.
    """

    def __init__(
        self,
        pair: PreparedPair,
        deformation: Deformation,
        jacobian: Volume,
        settings: Settings,
        guides: dict[str, Any],
        progress: ProgressCallback,
    ) -> None:
        self._pair, self._jacobian = pair, jacobian
        self._response = pair.response_of(deformation, pair.choices(settings, guides), progress)
        lattice, working = self._response.lattice, pair.working
        self._grid = Grid.of(lattice.shape, lattice.pitch * working.spacing[0], working.origin, working.axes)

    def preview(self, settings: Settings, guides: dict[str, Any], progress: ProgressCallback) -> Preview:
        """It depends on no earlier preview."""
        progress(Progress("Previewing", 0.0))
        pair, change = self._pair, self._response.to(self._pair.choices(settings, guides))
        nudge = np.einsum("czyx,cp->zyxp", change[:3, *HALF], pair.working.steps.astype(np.float32), order="C")
        return Preview(Deformation(nudge, self._grid.cropped(HALF)), self._scaled(np.exp(change[3])))

    def _scaled(self, factor: NDArray[np.float32]) -> Volume:
        scaled = self._jacobian.with_array(np.empty(self._jacobian.grid.shape, dtype=np.float32))
        old, new = (each.oriented_like(self._grid.axes) for each in (self._jacobian, scaled))
        onto_scan = list(map(linear_matrix, factor.shape, _positions(old.grid, self._grid)))
        np.multiply(old.array, through(factor, onto_scan, self._pair.backend), out=new.array)
        return scaled


def _positions(grid: Grid, within: Grid) -> list[NDArray[np.float64]]:
    """Along each axis, for two grids with the same axes."""
    parts = zip(within.to_indices(grid.origin), np.divide(grid.spacing, within.spacing), grid.shape, strict=True)
    return [first + step * np.arange(count) for first, step, count in parts]


def _nearest(mask: Volume, grid: Grid) -> Volume:
    """On `grid`, if their axes line up: point by point, that would take longer than the preview itself."""
    mask = mask.oriented_like(grid.axes)
    if not np.allclose(mask.grid.axes, grid.axes, rtol=0, atol=1e-6):
        return mask
    values = np.pad(mask.array, 1)
    for axis, at in enumerate(_positions(grid, mask.grid)):
        values = values.take(np.floor(at + 1.5).astype(int), axis, mode="clip")
    return Volume(values, grid, mask.source)


def _on_the_processor(settings: Settings, progress: ProgressCallback) -> Backend:
    """What is kept from preview to preview must not fill a GPU."""
    if settings.backend != "numpy":
        with suppress(SettingError):
            return select_backend("cpu", settings.threads, progress).backend
    return select_backend("numpy", settings.threads).backend
