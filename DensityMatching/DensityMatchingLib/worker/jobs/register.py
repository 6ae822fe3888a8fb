"""One registration, with the images that the scene shows."""

from typing import Any

import numpy as np
import SimpleITK as sitk

import density_matching
from density_matching._api.fresh import FreshContents
from density_matching._api.result import contents_of
from density_matching._api.steering import Earlier
from density_matching._files.itk import volume_of
from density_matching._values.errors import InputError
from density_matching._values.progress import Progress, ProgressCallback, part_of
from density_matching._values.segmentation import Segment, Segmentation
from density_matching._values.settings import Settings
from density_matching._values.volume import Volume

from ..masks import Masks, cropped

CONTOURS = ("fixed_guide_contours", "moving_guide_contours")


def register(
    progress: ProgressCallback,
    fixed: Volume,
    moving: Volume,
    preset: str,
    settings: Settings,
    conserve_mass: bool,
    initial_transform: Any = None,
    start_from: dict[str, Any] | None = None,
    **guides: Any,
) -> dict[str, Any]:
    if isinstance(initial_transform, np.ndarray):
        matrix, shift = initial_transform[:3, :3], initial_transform[:3, 3]
        initial_transform = sitk.AffineTransform(matrix.ravel().tolist(), shift.tolist())
    if "fixed_guide_contours" in guides:
        fixed_names, moving_names = (list(guides[role]) for role in CONTOURS)
        guides["guide_names"] = [name for name in fixed_names if name in moving_names]
        if not guides["guide_names"] and len(fixed_names) + len(moving_names) > 2:
            raise InputError("No visible guide segment has the same name in both segmentations; name the pairs alike.")
        guides |= {role: _as_segmentation(guides[role]) for role in CONTOURS}
    if start_from:
        guides["start_from"] = Earlier(start_from["field"], start_from["record"])
    result = density_matching.register(
        fixed,
        moving,
        preset,
        initial_transform=initial_transform,
        progress=part_of(progress, 0.0, 0.9),
        **guides,
        **settings.as_dict(),
    )
    progress(Progress("Warping the moving volume", 0.9))
    contents = contents_of(result)
    assert isinstance(contents, FreshContents)
    anatomy = contents.findings.fixed
    warped = volume_of(result.warped_density() if conserve_mass else result.warped())
    progress(Progress("Mapping the change in volume", 0.95))
    body, regions = anatomy.on_scan_grid(anatomy.body).array, contents.changed_regions()

    def in_body(jacobian: Volume | None) -> Volume | None:
        return jacobian and jacobian.with_array(np.where(body, jacobian.array, np.float32("nan")))

    return {
        "deformation": contents.field,
        "inverse": contents.inverse,
        "jacobian": in_body(contents.volume("jacobian")),
        "jacobian_without_seams": in_body(contents.extra("jacobian_without_seams")),
        "warped": warped,
        "changed_regions": regions
        and Masks(regions.grid, tuple(cropped(regions.mask(each)) for each in regions.segments)),
        **{name: contents.extra(name) for name in ("cone_beam_corrected", "planning_on_cone_beam")},
        "summary": list(result.summary()),
        "warnings": list(result.warnings),
        "record": result.record,
    }


def _as_segmentation(masks: dict[str, Volume]) -> Segmentation:
    return Segmentation(tuple(masks.values()), tuple(Segment(name, layer) for layer, name in enumerate(masks)))
