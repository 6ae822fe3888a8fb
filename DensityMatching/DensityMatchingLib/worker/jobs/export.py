"""Writing a transform as a DICOM registration, once its volumes are shown to lie where their files say."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from density_matching._host import Deformation, InputError, Progress, ProgressCallback, Source
from density_matching._host.carrying import (
    DicomScan,
    Series,
    Slice,
    by_position,
    grid_from,
    list_series,
    staged_file,
    write_registration,
)

TOLERANCE = 0.11  # mm; some scanners give positions to one decimal
ADVICE = "load it from the DICOM database again, and register it as it is"


def export_dicom(
    progress: ProgressCallback, deformation: Deformation, scans: list[dict[str, Any]], path: Path, overwrite: bool
) -> list[str]:
    """`scans` are the fixed and the moving one, as `scene.dicom.read_origin` gives them. Returns warnings."""
    found = []
    for number, scan in enumerate(scans):
        progress(Progress(f"Reading the DICOM headers of {scan['name']}", 0.4 * number))
        series = _series_of(scan)
        _check_place(scan, series)
        found.append(DicomScan.read(Source(scan["name"], series.path, series_uid=series.key)))
    progress(Progress("Writing", 0.8))
    with staged_file(path, overwrite) as staged:
        warnings = write_registration(deformation, found[0], found[1], staged)
        progress(Progress("Writing", 1.0))  # the last chance to cancel
    return warnings


def _series_of(scan: dict[str, Any]) -> Series:
    files = [Path(file) for file in scan["files"]]
    if missing := next((file for file in files if not file.is_file()), None):
        raise InputError(f"{missing}, a file of {scan['name']}, has gone; import the series into the database again.")
    folders = {file.parent for file in files}
    listed = list_series(files[0] if len(folders) == 1 else os.path.commonpath(list(folders)))
    matches = [series for series in listed if set(scan["uids"]) <= {each.sop_uid for each in series.slices}]
    if len(matches) != 1:
        raise InputError(f"The DICOM images of {scan['name']} are not exactly one scan; load each phase by itself.")
    return matches[0]


def _check_place(scan: dict[str, Any], series: Series) -> None:
    """The object speaks of the files' coordinates, so the registration must have used those."""
    name, seen, slices = scan["name"], scan["corners"], [run[0] for run in by_position(series.slices)]
    if scan["shape"] != (len(slices), *slices[0].shape):
        raise InputError(f"{name} has been cropped or resampled since it was loaded; {ADVICE}.")
    if len(scan["uids"]) == len(slices):
        by_uid = {each.sop_uid: each for each in series.slices}
        orders = [[by_uid[uid] for uid in scan["uids"]]]
    else:  # the frames of one instance
        orders = [slices, slices[::-1]]
    distance = min(np.linalg.norm(seen - [_corners(each) for each in order], axis=-1).max() for order in orders)
    if not distance <= TOLERANCE:
        raise InputError(
            f"{name} lies up to {distance:.1f} mm from where its DICOM files put it, so it has been moved or "
            f"resampled since it was loaded; {ADVICE}."
        )
    if scan["registered"] and not grid_from(scan["registered"]).is_close_to(scan["grid"]):
        raise InputError(f"{name} was not where its DICOM files put it when it was registered; register again.")


def _corners(image: Slice) -> NDArray[np.float64]:
    """The centres of its corner pixels, row by row."""
    along, down = np.reshape(image.orientation, (2, 3))
    height, width = (np.array(image.shape) - 1) * image.spacing
    return np.array([image.position + v * down + h * along for v in (0, height) for h in (0, width)])
