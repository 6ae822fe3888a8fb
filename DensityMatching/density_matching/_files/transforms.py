"""Reading an ITK transform, a displacement field or a DICOM registration."""

import os
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

import numpy as np
import SimpleITK as sitk
from numpy.typing import ArrayLike

from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.volume import Source
from .access import first_bytes, name_for_itk, reading, silenced
from .geometry import checked_grid
from .images import read_header, read_vectors
from .itk import deformation_of, grid_of

TransformLike: TypeAlias = str | os.PathLike[str] | sitk.Transform | sitk.Image

_TRANSFORM_SUFFIXES = (".tfm", ".txt", ".h5", ".hdf5", ".mat")
_PARAMETER_LINES = (b"Parameters:", b"FixedParameters:")


def read_transform(
    given: TransformLike,
    role: str = "transform",
    *,
    scans: tuple[Source, Source] | None = None,
    notes: list[str] | None = None,
) -> sitk.Transform:
    """A checked 3D transform, in ITK's convention: LPS millimetres, from a fixed point to its moving point.

    A DICOM registration is checked against `scans`, the fixed and the moving one. Warnings are added to `notes`.
    """
    name = f"the {role}"
    if isinstance(given, str | os.PathLike):
        name, given = str(Path(given)), _read(Path(given), scans, [] if notes is None else notes)
    if isinstance(given, sitk.Image):
        _check_field(given, name)
        # The transform empties the image that it is given, so it gets a copy.
        given = sitk.DisplacementFieldTransform(sitk.Cast(given, sitk.sitkVectorFloat64))
    if not isinstance(given, sitk.Transform):
        raise InputError(f"{name} is a {type(given).__name__}; give a path, a SimpleITK transform or a vector image.")
    if given.GetDimension() != 3:
        raise InputError(f"{name} is a {given.GetDimension()}D transform; give a 3D one.")
    transform = given.Downcast()
    _check_values(transform, name)
    return transform


def read_deformation(path: Path) -> Deformation:
    """A displacement field with the same checks, and without the copies that an ITK transform takes."""
    field = _read_field(path, [])
    _check_field(field, str(path))
    _check_finite(sitk.GetArrayViewFromImage(field), str(path))
    return deformation_of(field)


def _read(path: Path, scans: tuple[Source, Source] | None, notes: list[str]) -> sitk.Transform | sitk.Image:
    from .rt.reading import modality_of  # pydicom takes long to load
    from .rt.transforms import read_registration

    start = first_bytes(path)
    if start[128:132] == b"DICM" or (path.suffix.lower() not in _TRANSFORM_SUFFIXES and modality_of(path) is not None):
        registration = read_registration(path, scans)
        notes += registration.notes
        return registration.transform
    if path.suffix.lower() not in _TRANSFORM_SUFFIXES:
        return _read_field(path, notes)
    if b"(Transform " in start or b"(NumberOfParameters " in start:
        raise InputError(f"{path} is an elastix parameter file; give the field that `transformix -def all` writes.")
    with suppress(RuntimeError), reading(path), name_for_itk(path) as alias, silenced():
        if _is_whole(path):
            return sitk.ReadTransform(alias)
    raise InputError(f"{path} is not an ITK transform file, or is damaged; save it again as .tfm or .h5.")


def _is_whole(path: Path) -> bool:
    """Where the fixed parameters are missing, ITK returns the identity and says nothing."""
    if path.suffix.lower() in (".tfm", ".txt"):
        with path.open("rb") as file:
            starts = [line[:40].strip() for line in file]
        transforms = sum(start.startswith(b"Transform:") and b"Composite" not in start for start in starts)
        return all(sum(start.startswith(key) for start in starts) >= transforms for key in _PARAMETER_LINES)
    if path.suffix.lower() == ".mat":
        from scipy.io import matlab

        try:
            matlab.loadmat(path)
            return len(matlab.whosmat(path)) % 2 == 0
        except Exception:  # SciPy lets through whatever the bytes provoke
            return False
    return True


def _read_field(path: Path, notes: list[str]) -> sitk.Image:
    header = read_header(path)
    if header is None:
        raise InputError(
            f"{path} is not a transform; give an ITK .tfm, .txt, .h5 or .mat file, a DICOM registration, "
            "or a displacement field as NRRD, NIfTI or MetaImage."
        )
    if header.frames > 1:
        raise InputError(
            f"{path} is a series of {header.frames} volumes, which says nothing of the axes or units of a "
            "displacement; save it as a vector image in LPS millimetres, as ITK does."
        )
    if header.components != 3:
        raise InputError(f"{path} is not a displacement field, which has 3 values a voxel, not {header.components}.")
    if header.vector_system is None:
        raise InputError(
            f"{path} is not marked as LPS millimetres, so the signs or units of its vectors are uncertain; "
            "save the field again from Slicer or ITK."
        )
    notes += header.notes
    return read_vectors(header)


def _check_field(field: sitk.Image, name: str) -> None:
    components = field.GetNumberOfComponentsPerPixel()
    if field.GetDimension() != 3 or components != 3:
        raise InputError(
            f"{name} is a {field.GetDimension()}D image with {components} value{'s' * (components > 1)} a voxel; "
            "a displacement field is 3D with 3."
        )
    if field.GetPixelID() == sitk.sitkVectorUInt8:
        raise InputError(f"{name} is a colour image; give a displacement field in millimetres.")
    checked_grid(grid_of(field), name)


def _check_finite(values: ArrayLike, name: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds values that are not finite; compute or export it again.")


def _check_values(transform: sitk.Transform, name: str) -> None:
    if isinstance(transform, sitk.CompositeTransform):
        for index in range(transform.GetNumberOfTransforms()):
            _check_values(transform.GetNthTransform(index).Downcast(), name)
        return
    if isinstance(transform, sitk.DisplacementFieldTransform):
        field = transform.GetDisplacementField()
        values = sitk.GetArrayViewFromImage(field)
    else:
        values = np.array(transform.GetParameters())
    _check_finite(values, name)
    _check_finite(transform.GetFixedParameters(), name)
    if transform.IsLinear():
        images = np.array([transform.TransformPoint(point) for point in np.eye(4, 3).tolist()])
        if abs(np.linalg.det(images[:3] - images[3])) < 1e-9:
            raise InputError(f"{name} flattens space, as its matrix is singular; compute or export it again.")
