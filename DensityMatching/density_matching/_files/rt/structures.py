"""RTSTRUCT."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.segmentation import GREY, Segment, Segmentation, Structure
from .outlines import outlines
from .reading import Anchor, dicom_object, numbers
from .writing import PROGRAM, DicomScan, item, new_object, save

_CLOSED = ("CLOSED_PLANAR", "CLOSEDPLANAR_XOR")
_FARTHEST = 1e4  # mm from the origin
_ON_SLICE = 0.05  # mm
_STUDY = "1.2.840.10008.3.1.2.3.1"  # the class by which structure sets refer to a study


@dataclass(frozen=True, eq=False)
class RtStructures:
    structures: tuple[Structure, ...]
    anchor: Anchor
    notes: tuple[str, ...]


def read_structures(path: Path) -> RtStructures:
    """A structure without contours is kept, empty. Points and open lines enclose nothing, and are left out."""
    with dicom_object(path) as dataset:
        regions = dataset.get("StructureSetROISequence")
        if not regions:
            raise InputError(f"{path} holds no structure; export it again.")
        drawn = {int(each.ReferencedROINumber): each for each in dataset.ROIContourSequence}
        roles = {
            each.get("ReferencedROINumber"): str(each.get("RTROIInterpretedType") or "")
            for each in dataset.get("RTROIObservationsSequence") or []
        }
        structures, notes = [], []
        for region in regions:
            number = int(region.ROINumber)
            name, drawing = str(region.get("ROIName") or f"ROI {number}"), drawn.get(number, pydicom.Dataset())
            items = drawing.get("ContourSequence") or []
            closed = [each for each in items if each.ContourGeometricType in _CLOSED]
            if len(closed) < len(items):
                notes.append(f'{path}: left out the points or open lines of "{name}".')
            if closed or not items:
                # A contour that is there twice would cancel itself.
                polygons = {each.tobytes(): each for each in (_polygon(contour, path) for contour in closed)}
                segment = Segment(name, colour=_colour(drawing), role=roles.get(number, ""))
                structures.append(Structure(segment, tuple(each for each in polygons.values() if len(each) > 2)))
        return RtStructures(tuple(structures), _anchor(dataset, path), tuple(notes))


def write_structures(segmentation: Segmentation, scan: DicomScan, path: Path) -> None:
    """Contours on the slices of `scan`, which must be those of the segmentation. A hole is a contour inside another."""
    grid, frame = segmentation.grid, scan.header.FrameOfReferenceUID
    levels = grid.to_indices(scan.positions)[:, 0]
    images = dict(zip(np.rint(levels).astype(int).tolist(), scan.images, strict=True))
    if (
        sorted(images) != [*range(grid.shape[0])]
        or np.abs(levels - np.rint(levels)).max() * grid.spacing[0] > _ON_SLICE
    ):
        raise InputError(
            f"{path.name} cannot be written, as contours must lie on the scan's own evenly spaced slices; "
            "end the name in .seg.nrrd instead."
        )
    dataset = new_object(pydicom.uid.RTStructureSetStorage, "RTSTRUCT", "Deformed structures", scan.header)
    series = item(SeriesInstanceUID=scan.header.SeriesInstanceUID, ContourImageSequence=scan.references())
    study = item(
        ReferencedSOPClassUID=_STUDY,
        ReferencedSOPInstanceUID=dataset.StudyInstanceUID,
        RTReferencedSeriesSequence=[series],
    )
    dataset.update(
        item(
            OperatorsName="",
            StructureSetLabel="Deformed",
            StructureSetDate=dataset.SeriesDate,
            StructureSetTime=dataset.SeriesTime,
            ApprovalStatus="UNAPPROVED",
            ReferencedFrameOfReferenceSequence=[item(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])],
            StructureSetROISequence=[],
            ROIContourSequence=[],
            RTROIObservationsSequence=[],
        )
    )
    for number, segment in enumerate(segmentation.segments, 1):
        dataset.StructureSetROISequence.append(
            item(
                ROINumber=number,
                ROIName="".join(c if c.isprintable() and c != "\\" else " " for c in segment.name)[:64],
                ReferencedFrameOfReferenceUID=frame,
                ROIGenerationAlgorithm="AUTOMATIC",
                ROIGenerationDescription=f"Deformed by {PROGRAM}",
            )
        )
        dataset.RTROIObservationsSequence.append(
            item(
                ObservationNumber=number,
                ReferencedROINumber=number,
                RTROIInterpretedType=segment.role,
                ROIInterpreter="",
            )
        )
        drawing = item(ReferencedROINumber=number, ROIDisplayColor=[round(255 * value) for value in segment.colour])
        if contours := [
            _contour(grid.to_points(np.insert(outline, 0, level, axis=1)), scan.references([images[level]]))
            for level, mask in enumerate(segmentation.mask(segment).array)
            for outline in outlines(mask)
        ]:
            drawing.ContourSequence = contours
        dataset.ROIContourSequence.append(drawing)
    save(dataset, path)


def _contour(points: NDArray[np.float64], images: list[pydicom.Dataset]) -> pydicom.Dataset:
    return item(
        ContourImageSequence=images,
        ContourGeometricType="CLOSED_PLANAR",
        NumberOfContourPoints=len(points),
        ContourData=[f"{value:.4f}" for value in points.ravel().tolist()],
    )


def _polygon(contour: pydicom.Dataset, path: Path) -> NDArray[np.float64]:
    points = numbers(contour, "ContourData", 3 * int(contour.NumberOfContourPoints), path).reshape(-1, 3)
    if np.abs(points).max() > _FARTHEST:
        raise InputError(f"{path} has a contour more than {_FARTHEST / 1000:g} m from the origin; export it again.")
    return points


def _colour(drawing: pydicom.Dataset) -> tuple[float, float, float]:
    try:
        red, green, blue = np.clip(numbers(drawing, "ROIDisplayColor", 3, "") / 255, 0, 1).tolist()
    except InputError:
        return GREY
    return red, green, blue


def _anchor(dataset: pydicom.Dataset, path: Path) -> Anchor:
    frames = {str(each.get("ReferencedFrameOfReferenceUID") or "") for each in dataset.StructureSetROISequence} - {""}
    if len(frames) > 1:
        raise InputError(f"{path} has structures in {len(frames)} frames of reference; export those of one scan.")
    frame = next(iter(frames), None)
    series = frozenset(
        str(series.SeriesInstanceUID)
        for each in dataset.get("ReferencedFrameOfReferenceSequence") or []
        if frame in (None, each.get("FrameOfReferenceUID"))
        for study in each.get("RTReferencedStudySequence") or []
        for series in study.get("RTReferencedSeriesSequence") or []
        if series.get("SeriesInstanceUID")
    )
    return Anchor(frame, series)
