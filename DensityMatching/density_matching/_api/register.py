"""`density_matching.register`."""

from functools import cached_property
from typing import Any

import numpy as np

from .._files.itk import sampled_transform
from .._files.landmarks import LandmarksLike, read_landmark_pairs
from .._files.record import describe_input, describe_volume, record_of
from .._files.recorded import recorded_volume
from .._files.transforms import TransformLike, read_transform
from .._files.volumes import VolumeLike, read_volume
from .._register.examination import Findings
from .._register.field import subdivided
from .._register.guides import Guides
from .._register.measures import measure_images, measure_landmarks, warnings_from
from .._register.products import Products
from .._register.run import Registration, register_volumes
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.presets import DEFAULT_PRESET, settings_for
from .._values.progress import ProgressCallback, ignore_progress
from .._values.volume import Volume
from .result import Result

INITIAL_POINTS = 96  # along the longest edge, at which an initial transform is sampled


def register(
    fixed: VolumeLike,
    moving: VolumeLike,
    preset: str = DEFAULT_PRESET,
    *,
    fixed_mask: VolumeLike | None = None,
    moving_mask: VolumeLike | None = None,
    initial_transform: TransformLike | Deformation | None = None,
    penalty_map: VolumeLike | None = None,
    incompressible_mask: VolumeLike | None = None,
    free_mask: VolumeLike | None = None,
    fixed_landmarks: LandmarksLike | None = None,
    moving_landmarks: LandmarksLike | None = None,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    progress: ProgressCallback | None = None,
    **settings: Any,
) -> Result:
    """Registers two CT scans of one patient, each a path or a SimpleITK image.

    Only voxels inside `fixed_mask` and `moving_mask` are matched. `initial_transform` takes fixed points to moving
    points, and is part of the result. `penalty_map` replaces the logistic; it and the masks of incompressible and of
    free tissue lie on the fixed scan. Landmarks only score the result. `progress` receives `Progress` reports, and
    may raise `Cancelled`. Further keywords change the preset's `Settings`. Bad input raises `InputError`.
    """
    chosen = settings_for(preset, settings)
    if (fixed_landmarks is None) != (moving_landmarks is None):
        raise InputError("Landmarks were given for one scan only; give both the fixed and the moving landmarks.")
    optional = {
        "fixed_mask": fixed_mask,
        "moving_mask": moving_mask,
        "penalty_map": penalty_map,
        "incompressible_mask": incompressible_mask,
        "free_mask": free_mask,
    }
    scans = {
        "fixed": read_volume(fixed, "fixed image", series=fixed_series),
        "moving": read_volume(moving, "moving image", series=moving_series),
    }
    maps = {role: read_volume(given, role.replace("_", " ")) for role, given in optional.items() if given is not None}
    others = {}
    notes = [note for volume in (scans | maps).values() for note in volume.source.notes]
    initial = landmarks = None
    if initial_transform is not None:
        initial = _as_deformation(initial_transform, scans["fixed"], scans["moving"], notes)
        others["initial_transform"] = describe_input(initial_transform, initial.displacement)
    if fixed_landmarks is not None and moving_landmarks is not None:
        landmarks = read_landmark_pairs(fixed_landmarks, moving_landmarks, scans["fixed"], scans["moving"])
        others["fixed_landmarks"] = describe_input(fixed_landmarks, landmarks[0].points)
        others["moving_landmarks"] = describe_input(moving_landmarks, landmarks[1].points)

    guides = Guides(**maps, initial=initial)
    registration = register_volumes(scans["fixed"], scans["moving"], chosen, guides, progress or ignore_progress)
    return Result(FreshContents(registration, preset, scans | maps, others, landmarks, notes))


class FreshContents:
    """Implements `Contents` for a registration that has just run. Images and measures are computed on demand."""

    def __init__(
        self,
        registration: Registration,
        preset: str,
        volumes: dict[str, Volume],
        other_inputs: dict[str, Any],
        landmarks: tuple[Landmarks, Landmarks] | None,
        notes: list[str],
    ) -> None:
        self.deformation = registration.deformation
        self.products = Products(
            registration.fixed, registration.moving, self.deformation, registration.selection.backend
        )
        self._registration, self._preset, self._landmarks = registration, preset, landmarks
        self._volumes, self._other_inputs, self._notes = volumes, other_inputs, notes

    @cached_property
    def field(self) -> Deformation:
        return subdivided(self.deformation, self.scan("fixed").grid)

    def volume(self, name: str) -> Volume:
        return getattr(self.products, name)

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        return self._volumes[role] if given is None else recorded_volume(self.record, None, role, given)

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        return self._landmarks

    @cached_property
    def findings(self) -> Findings:
        examining = self._registration.examination.begin()
        _ = self.products.warped_density  # meanwhile
        return examining.result()

    @cached_property
    def record(self) -> dict[str, Any]:
        registration, findings = self._registration, self.findings
        measures = measure_images(self.products, findings.fixed, findings.moving)
        if self._landmarks:
            measures = measure_landmarks(self.deformation, *self._landmarks) | measures
        warnings = [
            *self._notes,
            *registration.fixed.notes,
            *registration.moving.notes,
            *([] if "initial_transform" in self._other_inputs else findings.mirror_warnings),
            *warnings_from(measures, registration.settings),
            *registration.selection.warnings,
            *self.products.warnings,
        ]
        inputs = {role: describe_volume(volume) for role, volume in self._volumes.items()} | self._other_inputs
        return record_of(registration, self._preset, inputs, measures, list(dict.fromkeys(warnings)))


def _as_deformation(given: TransformLike | Deformation, fixed: Volume, moving: Volume, notes: list[str]) -> Deformation:
    if isinstance(given, Deformation):
        return given
    transform = read_transform(given, "initial transform", scans=(fixed.source, moving.source), notes=notes)
    grid = fixed.grid
    extent = (np.array(grid.shape) - 1) * grid.spacing
    shape = np.full(3, 2) if transform.IsLinear() else np.ceil(INITIAL_POINTS * extent / extent.max()) + 1
    return sampled_transform(transform, Grid.of(shape, extent / (shape - 1), grid.origin, grid.axes))
