"""The contents of a registration that has just run. Images and measures are computed on demand."""

from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._backends import Selection, select_backend
from .._backends.threads import in_background
from .._files.record import describe_volume, record_of
from .._files.recorded import recorded_volume
from .._files.results import VOLUMES
from .._files.volumes import VolumeLike
from .._qa.automatic import Matches, find_matches
from .._qa.quick import QuickCheck, check_quickly
from .._register.changes import change_warnings, segmentation_of
from .._register.cone_beam import for_dose, unfitted_warnings, widened_grid
from .._register.differences import Differences
from .._register.examination import Examination, Findings
from .._register.guide_check import check_guides, guide_warnings, guiding_points, scored_on_guides
from .._register.guides import Guides
from .._register.intensity import Scan
from .._register.inverse import inverse_field
from .._register.measures import landmark_errors, measure_images, measure_landmarks, warnings_from
from .._register.memory import coarse_field_warnings, cone_beam_shortage
from .._register.overlay import Overlay
from .._register.products import SLAB, Products
from .._register.rounding import FIELD_STEPS, INVERSE_STEPS, round_field, rounded_volume
from .._register.run import Registration
from .._register.samples import Gatherer
from .._register.smooth_map import SmoothMap
from .._system.program import return_freed_memory
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.progress import ProgressCallback, ignore_progress
from .._values.segmentation import Segmentation
from .._values.volume import Volume


@dataclass(frozen=True, eq=False)
class Inputs:
    preset: str
    volumes: dict[str, Volume]  # the scans and masks, by role
    others: dict[str, Any]  # as result.json describes them
    guides: Guides
    earlier_guides: list[Any]  # the fixed points that steered the result which this one started from
    landmarks: tuple[Landmarks, Landmarks] | None
    notes: list[str]


def begin_search(
    examination: Examination, selection: Selection, progress: ProgressCallback = ignore_progress
) -> Future[Matches]:
    """For the quick check's landmarks. It has threads of its own, so that no other kernel waits behind one of its."""
    findings, host = examination.begin(), selection.host_backend
    backend = select_backend(host.name, max(host.threads // 2, 1)).backend
    return in_background(
        lambda: find_matches(examination.scans, findings.result()[:2], quick=True, backend=backend, progress=progress)
    )


class FreshContents:
    """Implements `Contents`."""

    def __init__(self, registration: Registration, inputs: Inputs, searching: Future[Matches] | None = None) -> None:
        self.deformation = registration.deformation
        if registration.smooth:
            round_field(self.deformation.displacement, self.deformation.grid, FIELD_STEPS)
        self.products = Products(
            registration.fixed,
            registration.moving,
            self.deformation,
            registration.selection.backend,
            registration.smooth,
        )
        self._registration, self._inputs, self._searching = registration, inputs, searching
        self._gatherer = Gatherer(self.products, registration.examination)
        self.check_progress: ProgressCallback = ignore_progress  # through which a host can stop the quick check

    @property
    def field(self) -> Deformation:
        return self.products.field

    @cached_property
    def inverse(self) -> Deformation:
        smooth, grid = self._registration.smooth_inverse, self.scan("moving").grid
        if smooth is None:
            return inverse_field(self.deformation, grid)
        inverse = smooth.over(grid)
        round_field(inverse.displacement, inverse.grid, INVERSE_STEPS)
        return inverse

    def inverse_slabs(self) -> tuple[Grid, Iterator[NDArray[np.float32]]]:
        if "inverse" in vars(self) or (smooth := self._registration.smooth_inverse) is None:
            return self.inverse.grid, iter([self.inverse.displacement])
        grid, slabs = smooth.slabs_over(self.scan("moving").grid, SLAB // 2)
        return grid, (round_field(slab, grid, INVERSE_STEPS) for slab in slabs)

    def grid_of(self, role: str) -> Grid:
        return self.scan(role).grid

    def volume(self, name: str) -> Volume:
        return Volume(self._rounded(name, getattr(self.products, name).array), self.products.grid)

    def extra(self, name: str) -> Volume | None:
        if name == "error_bound":
            return self.quick_check.bound
        if name == "mass_change":
            return self.differences.changes.on(self.products.grid)[1]
        if name == "jacobian_without_seams":
            return self._without_seams(self.products.jacobian) if self.differences.seams.found else None
        return self._for_dose.get(name)

    def slabs(self) -> Iterator[tuple[str, NDArray[Any]]]:
        if self.products.grid.voxel_count > 2 * SLAB:
            return_freed_memory()  # the solver's, which other threads could not use
        is_shared = self._registration.settings.threads != 1 and "quick_check" not in vars(self)
        if is_shared:
            self._begin_search()
        for slab in self._gatherer.slabs():
            yield from ((name, self._rounded(name, getattr(slab, name))) for name in VOLUMES)
        differences = self.differences
        jobs = (lambda: self.quick_check, lambda: differences.lung_volumes) if is_shared else ()
        beside = list(map(in_background, jobs))
        if differences.seams.found:
            for _, jacobian in self.products.jacobian_slabs():
                yield "jacobian_without_seams", self._without_seams(jacobian).array
        for _, grid in self.products.grid.slabs():
            yield "mass_change", differences.changes.on(grid)[1].array
        _ = self._image_measures  # meanwhile
        for job in beside:
            job.result()

    def changed_regions(self) -> Segmentation | None:
        changes, grid = self.differences.changes, self.products.grid
        if not changes.regions:
            return None
        labels = np.concatenate([changes.on(slab)[0].array for _, slab in grid.slabs()])
        return segmentation_of(Volume(labels, grid), changes.regions)

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        return self._inputs.volumes[role] if given is None else recorded_volume(self.record, None, role, given)

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        return self._inputs.landmarks

    @property
    def findings(self) -> Findings:
        return self._registration.examination.begin().result()

    @cached_property
    def differences(self) -> Differences:
        registration, samples, (fixed, moving, _) = self._registration, self._gatherer.samples(), self.findings
        warped = registration.moving.calibration.density(samples.warped)
        warped[~samples.covered] = np.nan
        jacobian, voxel = samples.jacobian, registration.working_grid.spacing[0]
        shading, backend = registration.shading, registration.selection.host_backend
        overlay = Overlay.of((fixed, moving), self.deformation, warped, jacobian, voxel, shading, backend)
        return Differences.of(overlay, moving, (self.scan("fixed").grid, self.scan("moving").grid))

    @cached_property
    def quick_check(self) -> QuickCheck:
        scans, fixed = (self._registration.fixed, self._registration.moving), self.findings.fixed
        searching = self._begin_search()
        if self._registration.settings.threads != 1:
            _ = self.differences  # meanwhile
        self._searching = None  # one that was cancelled starts again next time
        matches = searching.result()
        folds, landmarks = self.products.folds, self._inputs.landmarks
        return check_quickly(
            scans,
            fixed,
            self.field,
            matches,
            self.differences.changes.labels,
            folds.count_in(fixed.on_scan_grid(fixed.body).array > 0) if folds.total else 0,
            float(landmark_errors(self.deformation, *landmarks).mean()) if landmarks else None,
        )

    @cached_property
    def record(self) -> dict[str, Any]:
        registration, inputs, findings = self._registration, self._inputs, self.findings
        if registration.settings.threads != 1 and "quick_check" not in vars(self):
            self._begin_search()
        measures, check = self._image_measures, self.quick_check.record
        settings, voxel, shading = registration.settings, registration.working_grid.spacing[0], registration.shading
        guides = check_guides(
            inputs.guides,
            (registration.fixed, registration.moving),
            self.deformation,
            self.differences.changes.labels,
            voxel,
        )
        found = {
            **self.differences.as_dict(),
            "cone_beam": shading and {"role": shading.role, "shading_hu": 1000 * shading.spread},
            "guides": guides | {"earlier_points_lps_mm": inputs.earlier_guides},
            "symmetric": registration.smooth is not None,
            "check": check,
        }
        if inputs.landmarks:
            measures = measure_landmarks(self.deformation, *inputs.landmarks) | measures
        warnings = [
            *inputs.notes,
            *registration.fixed.notes,
            *registration.moving.notes,
            *([] if "initial_transform" in inputs.others else findings.mirror_warnings),
            *warnings_from(measures, settings),
            *change_warnings(found["changed_regions"], left_out=settings.method == "refined"),
            *unfitted_warnings(settings, shading),
            *guide_warnings(guides),
            *(scored_on_guides(inputs.landmarks[0].points, guiding_points(found), voxel) if inputs.landmarks else ()),
            *registration.selection.warnings,
            *self.products.warnings,
            *filter(None, [self._cone_beam_shortage]),
            *coarse_field_warnings(registration.smooth, self.products.grid, self.grid_of("moving")),
        ]
        described = {role: describe_volume(volume) for role, volume in inputs.volumes.items()} | inputs.others
        return record_of(registration, inputs.preset, described, measures, list(dict.fromkeys(warnings))) | found

    def _rounded(self, name: str, values: NDArray[np.float32]) -> NDArray[np.float32]:
        return rounded_volume(name, values, self._registration.moving.calibration)

    def _without_seams(self, jacobian: Volume) -> Volume:
        return jacobian.with_array(self._rounded("jacobian", self.differences.seams.removed_from(jacobian).array))

    def _begin_search(self) -> Future[Matches]:
        registration = self._registration
        self._searching = self._searching or begin_search(
            registration.examination, registration.selection, self.check_progress
        )
        return self._searching

    @cached_property
    def _image_measures(self) -> dict[str, Any]:
        samples = self._gatherer.samples()
        return measure_images(self.products, samples, self.findings.fixed, self.findings.moving)

    @cached_property
    def _for_dose(self) -> dict[str, Volume]:
        registration, shading = self._registration, self._registration.shading
        if shading is None or self._cone_beam_shortage:
            return {}
        (cone, to_planning), (planning, _) = self._cone_and_planning
        grid, backend = self._widened_grid, registration.selection.host_backend
        corrected, carried = for_dose(cone, planning, shading, to_planning.over(grid), grid, backend)
        return {"cone_beam_corrected": corrected, "planning_on_cone_beam": carried}

    @property
    def _cone_and_planning(self) -> list[tuple[Scan, SmoothMap]]:
        """Each with the map that starts from it."""
        registration = self._registration
        assert registration.shading
        assert registration.smooth
        assert registration.smooth_inverse
        both = [(registration.fixed, registration.smooth), (registration.moving, registration.smooth_inverse)]
        return both if registration.shading.role == "fixed" else both[::-1]

    @cached_property
    def _widened_grid(self) -> Grid:
        (cone, _), (planning, to_cone) = self._cone_and_planning
        anatomy = self.findings.fixed if planning is self._registration.fixed else self.findings.moving
        return widened_grid(cone.volume.grid, anatomy, to_cone.over(planning.volume.grid))

    @cached_property
    def _cone_beam_shortage(self) -> str | None:
        if self._registration.shading is None:
            return None
        _ = self.quick_check  # so that its memory is not needed beside theirs
        grids = [scan.volume.grid for scan, _ in self._cone_and_planning]
        return cone_beam_shortage(grids[0], grids[1], self._widened_grid, self.field.grid)
