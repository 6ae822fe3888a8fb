"""Decoding the stored values of DICOM frames.

pydicom needs further packages for the JPEG family, but SimpleITK brings GDCM. GDCM is handed one frame at a time in a
file that holds nothing else, so that it neither rescales nor meets private tags.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
import SimpleITK as sitk
from numpy.typing import NDArray
from pydicom import encaps, uid

from ..._values.errors import InputError
from ..access import damaged, scratch_folder, silenced

_LAYOUT = ("Rows", "Columns", "BitsAllocated", "BitsStored", "HighBit", "PixelRepresentation")
_END_OF_IMAGE = b"\xff\xd9"
# JPEG, JPEG-LS, JPEG 2000 and its high-throughput form.
_JPEG_FAMILY = {f"1.2.840.10008.1.2.4.{number}" for number in (50, 51, 57, 70, 80, 81, 90, 91, 201, 202, 203)}


def stored_frames(dataset: pydicom.Dataset, wanted: set[int], name: str) -> Iterator[tuple[int, NDArray[Any]]]:
    """The wanted frames with their indices, before any rescaling."""
    try:
        syntax = uid.UID(dataset.file_meta.get("TransferSyntaxUID") or uid.ImplicitVRLittleEndian)
        if syntax in _JPEG_FAMILY or syntax == uid.RLELossless:
            frames = _decompressed(dataset, syntax, wanted)
        elif syntax.is_transfer_syntax and not syntax.is_compressed:
            frames = ((index, _native(dataset, syntax, index)) for index in sorted(wanted))
        else:
            raise InputError(f"{name} is compressed as {syntax.name}, which cannot be read; export it uncompressed.")
        count = 0
        for index, frame in frames:
            count += 1
            yield index, _without_spare_bits(frame, dataset)
        if count < len(wanted):
            raise damaged(name)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # from pydicom, NumPy or GDCM
        raise damaged(name) from error


def _dtype(dataset: pydicom.Dataset) -> np.dtype[Any]:
    return np.dtype(f"{'i' if dataset.PixelRepresentation else 'u'}{dataset.BitsAllocated // 8}")


def _native(dataset: pydicom.Dataset, syntax: uid.UID, index: int) -> NDArray[Any]:
    dtype = _dtype(dataset).newbyteorder("<" if syntax.is_little_endian else ">")
    count = dataset.Rows * dataset.Columns
    frame = np.frombuffer(dataset.PixelData, dtype, count, index * count * dtype.itemsize)
    return frame.reshape(dataset.Rows, dataset.Columns)


def _decompressed(dataset: pydicom.Dataset, syntax: uid.UID, wanted: set[int]) -> Iterator[tuple[int, NDArray[Any]]]:
    count = int(dataset.get("NumberOfFrames") or 1)
    library: Any = encaps
    if hasattr(encaps, "generate_frames"):
        streams = library.generate_frames(dataset.PixelData, number_of_frames=count)
    else:  # pydicom 2
        streams = library.generate_pixel_data_frame(dataset.PixelData, count)
    with scratch_folder() as folder:
        for index, stream in enumerate(streams):
            if index in wanted:
                # The decoders would make up the rest of a frame that is cut short.
                if syntax in _JPEG_FAMILY and _END_OF_IMAGE not in stream.rstrip(b"\0")[-16:]:
                    raise EOFError
                yield index, _decode(stream, dataset, syntax, folder / "frame.dcm")


def _decode(stream: bytes, dataset: pydicom.Dataset, syntax: uid.UID, path: Path) -> NDArray[Any]:
    bare = pydicom.FileDataset(path, {}, preamble=bytes(128), file_meta=pydicom.dataset.FileMetaDataset())
    bare.file_meta.FileMetaInformationGroupLength = 0
    bare.file_meta.TransferSyntaxUID = syntax
    bare.SOPClassUID = bare.file_meta.MediaStorageSOPClassUID = uid.SecondaryCaptureImageStorage
    bare.SOPInstanceUID = bare.file_meta.MediaStorageSOPInstanceUID = uid.UID("2.25.1")
    bare.SamplesPerPixel, bare.PhotometricInterpretation = 1, "MONOCHROME2"
    for keyword in _LAYOUT:
        setattr(bare, keyword, dataset[keyword].value)
    bare.add(pydicom.DataElement("PixelData", "OB", encaps.encapsulate([stream]), is_undefined_length=True))
    bare.is_implicit_VR = False
    bare.save_as(path)
    with silenced() as printed:
        image = sitk.ReadImage(str(path), imageIO="GDCMImageIO")
    if b"Corrupt JPEG" in printed:
        raise EOFError
    return sitk.GetArrayFromImage(image).reshape(dataset.Rows, dataset.Columns).astype(_dtype(dataset))


def _without_spare_bits(frame: NDArray[Any], dataset: pydicom.Dataset) -> NDArray[Any]:
    """The bits above BitsStored may hold an overlay, or lack the sign."""
    spare = dataset.BitsAllocated - (dataset.get("BitsStored") or dataset.BitsAllocated)
    return (frame << spare) >> spare if spare > 0 else frame
