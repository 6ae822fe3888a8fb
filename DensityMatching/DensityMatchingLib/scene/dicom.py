"""The DICOM files that a volume was loaded from."""

from typing import Any

import numpy as np
import slicer

from density_matching._host import InputError

from ..worker.exchange import Steps
from .geometry import matrix_from, steps_and_origin
from .placement import Placement, parents_of
from .reading import quoted, read_volume

INSTANCES = "DICOM.instanceUIDs"  # attribute that Slicer's DICOM reader sets, with one UID for each slice in turn


def origin_problem(volume: Any) -> str | None:
    if not (volume.GetAttribute(INSTANCES) or "").strip():
        return (
            f"{quoted(volume)} was not loaded from the DICOM database, so the object has no images to refer to; "
            "load both scans with the DICOM module and register those"
        )
    return None


def read_origin(volume: Any) -> Steps[dict[str, Any]]:
    """Its files, and where the corner pixels of each slice are seen now."""
    database = getattr(slicer, "dicomDatabase", None)  # the DICOM module adds it
    if database is None or not database.isOpen:
        raise InputError("Slicer's DICOM database is not open; open it in the DICOM module.")
    uids, files = volume.GetAttribute(INSTANCES).split(), []
    for uid in uids:
        files.append(database.fileForInstance(uid))
        if not files[-1]:
            raise InputError(f"The images of {quoted(volume)} are not in the DICOM database; import them again.")
        yield None
    grid = (yield from read_volume(volume)).grid
    slices, rows, columns = shape = volume.GetImageData().GetDimensions()[::-1]
    indices = np.array([[(k, j, i) for j in (0, rows - 1) for i in (0, columns - 1)] for k in range(slices)])
    steps, origin = steps_and_origin(matrix_from(volume.GetIJKToRASMatrix))
    corners = Placement(parents_of(volume)).to_world(indices @ steps + origin)
    return {"name": quoted(volume), "uids": uids, "files": files, "shape": shape, "corners": corners, "grid": grid}
