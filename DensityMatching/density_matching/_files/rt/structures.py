"""RTSTRUCT."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pydicom
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.segmentation import GREY, Segment, Segmentation, Structure, listing
from .descriptions import described, of_observations
from .outlines import keyholed, outlines
from .reading import Anchor, dicom_object, numbers
from .writing import PROGRAM, DicomScan, item, new_object, save

_EXCLUSIVE = "CLOSEDPLANAR_XOR"
_CLOSED = ("CLOSED_PLANAR", _EXCLUSIVE, "INTERPOLATED_PLANAR")  # the last is not in the standard
_FARTHEST = 1e4  # mm from the origin
_STUDY = "1.2.840.10008.3.1.2.3.1"  # the class by which structure sets refer to a study


@dataclass(frozen=True, eq=False)
class RtStructures:
    structures: tuple[Structure, ...]
    anchor: Anchor
    notes: tuple[tuple[str, str], ...]  # each with the name of the structure that it is about

    @property
    def segments(self) -> tuple[Segment, ...]:
        return tuple(each.segment for each in self.structures)


def read_structures(path: Path) -> RtStructures:
    """A structure without contours is kept, empty. Points and open lines enclose nothing, and are left out."""
    with dicom_object(path) as dataset:
        regions = dataset.get("StructureSetROISequence")
        if not regions:
            raise InputError(f"{path} holds no structure; export it again.")
        if len({int(region.ROINumber) for region in regions}) < len(regions):
            raise InputError(f"{path} gives two structures one number, so their contours are mixed; export it again.")
        drawings = _by_structure(dataset.ROIContourSequence)
        observations = _by_structure(dataset.get("RTROIObservationsSequence") or [])
        structures, notes = [], []
        for region in regions:
            number = int(region.ROINumber)
            name = str(region.get("ROIName") or f"ROI {number}")
            items = [each for drawing in drawings[number] for each in drawing.get("ContourSequence") or []]
            items = [each for each in items if each.get("NumberOfContourPoints") != 0]
            closed = [each for each in items if each.ContourGeometricType in _CLOSED]
            if len(closed) < len(items):
                notes.append((name, f'{path}: left out the points or open lines of "{name}".'))
            if closed or not items:
                role = next(filter(None, (each.get("RTROIInterpretedType") for each in observations[number])), "")
                facts = of_observations(region, observations[number])
                segment = Segment(name, colour=_colour(drawings[number]), role=str(role), dicom=facts)
                polygons = tuple(each for each in (_polygon(contour, path) for contour in closed) if len(each) > 2)
                is_exclusive = any(each.ContourGeometricType == _EXCLUSIVE for each in closed)
                structures.append(Structure(segment, polygons, is_exclusive))
        return RtStructures(tuple(structures), _anchor(dataset, path), tuple(notes))


def write_structures(segmentation: Segmentation, scan: DicomScan, path: Path) -> list[str]:
    """Contours on the slices of `scan`, each from the nearest slice of the segmentation. Returns warnings.

    Holes are keyholes, which mean the same to a reader that unites the contours of a slice and to one that does not.
    """
    grid, frame, notes, lost = segmentation.grid, scan.header.FrameOfReferenceUID, list[str](), []
    slices = _slices_in(grid, scan, path)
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
    descriptions = described(segmentation.segments, notes)
    for number, (segment, (region, observation)) in enumerate(zip(segmentation.segments, descriptions, strict=True), 1):
        region.update(
            item(
                ROINumber=number,
                ReferencedFrameOfReferenceUID=frame,
                ROIGenerationAlgorithm="AUTOMATIC",
                ROIGenerationDescription=f"Deformed by {PROGRAM}",
            )
        )
        observation.update(item(ObservationNumber=number, ReferencedROINumber=number))
        drawing = item(ReferencedROINumber=number, ROIDisplayColor=[round(255 * value) for value in segment.colour])
        mask = segmentation.mask(segment).array
        if contours := [
            _contour(grid.to_points(np.insert(outline, 0, level, axis=1)), scan.references([image]))
            for level, image in slices
            for outline in keyholed(outlines(mask[round(level)]))
        ]:
            drawing.ContourSequence = contours
        elif mask.any():
            lost.append(segment.name)
        dataset.StructureSetROISequence.append(region)
        dataset.RTROIObservationsSequence.append(observation)
        dataset.ROIContourSequence.append(drawing)
    save(dataset, path)
    if lost:
        notes.append(f"No slice of the scan passes through {listing(lost)}, so the RTSTRUCT has no contour for it.")
    return notes


def _slices_in(grid: Grid, scan: DicomScan, path: Path) -> list[tuple[float, tuple[str, int | None]]]:
    """Each slice of the scan that passes through the grid: its index there, which need not be whole, and its image."""
    if np.linalg.norm(np.cross(grid.axes[0], scan.normal)) > 1e-3:
        raise InputError(
            f"{path.name} cannot be written, as contours must lie on the scan's own slices, and those of the grid are "
            "at an angle to them; leave out --grid, or end the name in .seg.nrrd."
        )
    levels = grid.to_indices(scan.positions)[:, 0].tolist()
    once = {round(level, 2): (level, image) for level, image in zip(levels, scan.images, strict=True)}
    return [(level, image) for level, image in once.values() if 0 <= round(level) < grid.shape[0]]


def _by_structure(items: Iterable[pydicom.Dataset]) -> dict[int, list[pydicom.Dataset]]:
    found = defaultdict(list)
    for each in items:
        if each.get("ReferencedROINumber") is not None:
            found[int(each.ReferencedROINumber)].append(each)
    return found


def _contour(points: NDArray[np.float64], images: list[pydicom.Dataset]) -> pydicom.Dataset:
    return item(
        ContourImageSequence=images,
        ContourGeometricType="CLOSED_PLANAR",
        NumberOfContourPoints=len(points),
        ContourData=[f"{value:.4f}" for value in points.ravel().tolist()],
    )


def _polygon(contour: pydicom.Dataset, path: Path) -> NDArray[np.float64]:
    count = contour.get("NumberOfContourPoints")
    points = numbers(contour, "ContourData", count and 3 * int(count), path).reshape(-1, 3)
    if np.abs(points).max() > _FARTHEST:
        raise InputError(f"{path} has a contour more than {_FARTHEST / 1000:g} m from the origin; export it again.")
    return points


def _colour(drawings: list[pydicom.Dataset]) -> tuple[float, float, float]:
    try:
        red, green, blue = np.clip(numbers(drawings[0], "ROIDisplayColor", 3, "") / 255, 0, 1).tolist()
    except (InputError, IndexError):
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
