"""What a registration gives back."""

import copy
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from .._files.itk import field_of, image_of, transform_of
from .._files.results import Contents, StoredContents, write_result
from .._values.settings import Settings


class Result:
    """A deformation and what follows from it. `register` and `load` make these."""

    def __init__(self, contents: Contents) -> None:
        self._contents = contents

    @cached_property
    def transform(self) -> sitk.DisplacementFieldTransform:
        """Takes a fixed point to its moving point, in LPS millimetres. It is what `sitk.Resample` wants."""
        return transform_of(self._contents.deformation)

    def displacement(self) -> sitk.Image:
        """The same map as a field that is fine enough for any program. Its grid covers the fixed volume."""
        return field_of(self._contents.field)

    def jacobian(self) -> sitk.Image:
        """The determinant on the fixed grid: below 1 where the tissue is smaller in the moving scan."""
        return image_of(self._contents.volume("jacobian"))

    def warped(self) -> sitk.Image:
        """The moving scan on the fixed grid, in its own units. What it does not cover reads as air."""
        return image_of(self._contents.volume("warped"))

    def warped_density(self) -> sitk.Image:
        """Like `warped`, with mass conserved: lung that the map expands becomes lighter."""
        return image_of(self._contents.volume("warped_density"))

    @property
    def record(self) -> dict[str, Any]:
        """The content of result.json."""
        return copy.deepcopy(self._contents.record)

    @property
    def settings(self) -> Settings:
        return Settings(**self._contents.record["settings"])

    @property
    def measures(self) -> dict[str, Any]:
        return dict(self._contents.record["measures"])

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(self._contents.record["warnings"])

    def summary(self) -> list[str]:
        """A few lines for people: landmark error if known, Jacobian range, folds, coverage and time."""
        record, measures = self._contents.record, self.measures
        lines = []
        if "landmark_count" in measures:
            lines.append(
                f"Landmark error: mean {measures['landmark_error_mean_mm']:.2f} mm, "
                f"maximum {measures['landmark_error_max_mm']:.2f} mm "
                f"({measures['landmark_count']} pairs, {measures['landmark_error_before_mm']:.2f} mm before)"
            )
        if measures["jacobian_min"] is not None:
            lines.append(f"Jacobian in the body: {measures['jacobian_min']:.2f} to {measures['jacobian_max']:.2f}")
        lines.append(f"Folded voxels: {measures['folded_voxels']:,}")
        if measures["coverage"] is not None:
            lines.append(f"Coverage: {100 * measures['coverage']:.0f} % of the body")
        lines.append(f"Time: {record['seconds']['total']:.1f} s ({record['backend']['name']} back end)")
        return lines

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False, dense_field: bool = False) -> None:
        """Writes the result folder, whole or not at all. `dense_field` puts the field on the fixed grid."""
        write_result(self._contents, Path(folder), overwrite=overwrite, dense_field=dense_field)


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens a folder that `Result.save` or the command wrote."""
    return Result(StoredContents(Path(folder)))


def contents_of(result: Result) -> Contents:
    """The value types behind a result, for the rest of the engine."""
    return result._contents
