"""Reading a volume from whatever the user has."""

import os
from pathlib import Path

import SimpleITK as sitk

from .._values.volume import Source, Volume
from .itk import volume_of

VolumeLike = str | os.PathLike[str] | sitk.Image | Volume


def read_volume(given: VolumeLike, role: str = "image", *, series: str | None = None) -> Volume:
    """A checked scalar 3D volume. `role` names an image that has no path; `series` picks one DICOM series."""
    if isinstance(given, Volume):
        return given
    if isinstance(given, sitk.Image):
        return volume_of(given, Source(f"the {role}"))
    path = Path(given)
    return volume_of(sitk.ReadImage(path), Source(str(path), path.resolve(), (path.resolve(),)))
