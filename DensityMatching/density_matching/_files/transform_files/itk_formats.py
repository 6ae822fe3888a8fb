"""ITK's .tfm, .h5 and .mat files.

The first two are taken apart here. SimpleITK opens none that holds a thin-plate spline or one of Slicer's inverses,
returns only the first of a list, and makes the identity of a transform that has lost its fixed parameters.
"""

import re
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from ..._values.deformation import Deformation
from ..._values.errors import InputError
from ..._values.grid import Grid
from ..access import first_bytes, name_for_itk, reading, scratch_folder, silenced
from ..geometry import check_spacing
from ..itk import transform_of
from .steps import Inverse, Step, Sum, ThinPlate, b_spline, itk_grid, padded

SUFFIXES = (".tfm", ".txt", ".h5", ".hdf5", ".mat")
_HDF5 = b"\x89HDF"
_TEXT = re.compile(rb"(?m)^(\xef\xbb\xbf)?\s*(#Insight Transform File|Transform:)")
_BARE_MATRIX = re.compile(rb"\s*([-+.\deE]+[\s,]+){11,15}[-+.\deE]+\s*")


class Entry(NamedTuple):
    kind: str  # such as AffineTransform_double_3_3
    parameters: NDArray[np.float64]
    fixed: NDArray[np.float64]


def is_itk_file(path: Path, start: bytes) -> bool:
    return path.suffix.lower() in SUFFIXES or start.startswith(_HDF5) or bool(_TEXT.match(start))


def read_itk_file(path: Path) -> list[Step]:
    start = first_bytes(path)
    if _BARE_MATRIX.fullmatch(start):
        raise InputError(
            f"{path} is a bare matrix, which states neither its direction nor whether it is in LPS, RAS or voxels; "
            "convert it to an ITK .tfm file with the program that made it."
        )
    with reading(path):
        try:
            if _TEXT.search(start):
                return _steps(_text_entries(path), path)
            if start.startswith(_HDF5) and find_spec("h5py"):
                return _steps(_hdf5_entries(path), path)
            return [_read_by_itk(path, start)]
        except InputError:
            raise
        except (RuntimeError, ValueError, LookupError, TypeError, OSError) as error:
            raise _unreadable(path) from error


def step_of(entry: Entry, path: Path) -> Step:
    """Raises `ValueError` or `RuntimeError` if the parameters do not fit the kind."""
    stated, _, dimension, *more = entry.kind.split("_")  # a B-spline that is not cubic ends in its order
    kind = stated.removeprefix("Inverse")
    if dimension != "3":
        raise InputError(f"{path} is a {dimension[:9]}D transform; give a 3D one.")
    if not (np.isfinite(entry.parameters).all() and np.isfinite(entry.fixed).all()):
        raise InputError(f"{path} holds values that are not finite; compute or export it again.")
    step: Step
    if kind.endswith("DisplacementFieldTransform"):
        grid = _grid(entry.fixed, path)
        vectors: Any = entry.parameters.reshape(*grid.shape, 3)
        step = transform_of(Deformation(vectors, grid))
    elif kind in ("BSplineTransform", "BSplineDeformableTransform"):
        knots = _grid(entry.fixed, path)
        spline = entry.parameters.reshape(3, *knots.shape), knots
        # Only Slicer writes an inverse, and there a spline fades out beyond its knots.
        step = b_spline(*(spline if kind == stated else padded(*spline, 3, "constant")), *map(int, more[1:2]))
    elif kind == "ThinPlateSplineKernelTransform":
        step = thin_plate(entry.parameters, entry.fixed, path)
    else:
        return _made_by_itk(entry, path)
    return step if kind == stated else Inverse(step)


def thin_plate(sources: NDArray[np.float64], targets: NDArray[np.float64], path: Path) -> ThinPlate:
    from scipy.interpolate import RBFInterpolator  # slow to import

    sources = sources.reshape(-1, 3)
    if len(sources) < 4 or np.linalg.matrix_rank(sources - sources[0], 1e-3) < 3:
        raise InputError(f"{path} is a thin-plate spline whose landmarks lie in one plane; add some beyond it.")
    return ThinPlate(RBFInterpolator(sources, targets.reshape(-1, 3), kernel="linear", degree=1))


def _steps(entries: Sequence[Entry], path: Path) -> list[Step]:
    kinds = [entry.kind.partition("_")[0] for entry in entries]
    if kinds[0] == "CompositeTransform" and len(entries) > 1:
        return [step_of(entry, path) for entry in reversed(entries[1:])]
    steps = [step_of(entry, path) for entry in entries]
    if len(steps) == 1:
        return steps
    if len(steps) == 2 and kinds[0].endswith("BSplineDeformableTransform"):  # ITK 3's spline with its bulk transform
        spline, bulk = steps
        return [Inverse(Sum([bulk], [spline.forward])) if isinstance(spline, Inverse) else Sum([bulk], [spline])]
    raise InputError(
        f"{path} lists {len(steps)} transforms without saying how they combine; save them as one composite transform, "
        "or each in a file of its own and give those one after another."
    )


def _grid(fixed: NDArray[np.float64], path: Path) -> Grid:
    check_spacing(fixed[6:9].tolist(), str(path))
    return itk_grid(fixed[:3], fixed[6:9], fixed[3:6], fixed[9:] if len(fixed) > 9 else np.eye(3))


def _made_by_itk(entry: Entry, path: Path) -> sitk.Transform:
    lines = ["#Insight Transform File V1.0", f"Transform: {entry.kind.replace('_float_', '_double_')}"]
    for key, values in (("Parameters", entry.parameters), ("FixedParameters", entry.fixed)):
        lines.append(f"{key}: {' '.join(map(repr, values.tolist()))}")
    with scratch_folder() as folder, silenced():
        (folder / "one.tfm").write_text("\n".join(lines) + "\n", encoding="utf-8")
        try:
            transform = sitk.ReadTransform(str(folder / "one.tfm"))
        except RuntimeError as error:
            if "Could not create an instance" not in str(error):
                raise
            raise InputError(
                f"{path} holds a {entry.kind[:80]}, which cannot be read; convert it to a displacement field."
            ) from error
    if len(transform.GetParameters()) != len(entry.parameters) and "Identity" not in entry.kind:
        raise ValueError("wrong number of parameters")
    return transform.Downcast()


def _text_entries(path: Path) -> list[Entry]:
    found: list[dict[str, str]] = []
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for key, _, value in (line.strip().partition(":") for line in file):
            if key == "Transform":
                found.append({})
            if found:
                found[-1][key] = value.strip()
    for each in found:
        if each["Transform"].startswith(("Composite", "Identity")):
            each.update(Parameters="", FixedParameters="")
    return [
        Entry(each["Transform"], *(np.array(each[key].split(), float) for key in ("Parameters", "FixedParameters")))
        for each in found
    ]


def _hdf5_entries(path: Path) -> list[Entry]:
    import h5py

    def values(group: Any, kind: str, ending: str) -> NDArray[np.float64]:
        if kind.startswith("Composite"):
            return np.empty(0)
        # ITK 4 misspelt the names.
        return np.asarray(group.get(f"Transform{ending}") or group[f"Tranform{ending}"], float)

    entries = []
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        for number in range(len(file["TransformGroup"])):
            group = file["TransformGroup"][str(number)]
            kind = group["TransformType"].asstr()[0]
            entries.append(Entry(kind, values(group, kind, "Parameters"), values(group, kind, "FixedParameters")))
    return entries


def _read_by_itk(path: Path, start: bytes) -> sitk.Transform:
    if not start.startswith(_HDF5) and _count_in_matlab_file(path) != 2:  # parameters, and fixed parameters
        raise _unreadable(path)
    try:
        with name_for_itk(path) as alias, silenced():
            return sitk.ReadTransform(alias).Downcast()
    except RuntimeError as error:
        if start.startswith(_HDF5) and "Could not create an instance" in str(error):
            raise InputError(f"{path} needs h5py to be read; `pip install h5py`, or save it as .tfm.") from error
        raise


def _count_in_matlab_file(path: Path) -> int:
    from scipy.io import matlab

    try:
        matlab.loadmat(path, appendmat=False)
        return len(matlab.whosmat(path, appendmat=False))
    except Exception:  # SciPy lets through whatever the bytes provoke
        return 0


def _unreadable(path: Path) -> InputError:
    return InputError(f"{path} is not an ITK transform file, or is damaged; save it again as .tfm or .h5.")
