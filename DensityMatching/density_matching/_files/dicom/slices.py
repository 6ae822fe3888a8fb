"""What a DICOM header says of each slice that it holds, for classic and enhanced multi-frame images alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pydicom
from pydicom.multival import MultiValue

from ..._values.errors import InputError
from .instances import Instance

# Tags that can tell apart the scans within one series, the most telling first.
PHASE_TAGS = (
    "NominalPercentageOfRespiratoryPhase",
    "NominalPercentageOfCardiacPhase",
    "TemporalPositionIdentifier",
    "TemporalPositionIndex",
    "SeriesDescription",
    "StackID",
    "EchoNumbers",
    "AcquisitionNumber",
)
# These also change from slice to slice within one scan, so they count only where positions repeat.
WEAK_PHASE_TAGS = (
    "ImageComments",
    "FrameComments",
    "TriggerTime",
    "NominalRespiratoryTriggerDelayTime",
    "FrameReferenceTime",
    "ImageType",
    "ConvolutionKernel",
    "AcquisitionTime",
    "ContentTime",
)
_FUNCTIONAL_GROUPS = (
    "PlanePositionSequence",
    "PlaneOrientationSequence",
    "PixelMeasuresSequence",
    "PixelValueTransformationSequence",
    "FrameContentSequence",
    "RespiratorySynchronizationSequence",
    "CardiacSynchronizationSequence",
)
_NOT_SCANS = {"RTDOSE", "RTIMAGE", "RTSTRUCT", "RTPLAN", "SEG", "REG", "SR", "PR", "KO"}


@dataclass(frozen=True, eq=False)
class Slice:
    instance: Instance
    frame: int  # within the instance, from 0
    sop_uid: str
    number: float | None  # InstanceNumber
    series_uid: str
    series_number: float | None
    modality: str
    frame_of_reference_uid: str
    shape: tuple[int, int]  # rows, columns
    spacing: tuple[float, ...]  # between rows, between columns
    orientation: tuple[float, ...]  # the direction along a row, then down a column
    position: tuple[float, ...]
    slope: float
    intercept: float
    padding: tuple[float, float] | None  # stored values, both ends included
    is_scout: bool
    is_lossy: bool
    tags: Mapping[str, str]  # those of the phase tags that it has


def why_not_a_scan(dataset: pydicom.Dataset) -> str | None:
    """What kind of object this is, if it is not part of a scan."""
    modality = _text(_value([dataset], "Modality"))
    if modality in _NOT_SCANS:
        return f"a DICOM {modality} object"
    sop_class = str(_value([dataset, dataset.file_meta], "SOPClassUID", "MediaStorageSOPClassUID") or "")
    if "Rows" not in dataset and "Image Storage" not in pydicom.uid.UID(sop_class).name:
        return "a DICOM object without an image"
    if _value([dataset], "SamplesPerPixel") not in (None, 1):
        return "a colour picture"
    placed = "ImagePositionPatient" in dataset or "PerFrameFunctionalGroupsSequence" in dataset
    if not placed and pydicom.uid.UID(sop_class).name not in ("CT Image Storage", "MR Image Storage"):
        return "a picture with no position in the patient"
    return None


def slices_in(dataset: pydicom.Dataset, instance: Instance) -> list[Slice]:
    """Raises `InputError` if the geometry or the rescale values are missing or do not parse."""
    try:
        count = int(dataset.get("NumberOfFrames") or 1)
        per_frame = dataset.get("PerFrameFunctionalGroupsSequence") or [pydicom.Dataset()]
        if count != len(per_frame):
            raise InputError(f"{instance} has {count} frames but not a position for each; export it again.")
        shared = [*(item for group in dataset.get("SharedFunctionalGroupsSequence") or [] for item in _items(group))]
        return [_slice([*_items(group), *shared, dataset], instance, frame) for frame, group in enumerate(per_frame)]
    except InputError:
        raise
    except Exception as error:  # pydicom parses a value when it is first used
        raise InputError(f"{instance} has a damaged header; export it again.") from error


def _items(group: pydicom.Dataset) -> list[pydicom.Dataset]:
    return [items[0] for keyword in _FUNCTIONAL_GROUPS if (items := group.get(keyword))]


def _slice(places: list[pydicom.Dataset], instance: Instance, frame: int) -> Slice:
    def numbers(keyword: str, count: int, default: float | None = None) -> tuple[float, ...]:
        if default is not None and not any(keyword in place and not place[keyword].is_empty for place in places):
            return (default,)
        values = _numbers(_value(places, keyword))
        if len(values) != count:
            raise InputError(f"{instance} has no valid {keyword}; export it again.")
        return values

    def text(keyword: str) -> str:
        return _text(_value(places, keyword))

    if "ModalityLUTSequence" in places[-1]:
        raise InputError(f"{instance} maps its values through a table; export it with a rescale slope and intercept.")
    return Slice(
        instance,
        frame,
        sop_uid=text("SOPInstanceUID"),
        number=next(iter(_numbers(_value(places, "InstanceNumber"))), None),
        series_uid=text("SeriesInstanceUID"),
        series_number=next(iter(_numbers(_value(places, "SeriesNumber"))), None),
        modality=text("Modality"),
        frame_of_reference_uid=text("FrameOfReferenceUID"),
        shape=(int(numbers("Rows", 1)[0]), int(numbers("Columns", 1)[0])),
        spacing=numbers("PixelSpacing", 2),
        orientation=numbers("ImageOrientationPatient", 6),
        position=numbers("ImagePositionPatient", 3),
        slope=numbers("RescaleSlope", 1, 1.0)[0] or 1.0,
        intercept=numbers("RescaleIntercept", 1, 0.0)[0],
        padding=_padding(places[-1]),
        is_scout="LOCALIZER" in text("ImageType").upper(),
        is_lossy=text("LossyImageCompression") == "01",
        tags={keyword: value for keyword in PHASE_TAGS + WEAK_PHASE_TAGS if (value := text(keyword))},
    )


def _padding(dataset: pydicom.Dataset) -> tuple[float, float] | None:
    ends = [_value([dataset], keyword) for keyword in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    ends = [int.from_bytes(end[:2], "little") if isinstance(end, bytes) else end for end in ends]
    # Writers often give these tags the wrong sign: -2000 turns up as 63536.
    half = 2**15 if _value([dataset], "PixelRepresentation") == 1 else 0
    values = [(end + half) % 2**16 - half for end in ends if isinstance(end, int)]
    return (min(values), max(values)) if values else None


def _value(places: list[pydicom.Dataset], *keywords: str) -> Any:
    """The first value that is present and parses."""
    for place in places:
        for keyword in keywords:
            try:
                value = place.get(keyword)
            except Exception:
                continue
            if value is not None and value != "":
                return value
    return None


def _text(value: Any) -> str:
    if isinstance(value, MultiValue | list):
        return "\\".join(map(_text, value))
    if isinstance(value, float):
        return f"{value:.10g}"
    return "" if value is None else " ".join("".join(c if c.isprintable() else " " for c in str(value)).split())


def _numbers(value: Any) -> tuple[float, ...]:
    """Empty unless all are finite. Some programs write the decimal comma of their locale."""
    try:
        parts = value if isinstance(value, MultiValue | list) else [value]
        values = tuple(float(str(part).replace(",", ".")) for part in parts)
    except ValueError:
        return ()
    return values if np.isfinite(values).all() else ()
