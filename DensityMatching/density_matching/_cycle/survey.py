"""The lungs in each phase, measured before any registration. They show where full inhale and full exhale lie."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._files.record import array_checksum
from .._register.anatomy import Anatomy
from .._register.intensity import calibrate
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .._values.settings import Settings
from .._values.volume import Source
from .phases import Phase

CUT_ABOVE = 0.1  # the lung at the scan's faces, over its volume to the power of 2/3; a trachea gives far less


@dataclass(frozen=True)
class Survey:
    label: str
    source: Source
    grid: Grid
    checksum: str  # of the voxels
    lung_volume: float  # ml
    lung_mass: float  # g
    is_cut: bool  # the lungs go on beyond the part that was measured
    is_cut_at_side: bool  # to the left or right, so that one of them may be out of view

    @property
    def air_volume(self) -> float:
        """In ml. Unlike the lungs' volume, it hardly depends on where their edge is drawn."""
        return self.lung_volume - self.lung_mass

    @property
    def mean_density(self) -> float | None:
        """In HU."""
        return 1000 * (self.lung_mass / self.lung_volume - 1) if self.lung_volume else None


def survey_phases(
    phases: Sequence[Phase], settings: Settings, progress: ProgressCallback = ignore_progress
) -> list[Survey]:
    """Where the grids differ, only lung that every phase shows is counted."""
    surveys: list[Survey] = []
    for number, phase in enumerate(phases):
        progress(Progress("Measuring the lungs", 0.8 * number / len(phases)))
        survey = _survey(phase, settings, ())
        if twin := next((each for each in surveys if each.checksum == survey.checksum), None):
            raise InputError(
                f"Phases {twin.label} and {survey.label} are the same scan ({twin.source.name} and "
                f"{survey.source.name}); give each phase once."
            )
        surveys.append(survey)
    if all(survey.grid.is_close_to(surveys[0].grid) for survey in surveys):
        return surveys
    for number, phase in enumerate(phases):
        progress(Progress("Measuring the lungs", 0.8 + 0.2 * number / len(phases)))
        whole = surveys[number]
        surveys[number] = _survey(phase, settings, [survey.grid for survey in surveys])
        if whole.lung_volume and not surveys[number].lung_volume:
            apart = max(surveys, key=lambda each: float(np.linalg.norm(each.grid.centre - whole.grid.centre)))
            raise InputError(
                f"{whole.source.name} and {apart.source.name} show no lung in common where their headers put them; "
                "the phases of a cycle must share one coordinate system."
            )
    return surveys


def extremes(surveys: Sequence[Survey]) -> tuple[int, int] | None:
    """Full inhale and full exhale, or None if the lungs do not tell."""
    air = np.array([survey.air_volume for survey in surveys])
    return (int(air.argmax()), int(air.argmin())) if air.min() > 0 and np.ptp(air) > 0 else None


def warnings_of(surveys: Sequence[Survey]) -> list[str]:
    warnings = []
    air = np.array([survey.air_volume for survey in surveys])
    if extremes(surveys) is None:
        warnings.append("No lungs that breathe were found, so there is no ventilation map.")
    elif np.abs(air - np.roll(air, 1)).sum() > 3 * np.ptp(air):  # one breath goes over the range twice
        warnings.append(
            "The lungs fill and empty more than once in the order "
            f"{', '.join(survey.label for survey in surveys)}; check that this is the breathing order."
        )
    if any(survey.is_cut for survey in surveys):
        warnings.append(
            "The edge of the scans cuts through lung, so volumes, masses and shares are those of the part in view, "
            "and full inhale and exhale are less certain."
        )
    if len({survey.source.frame_of_reference_uid for survey in surveys} - {None}) > 1:
        warnings.append("The phases have different frames of reference; any shift between them counts as motion.")
    return warnings


def _survey(phase: Phase, settings: Settings, within: Sequence[Grid]) -> Survey:
    volume = phase.read()
    scan = calibrate(volume, settings)
    anatomy = Anatomy(scan)
    grid = anatomy.grid
    indices, density = np.argwhere(anatomy.lungs), anatomy.density[anatomy.lungs]
    share = np.ones(len(indices))
    for other in dict.fromkeys(within):
        # A voxel across the other scan's face counts in part: a whole slice of lung can outweigh a step of the breath.
        at = other.to_indices(grid.to_points(indices))
        depth = np.minimum(at + 0.5, np.array(other.shape) - 0.5 - at)
        thickness = np.abs(grid.steps @ np.linalg.inv(other.steps)).sum(axis=0)
        share = np.minimum(share, np.clip(0.5 + depth / thickness, 0, 1).min(axis=1))
    measured = anatomy.lungs[_thinned_box(scan.box, anatomy.thin, volume.grid)]
    at_faces = np.array([measured.take([0, -1], axis).sum() for axis in range(3)]) * grid.voxel_volume / grid.spacing
    is_cut = at_faces > CUT_ABOVE * (len(indices) * grid.voxel_volume) ** (2 / 3)
    millilitres = grid.voxel_volume / 1000
    return Survey(
        phase.label,
        volume.source,
        volume.grid,
        array_checksum(volume.array),
        float(share.sum() * millilitres),
        float(share @ density * millilitres),
        bool(is_cut.any() or share.sum() < 0.99 * len(share)),
        bool(is_cut[np.abs(grid.axes)[:, 0].argmax()]),
    )


def _thinned_box(box: Sequence[slice], thin: Sequence[slice], grid: Grid) -> tuple[slice, ...]:
    ranges = [range(*part.indices(count)) for part, count in zip(box, grid.shape, strict=True)]
    return tuple(
        slice(-(-part.start // by.step), -(-part.stop // by.step)) for part, by in zip(ranges, thin, strict=True)
    )
