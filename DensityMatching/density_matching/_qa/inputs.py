"""Reading what the check takes from files: fields, segments and a clinic's tolerances."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk

from .._files.itk import deformation_of, grid_of, sampled_transform
from .._files.regions import read_segment
from .._files.transforms import TransformLike, read_transform
from .._files.volumes import VolumeLike
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.volume import Volume
from .field import WrittenField
from .segments import Segment
from .tolerance_file import read_tolerance_file
from .tolerances import Tolerances

SegmentsLike: TypeAlias = Mapping[str, VolumeLike | tuple[VolumeLike, VolumeLike]]
TolerancesLike: TypeAlias = Mapping[str, float | None] | str | os.PathLike[str]

MOST_SAMPLES = 8e6  # of a transform that has no grid of its own


def read_field(given: TransformLike, start: Volume, end: Volume, role: str) -> tuple[Deformation, list[str]]:
    """The map from `start` to `end`, and warnings that name no file. A DICOM object must be for these two scans."""
    notes: list[str] = []
    transform = read_transform(given, role, scans=(start.source, end.source), over=start.grid, notes=notes)
    if isinstance(given, str | os.PathLike):
        notes = [note.replace(str(Path(given)), f"the {role}") for note in notes]
    return field_as_written(transform, start.grid), [note[0].upper() + note[1:] for note in notes]


def field_as_written(transform: sitk.Transform, scan: Grid) -> Deformation:
    """A field keeps its own grid. Any other transform is sampled over `scan`, where it starts."""
    parts = list(_parts(transform))
    grids = [
        grid_of(part.GetDisplacementField()) for part in parts if isinstance(part, sitk.DisplacementFieldTransform)
    ]
    if len(parts) == len(grids) == 1:
        return deformation_of(parts[0].GetDisplacementField())
    if len(grids) == 1 and all(part.IsLinear() for part in parts[:-1]):
        # The last part acts first, so its cells are those of the whole. Only the matrices act beyond its grid.
        matrices = sitk.CompositeTransform(parts[:-1])
        images = np.array([matrices.TransformPoint(point) for point in np.eye(4, 3).tolist()])
        images[:3] -= images[3]
        return WrittenField(sampled_transform(transform, grids[0]).displacement, grids[0], images)
    finest = min((min(grid.spacing) for grid in grids), default=np.inf)
    edge = (scan.voxel_count * scan.voxel_volume / MOST_SAMPLES) ** (1 / 3)
    lattice = Grid.of(1, np.maximum(np.minimum(scan.spacing, finest), edge), scan.origin, scan.axes)
    reach = lattice.to_indices(scan.corners())
    low, high = np.floor(reach.min(axis=0) + 1e-6), np.ceil(reach.max(axis=0) - 1e-6)
    return sampled_transform(transform, Grid.of(high - low + 1, lattice.spacing, lattice.to_points(low), lattice.axes))


def _parts(transform: sitk.Transform) -> Iterator[sitk.Transform]:
    if isinstance(transform, sitk.CompositeTransform):
        for index in range(transform.GetNumberOfTransforms()):
            yield from _parts(transform.GetNthTransform(index).Downcast())
    else:
        yield transform


def read_segments(given: SegmentsLike, scans: tuple[Volume, Volume], notes: list[str]) -> list[Segment]:
    if not isinstance(given, Mapping):
        raise InputError("Give the segments as a dictionary from each name to a mask, or to a pair of masks.")
    segments = []
    for name, masks in given.items():
        masks_given = tuple(masks) if isinstance(masks, tuple | list) else (masks,)
        if len(masks_given) not in (1, 2):
            raise InputError(
                f'The segment "{name}" has {len(masks_given)} masks; give that of the fixed scan, '
                "then that of the moving scan if there is one."
            )
        volumes = [read_segment(mask, str(name), side, scans, notes) for side, mask in enumerate(masks_given)]
        for volume in volumes:
            _check_mask(volume)
        segments.append(Segment(str(name), *volumes))
    return segments


def _check_mask(volume: Volume) -> None:
    """A label map of several organs, taken as one, would give a plausible Dice of nothing in particular."""
    values = volume.array[np.nan_to_num(volume.array) != 0]
    if values.size and values.min() != values.max():
        raise InputError(
            f"{volume.source.name} holds values from {values.min():g} to {values.max():g}, so it is no mask of one "
            "segment; give an image with one value inside and 0 outside, or choose a label as in FILE::2."
        )


def read_limits(given: TolerancesLike) -> dict[str, Any]:
    """Checked limits by name, from a mapping or from a table with the columns measure and limit."""
    if isinstance(given, Mapping):
        Tolerances.of(given)
        return dict(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError("Give the tolerances as a dictionary from each name to its limit, or as a CSV file.")
    return read_tolerance_file(Path(given))
