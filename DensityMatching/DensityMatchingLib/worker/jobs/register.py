"""One registration, with the images that the scene shows."""

from typing import Any

import numpy as np
import SimpleITK as sitk

from density_matching._host import Progress, ProgressCallback, Settings, Volume, part_of
from density_matching._host import registering as engine

from ..bounds import bound_images
from ..masks import Masks, cropped
from ..steering import as_keywords, check_listed_points

NOT_DRAWN = np.float32("nan")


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
    notes = check_listed_points(guides, fixed, moving)
    result = engine.register(
        fixed,
        moving,
        preset,
        initial_transform=initial_transform,
        start_from=engine.Earlier(start_from["field"], start_from["record"]) if start_from else None,
        progress=part_of(progress, 0.0, 0.6),
        **as_keywords(guides),
        **settings.as_dict(),
    )
    contents = engine.contents_of(result)
    assert isinstance(contents, engine.FreshContents)

    # Each report is a chance for a run that a newer change has cancelled to free the processor.
    progress(Progress("Mapping the change in volume", 0.6))
    jacobian = contents.volume("jacobian")
    progress(Progress("Warping the moving volume", 0.64))
    warped = contents.volume("warped")
    progress(Progress("Finding the body", 0.68))
    anatomy = contents.findings.fixed
    contents.check_progress = part_of(progress, 0.72, 0.9)
    check = contents.quick_check
    progress(Progress("Measuring", 0.9))
    body, regions = anatomy.on_scan_grid(anatomy.body).array, contents.changed_regions()
    measured = {"summary": list(result.summary()), "warnings": [*notes, *result.warnings], "record": result.record}
    progress(Progress("Inverting the map", 0.94))
    inverse = contents.inverse
    progress(Progress("Collecting the results", 0.98))
    wide = check.record["automatic"]["wide_from_mm"]
    bound = bound_images(check.bound, check.reasons, wide, anatomy.body, anatomy.grid)

    def in_body(jacobian: Volume | None) -> Volume | None:
        return jacobian and jacobian.with_array(np.where(body, jacobian.array, NOT_DRAWN))

    return {
        "deformation": contents.field,
        "inverse": inverse,
        **bound.as_companions(),
        "jacobian": in_body(jacobian),
        "jacobian_without_seams": in_body(contents.extra("jacobian_without_seams")),
        "warped": contents.volume("warped_density") if conserve_mass else warped,
        "changed_regions": regions
        and Masks(regions.grid, tuple(cropped(regions.mask(each)) for each in regions.segments)),
        "mass_change": regions and _where_not_zero(contents.extra("mass_change")),
        **{name: contents.extra(name) for name in ("cone_beam_corrected", "planning_on_cone_beam")},
        **measured,
    }


def _where_not_zero(volume: Volume | None) -> Volume | None:
    """Cut down to those voxels, and NaN between them."""
    if volume is None or (inside := cropped(volume)) is None:
        return None
    first = np.round(volume.grid.to_indices(inside.grid.origin)).astype(int)
    values = volume.array[tuple(map(slice, first, first + inside.grid.shape))]
    return inside.with_array(np.where(inside.array, values, NOT_DRAWN))
