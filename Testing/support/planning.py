"""Results whose map is known, and the DICOM objects of treatment planning, built without the engine's writers."""

import os
import shutil
import subprocess
import sysconfig

import numpy as np
import pytest
from pydicom import uid

from density_matching._api.result import Result
from density_matching._files.record import describe_volume
from density_matching._files.recorded import recorded_volume
from density_matching._files.volumes import read_volume
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.settings import Settings
from density_matching._values.volume import Volume
from support.dicom_scans import ct_slices, dataset_of, save

PATIENT = {"PatientName": "Test^Chest", "PatientID": "1", "StudyInstanceUID": "2.25.5", "StudyID": "1"}
PATIENT |= {"StudyDate": "20200101", "StudyTime": "120000"}


def deformation_of(move, grid):
    points = grid.points()
    return Deformation((move(points) - points).astype(np.float32), grid)


class KnownContents:
    def __init__(self, deformation, fixed, moving):
        self.deformation, self.scans = deformation, {"fixed": read_volume(fixed), "moving": read_volume(moving)}
        self.field = deformation
        inputs = {role: describe_volume(scan) for role, scan in self.scans.items()}
        notes = [note for scan in self.scans.values() for note in scan.source.notes]
        self.record = {"inputs": inputs, "warnings": notes, "settings": Settings().as_dict()}

    def extra(self, name):
        """A known map has no error."""
        return Volume(np.zeros((2, 2, 2)), Grid.of(2, 100, 0)) if name == "error_bound" else None

    def scan(self, role, given=None):
        return self.scans[role] if given is None else recorded_volume(self.record, None, role, given)


def known_result(deformation, fixed, moving):
    return Result(KnownContents(deformation, fixed, moving))


def save_ct(folder, volume, frame, without=(), **tags):
    """An axial volume as a series, `without` some of its slices."""
    slices = ct_slices(range(volume.grid.shape[0]), FrameOfReferenceUID=frame, **PATIENT | tags)
    for level, dataset in enumerate(slices):
        dataset.ImagePositionPatient = volume.grid.to_points([level, 0, 0]).tolist()
        dataset.PixelSpacing = list(volume.grid.spacing[1:])
        dataset.Rows, dataset.Columns = volume.grid.shape[1:]
        dataset.PixelData = (volume.array[level] + 1024).astype("<i2").tobytes()
    save(folder, [each for level, each in enumerate(slices) if level not in without])
    return folder


def rt_dose(
    dose_at, frame, offsets=range(0, 60, 4), corner=(-20.0, -30.0, -25.0), orientation=(1, 0, 0, 0, 1, 0), **tags
):
    """20 rows 3 mm apart and 24 columns 2 mm apart, holding `dose_at(points)`."""
    along, down = np.reshape(orientation, (2, 3))
    heights = np.array(offsets, dtype=float) - offsets[0]
    level, row, column = np.meshgrid(heights, np.arange(20), np.arange(24), indexing="ij")
    points = corner + np.stack([level, 3 * row, 2 * column], -1) @ [np.cross(along, down), down, along]
    plan = dataset_of(ReferencedSOPClassUID=uid.RTPlanStorage, ReferencedSOPInstanceUID="2.25.9")
    header = {
        **PATIENT,
        "SOPClassUID": uid.RTDoseStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "Modality": "RTDOSE",
        "FrameOfReferenceUID": frame,
        "ImagePositionPatient": list(corner),
        "ImageOrientationPatient": list(orientation),
        "PixelSpacing": [3, 2],
        "GridFrameOffsetVector": list(offsets),
        "NumberOfFrames": len(offsets),
        "Rows": 20,
        "Columns": 24,
        "SamplesPerPixel": 1,
        "BitsAllocated": 32,
        "BitsStored": 32,
        "HighBit": 31,
        "PixelRepresentation": 0,
        "DoseUnits": "GY",
        "DoseType": "PHYSICAL",
        "DoseSummationType": "PLAN",
        "ReferencedRTPlanSequence": [plan],
        "DoseGridScaling": "2e-8",
        "PixelData": np.rint(dose_at(points) / 2e-8).astype("<u4").tobytes(),
    }
    return dataset_of(**header | tags)


def sloping_dose(points):
    """Between 10 and 80 Gy, so that some stored values use all 32 bits."""
    return 45 + points @ [0.1, -0.2, 0.3]


def rectangle(x, y, z):
    return [[x[0], y[0], z], [x[1], y[0], z], [x[1], y[1], z], [x[0], y[1], z]]


def rt_structures(contours_by_name, frame, series=None, closed="CLOSED_PLANAR"):
    """A contour of one point is written as a POINT."""

    def contour(points):
        kind = "POINT" if len(points) == 1 else closed
        data = [f"{value:.4f}" for value in np.ravel(points)]
        return dataset_of(ContourGeometricType=kind, NumberOfContourPoints=len(points), ContourData=data)

    numbered = list(enumerate(contours_by_name.items(), 3))
    study = dataset_of(RTReferencedSeriesSequence=[dataset_of(SeriesInstanceUID=series)] if series else [])
    return dataset_of(
        **PATIENT,
        SpecificCharacterSet="ISO_IR 192",
        SOPClassUID=uid.RTStructureSetStorage,
        SOPInstanceUID=uid.generate_uid(),
        Modality="RTSTRUCT",
        ReferencedFrameOfReferenceSequence=[dataset_of(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])],
        StructureSetROISequence=[
            dataset_of(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for number, (name, _) in numbered
        ],
        ROIContourSequence=[
            dataset_of(ReferencedROINumber=number, ROIDisplayColor=[255, 0, 51], ContourSequence=[*map(contour, own)])
            for number, (_, own) in reversed(numbered)
        ],
    )


def dicom_seg(values_by_name, grid, frame, series=None, kind="BINARY", levels=None, measures=None, **tags):
    """Of an axial grid. Segments are numbered from 2, and their frames come from the top down.

    Without `levels`, empty frames are left out. `measures` replaces the true thickness and spacing.
    """
    numbered = dict(enumerate(values_by_name.values(), 2))
    if kind == "LABELMAP":
        numbered = {None: sum(number * values for number, values in numbered.items())}
    frames = [
        (number, level, values[level])
        for number, values in numbered.items()
        for level in reversed(np.flatnonzero(values.any(axis=(1, 2))) if levels is None else levels)
    ]
    pixels, bits = np.array([values for _, _, values in frames], dtype=np.uint8), 1 if kind == "BINARY" else 8
    stated = (
        dict.fromkeys(["SliceThickness", "SpacingBetweenSlices"], grid.spacing[0]) if measures is None else measures
    )
    header = {
        **PATIENT,
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": uid.SegmentationStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "Modality": "SEG",
        "SegmentationType": kind,
        "FrameOfReferenceUID": frame,
        "ReferencedSeriesSequence": [dataset_of(SeriesInstanceUID=series)] if series else [],
        "SegmentSequence": [dataset_of(SegmentNumber=n, SegmentLabel=name) for n, name in enumerate(values_by_name, 2)],
        "SharedFunctionalGroupsSequence": [
            dataset_of(
                PlaneOrientationSequence=[dataset_of(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
                PixelMeasuresSequence=[dataset_of(PixelSpacing=list(grid.spacing[1:]), **stated)],
            )
        ],
        "PerFrameFunctionalGroupsSequence": [
            dataset_of(
                PlanePositionSequence=[dataset_of(ImagePositionPatient=grid.to_points([level, 0, 0]).tolist())],
                SegmentIdentificationSequence=[dataset_of(ReferencedSegmentNumber=number)] if number else [],
            )
            for number, level, _ in frames
        ],
        "NumberOfFrames": len(frames),
        "Rows": grid.shape[1],
        "Columns": grid.shape[2],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": bits,
        "BitsStored": bits,
        "HighBit": bits - 1,
        "PixelRepresentation": 0,
        "PixelData": (np.packbits(pixels.ravel(), bitorder="little") if bits == 1 else pixels).tobytes(),
    }
    return dataset_of(**header | tags)


def still_result(scan):
    """Of a scan registered to itself."""
    return known_result(deformation_of(lambda points: points, Grid.of(2, 400, -200)), scan, scan)


def saved(folder, dataset):
    return save(folder, [dataset])[0]


def run_program(name, *arguments):
    """All that an external program prints. Without it a test is skipped, or fails in CI."""
    program = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))  # pip's, if not activated
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    done = subprocess.run(
        [program, *map(str, arguments)], capture_output=True, text=True, errors="replace", check=False
    )
    return done.stdout + done.stderr


def validator_errors(path, iod):
    printed = run_program("dciodvfy", path).splitlines()
    assert iod in printed
    return [line for line in printed if "Error" in line]
