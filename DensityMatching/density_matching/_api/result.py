"""What a registration gives back."""

import copy
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import SimpleITK as sitk

from .._files.itk import field_of, image_of, transform_of
from .._files.record import grid_from
from .._files.results import Contents, StoredContents, seamless_jacobian, write_result
from .._pair.summary import summary_of
from .._qa.bound import bound_on
from .._qa.quick import QuickCheck
from .._values.errors import InputError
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

    @cached_property
    def inverse(self) -> sitk.DisplacementFieldTransform:
        """Takes a moving point to its fixed point."""
        return transform_of(self._contents.inverse)

    def inverse_displacement(self) -> sitk.Image:
        """The inverse as a field. Its grid covers the moving volume."""
        return field_of(self._contents.inverse)

    def jacobian(self) -> sitk.Image:
        """The determinant on the fixed grid: below 1 where the tissue is smaller in the moving scan."""
        return image_of(self._contents.volume("jacobian"))

    def warped(self) -> sitk.Image:
        """The moving scan on the fixed grid, in its own units. What it does not cover reads as air."""
        return image_of(self._contents.volume("warped"))

    def warped_density(self) -> sitk.Image:
        """Like `warped`, with mass conserved: lung that the map expands becomes lighter."""
        return image_of(self._contents.volume("warped_density"))

    def jacobian_without_seams(self) -> sitk.Image:
        """The Jacobian with the bands of `seams` taken out of the lungs: the one to read ventilation from."""
        return image_of(seamless_jacobian(self._contents))

    def mass_change(self) -> sitk.Image:
        """On the fixed grid, the g/ml that the moving scan has gained or lost in the changed regions; 0 elsewhere."""
        return self._extra("mass_change", "was stored by a version that did not look for changes; register again")

    def changed_region_labels(self) -> sitk.Image:
        """On the fixed grid, the number of the changed region that each voxel lies in, or 0."""
        regions = self._contents.changed_regions()
        return image_of(regions.layers[0]) if regions else sitk.Cast(self.mass_change(), sitk.sitkUInt8)

    def cone_beam_corrected(self) -> sitk.Image:
        """The cone-beam scan in HU without its shading, and filled from the planning scan beyond its field."""
        return self._extra("cone_beam_corrected", self._why_no_cone_beam())

    def planning_on_cone_beam(self) -> sitk.Image:
        """The planning scan in HU, carried onto the grid of `cone_beam_corrected`."""
        return self._extra("planning_on_cone_beam", self._why_no_cone_beam())

    def error_bound(self) -> sitk.Image:
        """On the fixed grid, the quick check's 95 % bound on the map's error in millimetres. `qa` gives a finer one.

        A result from a version without that check is checked now, which needs its scans.
        """
        bound = self._contents.extra("error_bound") or _checked_now(self._contents).bound
        return image_of(bound_on(bound, grid_from(self._contents.record["inputs"]["fixed"]["grid"])))

    @property
    def verdict(self) -> dict[str, Any] | None:
        """The quick check's `sentence`, `level`, `level_name` and `outside_tolerance`; None from a version without."""
        return self.record.get("check", {}).get("verdict")

    @property
    def regions(self) -> list[dict[str, Any]] | None:
        """The quick check by region, as `QualityCheck.regions`; None likewise."""
        return self.record.get("check", {}).get("automatic", {}).get("regions")

    @property
    def changed_regions(self) -> list[dict[str, Any]] | None:
        """Where mass has come or gone, by falling mass. Like the next two, None from a version that did not look."""
        return self.record.get("changed_regions")

    @property
    def seams(self) -> list[dict[str, Any]] | None:
        """The sorting seams of 4D-CT that the map had to cross."""
        return self.record.get("seams")

    @property
    def lung_volumes(self) -> list[dict[str, Any]] | None:
        """The change of each lung and of its thirds: by the map, by the densities and by the lungs' outlines."""
        return self.record.get("lung_volumes")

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
        """A few lines for people: landmark error if known, Jacobian, folds, changes, time and the verdict."""
        return summary_of(self._contents.record)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False, dense_field: bool = False) -> None:
        """Writes the result folder, whole or not at all. `dense_field` puts the field on the fixed grid."""
        was_asked_for = "inverse" in vars(self._contents)
        write_result(self._contents, Path(folder), overwrite=overwrite, dense_field=dense_field)
        if not was_asked_for:  # it is as large as the field, and most callers never use it
            vars(self._contents).pop("inverse", None)

    def _why_no_cone_beam(self) -> str:
        if self._contents.record.get("cone_beam"):
            return "was short of memory for it; its warnings say how much it needs"
        if self.settings.cone_beam in ("fixed", "moving"):
            return "could not fit the cone-beam scan's shading; its warnings say what that needs"
        return "took neither scan for cone-beam CT; name that scan with --cone-beam"

    def _extra(self, name: str, why_not: str) -> sitk.Image:
        if (volume := self._contents.extra(name)) is None:
            raise InputError(f"This result has no {name}.nrrd, as it {why_not}.")
        return image_of(volume)


def load(folder: str | os.PathLike[str]) -> Result:
    """Opens a folder that `Result.save` or the command wrote."""
    return Result(StoredContents(Path(folder)))


def _checked_now(contents: Contents) -> QuickCheck:
    from .._apply.bounds import check_now  # seldom needed, and every run would wait for them
    from .._pair.check import changed_labels

    scans, settings = (contents.scan("fixed"), contents.scan("moving")), Settings(**contents.record["settings"])
    return check_now(*scans, contents.field, settings, changed_labels(contents))


def contents_of(result: Result) -> Contents:
    """The value types behind a result, for the interface and its hosts."""
    return result._contents
