"""DICOM SEG: binary, fractional and label map."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from scipy import ndimage

from ..._values.errors import InputError
from ..._values.grid import Grid, Triple
from ..._values.segmentation import GREY, Segment
from ..access import damaged
from ..dicom.pixels import stored_frames
from ..geometry import check_spacing, grid_from_steps
from ..limits import check_voxel_count
from .descriptions import of_seg_item
from .reading import Anchor, dicom_object, numbers

_SAME_GEOMETRY = 1e-3  # of direction cosines, and in mm of pixel spacing
_WHITE = np.array([0.95047, 1.0, 1.08883])  # D65, which dcmqi and highdicom take CIELab to refer to
_XYZ_TO_RGB = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


@dataclass(frozen=True, eq=False)
class Patch:
    """The box around one segment's pixels in one frame."""

    label: int
    frame: int
    corner: tuple[int, int]  # row and column
    mask: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Seg:
    """Frames come in any order, and most programs leave out the empty ones."""

    segments: tuple[Segment, ...]  # a segment's label is its number
    patches: tuple[Patch, ...]
    plane: Grid  # the first frame
    positions: NDArray[np.float64]  # of each frame's first pixel
    spacing: float | None  # between frames, as stated
    thickness: float | None
    anchor: Anchor
    notes: tuple[str, ...]


def read_seg(path: Path) -> Seg:
    with dicom_object(path) as dataset:
        if "SurfaceSequence" in dataset:
            raise InputError(f"{path} holds surfaces, not voxels; export it as a voxel segmentation or an RTSTRUCT.")
        kind = str(dataset.get("SegmentationType") or "BINARY").upper()
        if kind not in ("BINARY", "FRACTIONAL", "LABELMAP"):
            raise InputError(f"{path} is a segmentation of the type {kind}, which cannot be read; export it as BINARY.")
        groups = dataset.get("PerFrameFunctionalGroupsSequence") or [pydicom.Dataset()]
        if "PixelData" not in dataset:
            raise damaged(path)
        if len(groups) != int(dataset.get("NumberOfFrames") or 1):
            raise InputError(
                f"{path} has {dataset.NumberOfFrames} frames but not a position for each; export it again."
            )
        frames = [_Frame(dataset, group, path) for group in groups]
        positions = np.array([frame.numbers("PlanePositionSequence", "ImagePositionPatient", 3) for frame in frames])
        background = {0, dataset.get("PixelPaddingValue")} if kind == "LABELMAP" else set()
        segments = [_segment(each) for each in dataset.SegmentSequence if int(each.SegmentNumber) not in background]
        labels, notes = {each.label for each in segments}, list[str]()
        if len(labels) < len(segments) or min(labels, default=0) < 1:
            raise InputError(f"{path} has no segments, or numbers them wrongly; export it again.")
        if kind == "LABELMAP":
            patches = [each for each in _of_label_map(dataset, len(frames), path) if each.label not in background]
        else:
            patches = _of_masks(dataset, [frame.label(labels) for frame in frames], kind == "FRACTIONAL", path, notes)
        if strays := {each.label for each in patches} - labels:
            raise InputError(f"{path} has voxels of segment {min(strays)}, which it does not list; export it again.")
        series = (each.get("SeriesInstanceUID") for each in dataset.get("ReferencedSeriesSequence") or [])
        return Seg(
            tuple(segments),
            tuple(patches),
            _plane(dataset, frames, positions[0], path),
            positions,
            frames[0].length("SpacingBetweenSlices"),
            frames[0].length("SliceThickness"),
            Anchor(str(dataset.get("FrameOfReferenceUID") or "") or None, frozenset(map(str, filter(None, series)))),
            tuple(notes),
        )


class _Frame:
    """Each value may be the frame's own, shared by all frames or, against the standard, at the top of the file."""

    def __init__(self, dataset: pydicom.Dataset, group: pydicom.Dataset, path: Path) -> None:
        self._dataset, self._path = dataset, path
        self._groups = [group, *(dataset.get("SharedFunctionalGroupsSequence") or [])]

    def numbers(self, sequence: str, keyword: str, count: int) -> NDArray[np.float64]:
        items = (each for group in self._groups for each in group.get(sequence) or [] if keyword in each)
        return numbers(next(items, self._dataset), keyword, count, self._path)

    def length(self, keyword: str) -> float | None:
        try:
            return abs(float(self.numbers("PixelMeasuresSequence", keyword, 1)[0])) or None
        except InputError:
            return None

    def label(self, labels: set[int]) -> int:
        if len(labels) == 1 and not any(group.get("SegmentIdentificationSequence") for group in self._groups):
            return min(labels)
        return int(self.numbers("SegmentIdentificationSequence", "ReferencedSegmentNumber", 1)[0])


def _plane(dataset: pydicom.Dataset, frames: list[_Frame], origin: NDArray[np.float64], path: Path) -> Grid:
    turns = np.array([frame.numbers("PlaneOrientationSequence", "ImageOrientationPatient", 6) for frame in frames])
    pixels = np.array([frame.numbers("PixelMeasuresSequence", "PixelSpacing", 2) for frame in frames])
    if max(np.ptp(turns, axis=0).max(), np.ptp(pixels, axis=0).max()) > _SAME_GEOMETRY:
        raise InputError(
            f"{path} has frames that differ in orientation or pixel spacing; export it on one scan's grid."
        )
    check_spacing(pixels[0, ::-1].tolist(), str(path))
    along, down = turns[0].reshape(2, 3)
    steps = [along * pixels[0, 1], down * pixels[0, 0], np.cross(along, down)]
    return grid_from_steps([int(dataset.Columns), int(dataset.Rows), 1], steps, origin, str(path))


def _of_masks(
    dataset: pydicom.Dataset, labels: list[int], is_fractional: bool, path: Path, notes: list[str]
) -> list[Patch]:
    """`labels` has each frame's segment."""
    boxes = [
        (index, box, values[box].copy())
        for index, values in _stored(dataset, len(labels), path)
        for box in ndimage.find_objects((values > 0).view(np.uint8))
    ]
    least = 1.0
    if is_fractional:
        full = int(dataset.get("MaximumFractionalValue") or 255)
        if full > 1 and max((values.max() for _, _, values in boxes), default=0) == 1:
            notes.append(f"{path} is fractional out of {full}, but holds only 0 and 1; 1 was taken as inside.")
        elif any(np.any((values > 0) & (values < full)) for _, _, values in boxes):
            least = full / 2
            what = str(dataset.get("SegmentationFractionalType") or "fraction").lower()
            notes.append(f"{path} is fractional; a voxel was taken as inside where its {what} is at least one half.")
    return [Patch(labels[index], index, (box[0].start, box[1].start), values >= least) for index, box, values in boxes]


def _of_label_map(dataset: pydicom.Dataset, count: int, path: Path) -> Iterator[Patch]:
    for index, values in _stored(dataset, count, path):
        for label, box in enumerate(ndimage.find_objects(values), 1):
            if box:
                yield Patch(label, index, (box[0].start, box[1].start), values[box] == label)


def _stored(dataset: pydicom.Dataset, count: int, path: Path) -> Iterator[tuple[int, NDArray[Any]]]:
    shape = (int(dataset.Rows), int(dataset.Columns))
    check_voxel_count(shape, str(path))
    if dataset.BitsAllocated != 1:
        yield from stored_frames(dataset, set(range(count)), str(path))
        return
    if dataset["PixelData"].is_undefined_length:
        raise InputError(f"{path} has compressed frames of single bits, which cannot be read; export it uncompressed.")
    data, size = np.frombuffer(dataset.PixelData, np.uint8), shape[0] * shape[1]
    packed, padded = -(-count * size // 8), count * -(-size // 8)
    if len(data) < packed:
        raise damaged(path)
    # Frames follow each other bit by bit (PS3.5 8.1.1), but some programs start each on a new byte.
    stride = 8 * padded // count if padded + 1 >= len(data) >= padded and len(data) > packed + packed % 2 else size
    for index in range(count):
        start, skipped = divmod(index * stride, 8)
        bits = np.unpackbits(data[start : start + size // 8 + 2], bitorder="little")
        yield index, bits[skipped : skipped + size].reshape(shape)


def _segment(item: pydicom.Dataset) -> Segment:
    number = int(item.SegmentNumber)
    name = str(item.get("SegmentLabel") or item.get("SegmentDescription") or f"Segment {number}")
    return Segment(name, label=number, colour=_colour(item), dicom=of_seg_item(item))


def _colour(item: pydicom.Dataset) -> Triple:
    try:
        scaled = numbers(item, "RecommendedDisplayCIELabValue", 3, "") / 65535
    except InputError:
        return GREY
    lightness, green_red, blue_yellow = scaled * (100, 255, 255) - (0, 128, 128)
    roots = (lightness + 16) / 116 + np.array([green_red / 500, 0, -blue_yellow / 200])
    xyz = _WHITE * np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
    linear = np.clip(_XYZ_TO_RGB @ xyz, 0, 1)
    red, green, blue = np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear).tolist()
    return red, green, blue
