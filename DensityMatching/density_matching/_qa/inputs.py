"""Reading what the check takes from files: fields, segments and a clinic's tolerances."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk

from .._files.itk import deformation_of, grid_of, sampled_transform
from .._files.tables import column_key, read_table
from .._files.text import parse_numbers
from .._files.transforms import TransformLike, read_transform
from .._files.volumes import VolumeLike, read_volume
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .segments import Segment
from .tolerances import Tolerances

SegmentsLike: TypeAlias = Mapping[str, VolumeLike | tuple[VolumeLike, VolumeLike]]
TolerancesLike: TypeAlias = Mapping[str, float | None] | str | os.PathLike[str]

MOST_SAMPLES = 8e6  # of a transform that has no grid of its own


def read_field(given: TransformLike, scan: Grid, role: str = "field") -> Deformation:
    """A field on the grid on which it is written. Any other transform is sampled over `scan`, where it starts."""
    transform = read_transform(given, role)
    parts = list(_parts(transform))
    grids = [
        grid_of(part.GetDisplacementField()) for part in parts if isinstance(part, sitk.DisplacementFieldTransform)
    ]
    if len(parts) == len(grids) == 1:
        return deformation_of(parts[0].GetDisplacementField())
    if grids and isinstance(parts[-1], sitk.DisplacementFieldTransform) and all(part.IsLinear() for part in parts[:-1]):
        # The last part acts first, so its cells are those of the whole. Only the matrices act beyond its grid.
        lattice = grids[0]
    else:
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


def read_segments(given: SegmentsLike) -> list[Segment]:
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
        volumes = [read_volume(mask, f'mask of "{name}"') for mask in masks_given]
        for volume in volumes:
            if (volume.array < 0).any():
                raise InputError(f"{volume.source.name} has negative values, so it is no mask; give one of 0 and 1.")
        segments.append(Segment(str(name), *volumes))
    return segments


def read_limits(given: TolerancesLike) -> dict[str, Any]:
    """Checked limits by name, from a mapping or from a table with the columns measure and limit."""
    if isinstance(given, Mapping):
        Tolerances.of(given)
        return dict(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError("Give the tolerances as a dictionary from each name to its limit, or as a CSV file.")
    table = read_table(Path(given), lambda keys: {"measure", "limit"} <= set(keys), "the columns measure and limit")
    name_at, limit_at = table.column("measure") or 0, table.column("limit") or 0
    values = parse_numbers([(row.line, row.cells[limit_at]) for row in table.rows], table.name)
    if not values:
        raise InputError(f"{table.name} lists no tolerance; add a row for each limit that you want to set.")
    limits: dict[str, Any] = {}
    for row, value in zip(table.rows, values, strict=True):
        name = column_key(row.cells[name_at])
        if name in limits:
            raise InputError(f"{table.name} sets {name} a second time on line {row.line}; keep one.")
        try:
            Tolerances.of({name: value})
        except InputError as error:
            raise InputError(f"{table.name}, line {row.line}: {error}") from None
        limits[name] = value
    return limits
