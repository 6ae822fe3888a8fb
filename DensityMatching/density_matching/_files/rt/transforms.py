"""Reading Spatial Registration and Deformable Spatial Registration objects, whose directions are opposite.

A rigid object's matrices lead from each item's frame to the object's own (PS3.3 C.20.2.1.1). A deformable object leads
from its own frame to each item's: `post(pre(x) + vector(x))`, with the vector looked up at `x` itself (C.20.3.1.1).
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
import SimpleITK as sitk
from numpy.typing import NDArray
from scipy import ndimage

from ..._values.deformation import Deformation
from ..._values.errors import InputError
from ..._values.volume import Source
from ..access import damaged
from ..geometry import check_spacing
from ..itk import transform_of
from .reading import Anchor, dicom_object, numbers, placed_grid, series_of_images

Matrix = NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class DicomRegistration:
    transform: sitk.Transform  # from a fixed point to its moving point
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Item:
    """Leads from the object's own frame to the scan at `anchor`: by `field`, if it has one, and then by `matrix`."""

    anchor: Anchor
    matrix: Matrix
    field: Deformation | None = None
    undefined: float = 0.0  # the share of vectors that were NaN

    @property
    def is_identity(self) -> bool:
        return np.allclose(self.matrix, np.eye(4), atol=1e-6) and not (self.field and self.field.displacement.any())


def read_registration(path: Path, scans: tuple[Source, Source] | None = None) -> DicomRegistration:
    """Without `scans`, the fixed and the moving scan's sources, the object's own frame is taken as the fixed one."""
    with dicom_object(path) as dataset:
        if "DeformableRegistrationSequence" in dataset:
            items = [_deformable(dataset, each, path) for each in dataset.DeformableRegistrationSequence]
        elif "RegistrationSequence" in dataset:
            items = [_rigid(dataset, each, path) for each in dataset.RegistrationSequence]
        elif dataset.get("Modality") == "REG":
            raise damaged(path)
        else:
            raise InputError(f"{path} is DICOM, but not a registration; give an object of modality REG.")
        frame = str(dataset.FrameOfReferenceUID)
    own = [each for each in items if each.anchor.frame in (frame, None) and each.is_identity]
    own.sort(key=lambda each: each.field is not None)
    if not own or len(items) == 1:
        own = [_Item(Anchor(frame), np.eye(4))]
    pairs = [(own[0], each) for each in items if each is not own[0]]
    notes: list[str] = []
    if scans:
        pairs, notes = _fitting(pairs, Anchor.of_source(scans[0]), Anchor.of_source(scans[1]), path)
    if len(pairs) != 1:
        raise InputError(
            f"{path} holds {len(pairs)} registrations, and nothing says which is meant; "
            "give both scans as DICOM, or export one registration."
        )
    start, end = pairs[0]
    if start.field and not start.is_identity:
        raise InputError(f"{path} has the two scans the other way round; swap the fixed and the moving scan.")
    if end.undefined:
        notes.append(f"{path} leaves {100 * end.undefined:.2g} % of its vectors undefined; each took its nearest one.")
    return DicomRegistration(_transform(end.matrix @ np.linalg.inv(start.matrix), end.field), tuple(notes))


def _fitting(
    pairs: list[tuple[_Item, _Item]], fixed: Anchor, moving: Anchor, path: Path
) -> tuple[list[tuple[_Item, _Item]], list[str]]:
    """The pairs of items that fit the scans best, either way round."""

    def fit(pair: tuple[_Item, _Item]) -> int | None:
        sides = [(pair[0].anchor, fixed), (pair[1].anchor, moving)]
        if any(ours.frame and theirs.frame and ours.frame != theirs.frame for ours, theirs in sides):
            return None
        return sum(bool(ours.series & theirs.series) for ours, theirs in sides)

    rigid = [end for _, end in pairs if end.field is None]
    between = [(first, second) for first in rigid for second in rigid if first is not second]
    for_each = [(pair, fit(pair)) for pair in (*pairs, *(pair[::-1] for pair in pairs), *between)]
    scores = [score for _, score in for_each if score is not None]
    if not scores:
        raise InputError(f"{path} joins other frames of reference than those of the scans; give the scans it is for.")
    best = [pair for pair, score in for_each if score == max(scores)]
    as_stored = [pair for pair in best if pair in pairs]
    notes = []
    if as_stored and len(as_stored) < len(best):
        notes.append(f"Nothing shows which scan is which in {path}; its registered scan was taken as the fixed one.")
    elif max(scores) < 2 and fixed.frame and fixed.frame == moving.frame:
        notes.append(f"{path} does not name both scans' series; check that it was made for these two phases.")
    return as_stored or best, notes


def _transform(matrix: Matrix, field: Deformation | None) -> sitk.Transform:
    affine = sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
    if field is None:
        return affine
    if np.array_equal(matrix, np.eye(4)):
        return transform_of(field)
    return sitk.CompositeTransform([affine, transform_of(field)])


def _rigid(dataset: pydicom.Dataset, item: pydicom.Dataset, path: Path) -> _Item:
    (registration,) = item.MatrixRegistrationSequence
    frame = str(item.get("FrameOfReferenceUID") or "") or None
    anchor = Anchor(frame, series_of_images(dataset, item.get("ReferencedImageSequence")))
    return _Item(anchor, np.linalg.inv(_product(registration.MatrixSequence, path)))


def _deformable(dataset: pydicom.Dataset, item: pydicom.Dataset, path: Path) -> _Item:
    anchor = Anchor(str(item.SourceFrameOfReferenceUID), series_of_images(dataset, item.get("ReferencedImageSequence")))
    pre = _product(item.get("PreDeformationMatrixRegistrationSequence"), path)
    post = _product(item.get("PostDeformationMatrixRegistrationSequence"), path)
    if not item.get("DeformableRegistrationGridSequence"):
        return _Item(anchor, post @ pre)
    (lattice,) = item.DeformableRegistrationGridSequence
    spacing = numbers(lattice, "GridResolution", 3, path).tolist()
    check_spacing(spacing, str(path))
    grid = placed_grid(lattice, numbers(lattice, "GridDimensions", 3, path).astype(int).tolist(), spacing, path)
    is_big_endian = dataset.file_meta.get("TransferSyntaxUID") == pydicom.uid.ExplicitVRBigEndian
    vectors = np.frombuffer(lattice.VectorGridData, ">f4" if is_big_endian else "<f4").reshape(*grid.shape, 3)
    undefined = np.isnan(vectors).any(axis=-1)
    if undefined.all():
        raise InputError(f"{path} has no defined vector; export it again.")
    if undefined.any():
        nearest = ndimage.distance_transform_edt(undefined, grid.spacing, return_distances=False, return_indices=True)
        vectors = vectors[tuple(nearest)]
    # pre(x) + v = pre(x + pre⁻¹ v). In this form the matrices still hold beyond the grid.
    with np.errstate(invalid="ignore", over="ignore"):
        field = Deformation(vectors @ np.linalg.inv(pre[:3, :3]).T.astype(np.float32), grid)
    return _Item(anchor, post @ pre, field, float(undefined.mean()))


def _product(items: pydicom.Sequence | None, path: Path) -> Matrix:
    """The matrices of a sequence, with the first applied first."""
    product = np.eye(4)
    for item in items or []:
        matrix = numbers(item, "FrameOfReferenceTransformationMatrix", 16, path).reshape(4, 4)
        if not np.allclose(matrix[3], [0, 0, 0, 1], atol=1e-6) or abs(np.linalg.det(matrix)) < 1e-9:
            raise InputError(f"{path} has a matrix that is singular or not affine; export it again.")
        product = matrix @ product
    return product
