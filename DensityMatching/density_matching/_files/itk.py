"""Conversion between SimpleITK objects and the value types. ITK lists axes in the reverse of the array's order."""

import ctypes
from typing import Any

import numpy as np
import SimpleITK as sitk

from .._system.pages import large_pages
from .._system.program import return_freed_memory
from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Source, Volume


def grid_of(image: Any) -> Grid:
    """The grid of a 3D `sitk.Image`, or of a `sitk.ImageFileReader` that has read the header."""
    axes = np.reshape(image.GetDirection(), (3, 3)).T[::-1]
    return Grid.of(image.GetSize()[::-1], image.GetSpacing()[::-1], image.GetOrigin(), axes)


def volume_of(image: sitk.Image, source: Source | None = None) -> Volume:
    """A copy of a scalar 3D image, unchecked."""
    return Volume(sitk.GetArrayFromImage(image), grid_of(image), source or Source())


def deformation_of(field: sitk.Image) -> Deformation:
    """A copy of a displacement field, unchecked."""
    return Deformation(sitk.GetArrayViewFromImage(field).astype(np.float32), grid_of(field))


def image_of(volume: Volume) -> sitk.Image:
    array = volume.array.astype(np.uint8) if volume.array.dtype == bool else volume.array
    return _placed(sitk.GetImageFromArray(array, isVector=False), volume.grid)


def field_of(deformation: Deformation, dtype: type = np.float32) -> sitk.Image:
    field = sitk.GetImageFromArray(deformation.displacement.astype(dtype, copy=False), isVector=True)
    return _placed(field, deformation.grid)


def transform_of(deformation: Deformation) -> sitk.DisplacementFieldTransform:
    """The vectors are converted straight into ITK's memory, which spares a copy of a gigabyte for a large scan."""
    return_freed_memory()  # what the solver left is in pieces too small for this, but the system can reuse it
    with large_pages(2 * deformation.displacement.nbytes):
        field = sitk.Image((3, *deformation.grid.shape[::-1]), sitk.sitkFloat64).ToVectorImage()  # clears faster
    view = sitk.GetArrayViewFromImage(field)  # read-only, since images may share memory; this new one does not
    memory = view.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
    np.ctypeslib.as_array(memory, view.shape)[:] = deformation.displacement
    del view, memory
    return sitk.DisplacementFieldTransform(_placed(field, deformation.grid))


def sampled_transform(transform: sitk.Transform, grid: Grid) -> Deformation:
    """Any 3D ITK transform, sampled at the points of a grid."""
    field = sitk.TransformToDisplacementField(
        transform, sitk.sitkVectorFloat32, grid.shape[::-1], grid.origin, grid.spacing[::-1], _direction(grid)
    )
    return Deformation(sitk.GetArrayFromImage(field), grid)


def _direction(grid: Grid) -> list[float]:
    return np.array(grid.axes)[::-1].T.ravel().tolist()


def _placed(image: sitk.Image, grid: Grid) -> sitk.Image:
    image.SetSpacing(grid.spacing[::-1])
    image.SetOrigin(grid.origin)
    image.SetDirection(_direction(grid))
    return image
