"""Small DICOM scans whose values are a known linear function of position."""

import warnings

import numpy as np
import pydicom
from pydicom import uid

SHAPE = (10, 12)
SPACING = (2.0, 1.0)  # between rows, between columns
CORNER = np.array([-20.0, 10.0, -100.0])


def true_values(points):
    """Linear interpolation reproduces these exactly, and any swap or flip of axes changes them."""
    return (np.asarray(points) - CORNER) @ [3.0, 7.0, 20.0] - 900


def dataset_of(**values):
    dataset = pydicom.Dataset()
    for keyword, value in values.items():
        setattr(dataset, keyword, value)
    return dataset


def ct_slices(heights=range(0, 24, 3), orientation=(1, 0, 0, 0, 1, 0), offset=0, **tags):
    """One dataset for each height above the corner. `offset` is added to every value."""
    along, down = np.reshape(orientation, (2, 3))
    rows, columns = np.indices(SHAPE)[..., None]
    series_uid, slices = uid.generate_uid(), []
    for number, height in enumerate(heights, 1):
        position = CORNER + np.array([0, 0, height])
        values = true_values(position + rows * SPACING[0] * down + columns * SPACING[1] * along) + offset
        header = {
            "SOPClassUID": uid.CTImageStorage,
            "SOPInstanceUID": uid.generate_uid(),
            "SeriesInstanceUID": series_uid,
            "FrameOfReferenceUID": "2.25.7",
            "Modality": "CT",
            "InstanceNumber": number,
            "ImagePositionPatient": [f"{value:.4f}" for value in position],
            "ImageOrientationPatient": [f"{value:.6f}" for value in orientation],
            "PixelSpacing": list(SPACING),
            "SliceThickness": 1.25,
            "Rows": SHAPE[0],
            "Columns": SHAPE[1],
            "SamplesPerPixel": 1,
            "PhotometricInterpretation": "MONOCHROME2",
            "BitsAllocated": 16,
            "BitsStored": 16,
            "HighBit": 15,
            "PixelRepresentation": 1,
            "RescaleSlope": 1,
            "RescaleIntercept": -1024,
            "PixelData": np.rint(values + 1024).astype("<i2").tobytes(),
        }
        slices.append(dataset_of(**{**header, **tags}))
    return slices


def stored_in(dataset):
    return np.frombuffer(dataset.PixelData, "<i2").reshape(SHAPE).copy()


def enhanced(slices):
    """The slices as the frames of one Enhanced CT instance."""
    moved = ("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "RescaleSlope", "RescaleIntercept")
    moved += ("TemporalPositionIndex", "PixelData", "SOPClassUID")
    whole = dataset_of(**{each.keyword: each.value for each in slices[0] if each.keyword not in moved})
    whole.SOPClassUID, whole.NumberOfFrames = uid.EnhancedCTImageStorage, len(slices)
    whole.PixelData = b"".join(each.PixelData for each in slices)
    whole.SharedFunctionalGroupsSequence = [
        dataset_of(
            PlaneOrientationSequence=[dataset_of(ImageOrientationPatient=slices[0].ImageOrientationPatient)],
            PixelMeasuresSequence=[dataset_of(PixelSpacing=slices[0].PixelSpacing)],
        )
    ]
    whole.PerFrameFunctionalGroupsSequence = [
        dataset_of(
            PlanePositionSequence=[dataset_of(ImagePositionPatient=each.ImagePositionPatient)],
            FrameContentSequence=[dataset_of(TemporalPositionIndex=each.get("TemporalPositionIndex", 1))],
            PixelValueTransformationSequence=[
                dataset_of(RescaleSlope=each.RescaleSlope, RescaleIntercept=each.RescaleIntercept)
            ],
        )
        for each in slices
    ]
    return whole


def save(folder, datasets, syntax=uid.ExplicitVRLittleEndian):
    """Writes files without a suffix, under names that are in no useful order."""
    folder.mkdir(parents=True, exist_ok=True)
    first, paths = len(list(folder.iterdir())), []
    for index, dataset in enumerate(datasets, first):
        dataset.preamble = bytes(128)
        dataset.file_meta = pydicom.dataset.FileMetaDataset()
        dataset.file_meta.TransferSyntaxUID = syntax
        dataset.file_meta.FileMetaInformationGroupLength = 0
        paths.append(folder / f"IM{index * 37 % 101:03}")
        with warnings.catch_warnings(action="ignore"):
            dataset.is_little_endian, dataset.is_implicit_VR = True, syntax == uid.ImplicitVRLittleEndian
            dataset.save_as(paths[-1])
    return paths
