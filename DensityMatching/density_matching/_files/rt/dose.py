"""RTDOSE."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
from numpy.typing import NDArray

from ..._values.deformation import interpolate_axis
from ..._values.errors import InputError
from ..._values.volume import Source, Volume
from ..dicom.pixels import stored_frames
from ..geometry import RESAMPLED, check_size, check_spacing
from .reading import Anchor, dicom_object, numbers, placed_grid, series_of_images
from .summation import Scope
from .writing import DicomScan, add_index, code, decimals, item, new_object, new_uid, placement, save

_EVEN = 0.01  # mm by which a frame may miss its place


@dataclass(frozen=True, eq=False)
class RtDose:
    volume: Volume  # in the file's DoseUnits
    header: pydicom.Dataset
    anchor: Anchor
    scope: Scope

    @property
    def quantity(self) -> tuple[str, str]:
        """Such as GY and PHYSICAL."""
        return str(self.header.DoseUnits).upper(), str(self.header.get("DoseType") or "PHYSICAL").upper()


@dataclass(frozen=True, eq=False)
class Ancestry:
    """What a dose was made from, and how."""

    originals: Sequence[RtDose | None]  # None for each that was a plain volume
    scope: Scope | None
    comment: str  # of up to 64 letters
    weights: str = ""  # of a sum, in words


def read_dose(path: Path) -> RtDose:
    with dicom_object(path) as dataset:
        if "Rows" not in dataset and "DVHSequence" in dataset:
            raise InputError(f"{path} holds histograms but no dose grid; export the dose as a volume.")
        size = [int(dataset.Columns), int(dataset.Rows), int(dataset.get("NumberOfFrames") or 1)]
        check_size(size, str(path))
        scaling = numbers(dataset, "DoseGridScaling", 1, path)[0]
        if scaling <= 0 or not dataset.get("DoseUnits"):
            raise InputError(f"{path} has no valid DoseGridScaling or DoseUnits; export it again.")
        frames = stored_frames(dataset, set(range(size[2])), str(path))
        array = np.stack([(frame * scaling).astype(np.float32) for _, frame in frames])
        del dataset.PixelData

        offsets, notes = _offsets(dataset, size[2], path), []
        if np.abs(offsets - np.linspace(0, offsets[-1], size[2])).max() > _EVEN:
            heights = np.abs(offsets)
            size[2] = round(heights[-1] / max(np.diff(heights).min(), 0.25)) + 1
            check_size(size, str(path))
            positions = np.interp(np.linspace(0, heights[-1], size[2]), heights, np.arange(len(heights)))
            array = interpolate_axis(array, 0, positions)
            notes.append(f"{path} has unevenly spaced frames, and was {RESAMPLED}.")
        spacing = numbers(dataset, "PixelSpacing", 2, path)[::-1].tolist()
        check_spacing(spacing, str(path))
        grid = placed_grid(dataset, size, [*spacing, offsets[-1] / (size[2] - 1)], path)
        frame = str(dataset.get("FrameOfReferenceUID") or "") or None
        source = Source(
            str(path), path.resolve(), (path.resolve(),), "RTDOSE", frame_of_reference_uid=frame, notes=tuple(notes)
        )
        anchor = Anchor(frame, series_of_images(dataset, dataset.get("ReferencedImageSequence")))
        return RtDose(Volume(array, grid, source), dataset, anchor, Scope.of(dataset, str(path)))


def write_dose(dose: Volume, ancestry: Ancestry, scan: DicomScan | None, path: Path) -> None:
    """A dose from RTDOSE files that lies on `scan`. Without a scan it gets a frame of reference of its own."""
    originals = [each for each in ancestry.originals if each]
    if np.linalg.det(dose.grid.axes) > 0:  # the frames would run against the normal, which many systems refuse
        dose = dose.cropped((slice(None, None, -1), slice(None), slice(None)))
    first, grid = originals[0].header, dose.grid
    units, kind = originals[0].quantity
    is_signed = bool(dose.array.min() < 0)
    # Some readers take the values as signed whatever the header says, so the top bit stays clear.
    scaling = float(f"{float(np.abs(dose.array).max()) / 2e9 or 1:.6e}")
    dataset = new_object(pydicom.uid.RTDoseStorage, "RTDOSE", "Deformed dose", scan.header if scan else first)
    dataset.update(placement(grid))
    dataset.update(
        item(
            OperatorsName="",
            ContentDate=dataset.SeriesDate,
            ContentTime=dataset.SeriesTime,
            PixelSpacing=decimals(grid.spacing[1:]),
            SliceThickness=decimals(grid.spacing[0]),
            GridFrameOffsetVector=decimals(np.arange(grid.shape[0]) * grid.spacing[0]),
            FrameIncrementPointer=pydicom.tag.Tag("GridFrameOffsetVector"),
            NumberOfFrames=grid.shape[0],
            Rows=grid.shape[1],
            Columns=grid.shape[2],
            SamplesPerPixel=1,
            PhotometricInterpretation="MONOCHROME2",
            BitsAllocated=32,
            BitsStored=32,
            HighBit=31,
            PixelRepresentation=int(is_signed),
            DoseUnits=units,
            DoseType="ERROR" if is_signed else kind,
            DoseComment=ancestry.comment,
            DoseGridScaling=f"{scaling:.6e}",
            SpatialTransformOfDose="NON_RIGID",
            ReferencedSpatialRegistrationSequence=[],
        )
    )
    _add_ancestry(dataset, ancestry)
    if scan:
        dataset.ReferencedImageSequence = scan.references()
        add_index(dataset, [scan])
    else:
        dataset.FrameOfReferenceUID = new_uid()
    dataset.add_new("PixelData", "OW", np.rint(dose.array.astype(np.float64) / scaling).astype("<i4").tobytes())
    save(dataset, path)


def _offsets(dataset: pydicom.Dataset, count: int, path: Path) -> NDArray[np.float64]:
    """From the first frame, along the normal. An axial dose may give each frame's z instead (PS3.3 C.8.8.3.2)."""
    offsets = numbers(dataset, "GridFrameOffsetVector", count, path)
    steps = np.diff(offsets)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        raise InputError(f"{path} has frames that repeat or are out of order; export it again.")
    if abs(offsets[0]) > _EVEN:
        is_axial = np.allclose(numbers(dataset, "ImageOrientationPatient", 6, path), [1, 0, 0, 0, 1, 0], atol=1e-4)
        if not is_axial or abs(offsets[0] - numbers(dataset, "ImagePositionPatient", 3, path)[2]) > _EVEN:
            raise InputError(
                f"{path} has frame offsets that start at neither 0 nor the z of its first axial frame, so its place "
                "is uncertain; export it again."
            )
    return offsets - offsets[0]


def _add_ancestry(dataset: pydicom.Dataset, ancestry: Ancestry) -> None:
    """The doses that it was made from, and the part of the treatment that it stands for."""
    assert ancestry.scope
    originals = [each.header for each in ancestry.originals if each]
    dataset.DoseSummationType = ancestry.scope.kind or "PLAN"
    dataset.update(ancestry.scope.references)
    corrections = (np.atleast_1d(each.get("TissueHeterogeneityCorrection") or []).tolist() for each in originals)
    if used := [*dict.fromkeys(word for words in corrections for word in words)]:
        dataset.TissueHeterogeneityCorrection = used
    if ancestry.weights:
        dataset.DerivationCodeSequence = [code("121370", "Composed from prior doses")]
        dataset.DerivationDescription = f"{ancestry.comment}. {ancestry.weights}"[:1024]
    dataset.ReferencedInstanceSequence = [
        item(
            ReferencedSOPClassUID=pydicom.uid.RTDoseStorage,
            ReferencedSOPInstanceUID=instance,
            PurposeOfReferenceCodeSequence=[code("121372", "Source dose for composing current dose")],
        )
        for instance in dict.fromkeys(each.get("SOPInstanceUID") for each in originals)
    ]
