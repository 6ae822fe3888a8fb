"""What every DICOM object that we write has in common."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import uid
from pydicom.valuerep import format_number_as_ds

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.volume import Source
from ..._version import __version__
from ..dicom import find_series, read_headers
from ..dicom.instances import opened
from ..dicom.series import normal_of
from .reading import numbers

PROGRAM = "DensityMatching"
_IMPLEMENTATION = uid.UID("2.25.190814325719446286354102973568431170393")
_ALWAYS = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PositionReferenceIndicator"),
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
)
_CHARACTER_SET = 0x00080005
_IF_PRESENT = ("IssuerOfPatientID", "StudyDescription")


@dataclass(frozen=True, eq=False)
class DicomScan:
    """The headers by which a new object refers to a scan."""

    header: pydicom.Dataset  # of its first image
    images: tuple[tuple[str, int | None], ...]  # for each slice: its instance and, if that has several, its frame
    positions: tuple[tuple[float, ...], ...]
    normal: tuple[float, ...]

    @classmethod
    def read(cls, source: Source) -> "DicomScan":
        """`source` needs the series' UID and a path: its folder, its zip or one of its files."""
        header = read_headers(source)[0]
        for keyword in ("FrameOfReferenceUID", "StudyInstanceUID", "SOPClassUID", "SOPInstanceUID"):
            if not header.get(keyword):
                raise InputError(f"{source.name} has no {keyword}, so nothing can refer to it; export the scan again.")
        slices = find_series(source.path or "", source.series_uid).slices
        has_frames = "PerFrameFunctionalGroupsSequence" in header
        images = tuple((each.sop_uid, each.frame + 1 if has_frames else None) for each in slices)
        return cls(header, images, tuple(each.position for each in slices), tuple(normal_of(slices[0])))

    def references(self, images: Iterable[tuple[str, int | None]] | None = None, *, frames: bool = True) -> list[Any]:
        """Sequence items for some of its images, or all."""
        numbers = defaultdict(list)
        for instance, frame in self.images if images is None else images:
            numbers[instance].append(frame)
        return [
            item(
                ReferencedSOPClassUID=self.header.SOPClassUID,
                ReferencedSOPInstanceUID=instance,
                **({"ReferencedFrameNumber": sorted(own)} if frames and None not in own else {}),  # type: ignore[type-var]
            )
            for instance, own in numbers.items()
        ]


def item(**values: Any) -> pydicom.Dataset:
    dataset = pydicom.Dataset()
    with opened():  # values copied from a scan need not keep to the standard
        for keyword, value in values.items():
            setattr(dataset, keyword, value)
    return dataset


def copied(dataset: pydicom.Dataset) -> pydicom.Dataset:
    """Without private tags and values that do not parse. Its text is decoded, so any file can take it."""
    copy = pydicom.Dataset()
    with opened():
        for tag in (tag for tag in list(dataset.keys()) if not tag.is_private and tag != _CHARACTER_SET):
            with suppress(ValueError, TypeError):
                keyword = pydicom.datadict.keyword_for_tag(tag)
                if keyword and pydicom.datadict.dictionary_VR(tag) == "DS":  # perhaps with a decimal comma
                    copy.add_new(tag, "DS", decimals(numbers(dataset, keyword, None, "")))
                    continue
                element = dataset[tag]
                value = [copied(each) for each in element.value] if element.VR == "SQ" else element.value
                copy.add_new(tag, element.VR, str(value) if element.VR == "PN" else value)
    return copy


def code(value: str, meaning: str) -> pydicom.Dataset:
    return item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)


def new_uid() -> uid.UID:
    return uid.generate_uid(prefix=None)


def decimals(values: Any) -> list[str]:
    """Within the 16 characters of a decimal string."""
    return [format_number_as_ds(round(value, 10) + 0.0) for value in np.asarray(values, dtype=float).ravel().tolist()]


def placement(grid: Grid) -> pydicom.Dataset:
    return item(ImagePositionPatient=decimals(grid.origin), ImageOrientationPatient=decimals(grid.axes[:0:-1]))


def new_object(sop_class: str, modality: str, description: str, like: pydicom.Dataset) -> pydicom.Dataset:
    """The first instance of a new series, for the patient, the study and the frame of reference of `like`."""
    now = datetime.now()
    with opened():
        copied = {keyword: str(like.get(keyword) or "") for keyword in _ALWAYS}
        copied |= {keyword: str(like.get(keyword)) for keyword in _IF_PRESENT if like.get(keyword)}
    return item(
        **copied,
        FrameOfReferenceUID=like.get("FrameOfReferenceUID"),
        SOPClassUID=sop_class,
        SOPInstanceUID=new_uid(),
        InstanceCreationDate=f"{now:%Y%m%d}",
        InstanceCreationTime=f"{now:%H%M%S}",
        InstanceNumber=1,
        Modality=modality,
        SeriesInstanceUID=new_uid(),
        SeriesNumber=1000,
        SeriesDate=f"{now:%Y%m%d}",
        SeriesTime=f"{now:%H%M%S}",
        SeriesDescription=description,
        Manufacturer=PROGRAM,
        ManufacturerModelName=PROGRAM,
        DeviceSerialNumber="0",
        SoftwareVersions=__version__,
    )


def add_index(dataset: pydicom.Dataset, scans: Sequence[DicomScan]) -> None:
    """The Common Instance Reference module: each image referred to, by study and series."""
    studies: dict[str, dict[str, dict[str, Any]]] = defaultdict(lambda: defaultdict(dict))
    for scan in scans:
        listed = studies[scan.header.StudyInstanceUID][scan.header.SeriesInstanceUID]
        listed.update({each.ReferencedSOPInstanceUID: each for each in scan.references(frames=False)})
    others = []
    for study, by_series in studies.items():
        series = [
            item(SeriesInstanceUID=key, ReferencedInstanceSequence=[*own.values()]) for key, own in by_series.items()
        ]
        if study == dataset.StudyInstanceUID:
            dataset.ReferencedSeriesSequence = series
        else:
            others.append(item(StudyInstanceUID=study, ReferencedSeriesSequence=series))
    if others:
        dataset.StudiesContainingOtherReferencedInstancesSequence = others


def save(dataset: pydicom.Dataset, path: Path) -> None:
    """With implicit VR, which every system reads and which sets no 64 kB limit on a contour."""
    text = "".join(
        str(each.value) for each in dataset.iterall() if each.VR in ("PN", "LO", "SH", "ST", "LT", "UC", "UT")
    )
    # Older planning systems do not know UTF-8, so it is declared only where it is needed.
    dataset.SpecificCharacterSet = "ISO_IR 100" if max(text) <= "\xff" else "ISO_IR 192"
    meta = dataset.file_meta = pydicom.dataset.FileMetaDataset()
    meta.FileMetaInformationGroupLength, meta.FileMetaInformationVersion = 0, b"\0\1"
    meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = dataset.SOPClassUID, dataset.SOPInstanceUID
    meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    meta.ImplementationClassUID, meta.ImplementationVersionName = _IMPLEMENTATION, PROGRAM
    dataset.preamble = bytes(128)
    with opened():
        if pydicom.__version__.startswith("2."):
            dataset.is_little_endian = dataset.is_implicit_VR = True
        dataset.save_as(path)
