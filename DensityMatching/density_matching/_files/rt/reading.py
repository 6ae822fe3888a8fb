"""Opening one DICOM object, and finding what it says about the scan that it belongs to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.volume import Source
from ..access import damaged
from ..dicom.instances import Instance, holds_dicom, is_zip, opened
from ..geometry import grid_from_steps


@dataclass(frozen=True)
class Anchor:
    """What ties something to a scan. Either part may be unknown."""

    frame: str | None = None  # Frame of Reference UID
    series: frozenset[str] = frozenset()  # Series Instance UIDs

    @classmethod
    def of(cls, frame: str | None, series_key: str | None) -> "Anchor":
        return cls(frame or None, frozenset([series_key.partition("/")[0]] if series_key else []))

    @classmethod
    def of_source(cls, source: Source) -> "Anchor":
        return cls.of(source.frame_of_reference_uid, source.series_uid)


def modality_of(path: Path) -> str | None:
    """Of a single DICOM file. None for all else, folders and zips too."""
    if not holds_dicom(path) or path.is_dir() or is_zip(path):
        return None
    with dicom_object(path, pixels=False) as dataset:
        return str(dataset.get("Modality", ""))


@contextmanager
def dicom_object(path: Path, *, pixels: bool = True) -> Iterator[pydicom.Dataset]:
    """pydicom parses a value when it is first used, so what goes wrong inside the block is put down to the file."""
    with opened() as files:
        dataset = files.read(Instance(path), pixels=pixels)
        if dataset is None:
            raise InputError(f"{path} is not a DICOM file; export it again.")
        try:
            _check_whole(dataset, path)
            yield dataset
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise damaged(path) from error


def numbers(dataset: pydicom.Dataset, keyword: str, count: int | None, name: object) -> NDArray[np.float64]:
    """`count` finite values, or any number of them. Some programs write the decimal comma of their locale."""
    element: Any = dataset.get_item(keyword) if keyword in dataset else None
    try:
        if isinstance(element.value, bytes) and pydicom.datadict.dictionary_VR(keyword) == "DS":
            values = np.array(element.value.rstrip(b"\0 ").replace(b",", b".").split(b"\\"), dtype=np.float64)
        else:
            values = np.array(dataset[keyword].value, dtype=np.float64).ravel()
    except (AttributeError, ValueError, TypeError):
        values = np.array([np.nan])
    if count not in (None, len(values)) or not np.isfinite(values).all():
        raise InputError(f"{name} has no valid {keyword}; export it again.")
    return values


def placed_grid(dataset: pydicom.Dataset, size: list[int], spacing: list[float], name: object) -> Grid:
    """The grid at a dataset's position and orientation. Size and spacing run along a row, down a column and across."""
    along, down = numbers(dataset, "ImageOrientationPatient", 6, name).reshape(2, 3)
    steps = np.array([along, down, np.cross(along, down)]) * np.array(spacing)[:, None]
    return grid_from_steps(size, steps, numbers(dataset, "ImagePositionPatient", 3, name), str(name))


def series_of_images(dataset: pydicom.Dataset, images: Any) -> frozenset[str]:
    """The series in which an object's own index lists the images that a sequence of it refers to."""
    wanted = {item.get("ReferencedSOPInstanceUID") for item in images or []}
    studies = [dataset, *(dataset.get("StudiesContainingOtherReferencedInstancesSequence") or [])]
    return frozenset(
        str(series.SeriesInstanceUID)
        for study in studies
        for series in study.get("ReferencedSeriesSequence") or []
        if any(
            each.get("ReferencedSOPInstanceUID") in wanted for each in series.get("ReferencedInstanceSequence") or []
        )
    )


def _check_whole(dataset: pydicom.Dataset, path: Path) -> None:
    """pydicom takes a file that ends early for one with fewer contours."""
    for tag in list(dataset.keys())[-1:]:
        last: Any = dataset.get_item(tag)
        if isinstance(last.value, bytes) and len(last.value) < getattr(last, "length", 0) < 0xFFFFFFFF:
            raise damaged(path)
