"""One registration, with the images that the scene shows."""

from typing import Any

import numpy as np
import SimpleITK as sitk

import density_matching
from density_matching._api.register import FreshContents
from density_matching._api.result import contents_of
from density_matching._files.itk import deformation_of, volume_of
from density_matching._values.progress import Progress, ProgressCallback, part_of
from density_matching._values.settings import Settings
from density_matching._values.volume import Volume


def register(
    progress: ProgressCallback,
    fixed: Volume,
    moving: Volume,
    preset: str,
    settings: Settings,
    conserve_mass: bool,
    initial_transform: Any = None,
    **guides: Any,
) -> dict[str, Any]:
    if isinstance(initial_transform, np.ndarray):
        matrix, shift = initial_transform[:3, :3], initial_transform[:3, 3]
        initial_transform = sitk.AffineTransform(matrix.ravel().tolist(), shift.tolist())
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
    jacobian = volume_of(result.jacobian())
    body = anatomy.on_scan_grid(anatomy.body).resampled(jacobian.grid, nearest=True)
    return {
        "deformation": deformation_of(result.displacement()),
        "jacobian": jacobian.with_array(np.where(body.array, jacobian.array, np.float32("nan"))),
        "warped": warped,
        "summary": list(result.summary()),
        "warnings": list(result.warnings),
        "record": result.record,
    }
