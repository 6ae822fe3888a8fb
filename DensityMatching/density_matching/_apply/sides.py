"""One of a result's two scans: what the record says of it and, only when needed, the scan itself."""

import os
import re
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._files.geometry import RESAMPLED
from .._files.record import grid_from
from .._files.recorded import as_registered, misplacement_warnings
from .._files.regions import Backdrop
from .._files.results import Contents, misplaced_in
from .._files.rt.dose import read_dose
from .._files.rt.reading import Anchor, modality_of
from .._files.rt.writing import DicomScan
from .._files.volumes import VolumeLike, read_volume
from .._register.intensity import calibrate
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.settings import Settings
from .._values.volume import Volume


class Side:
    """`given` is the scan, if it is no longer where the result says. `name` is how messages refer to it."""

    def __init__(self, contents: Contents, role: str, given: VolumeLike | None = None, name: str = "") -> None:
        self._contents, self._role, self._given = contents, role, given
        self._entry = entry = contents.record["inputs"][role]
        self.name = name or f"the {role} scan"
        self._advice = f"put back {name} as it was" if name else f"give the scan that was registered with --{role}"
        self.grid = grid_from(entry["grid"])
        self.anchor = Anchor.of(entry["frame_of_reference_uid"], entry["series_uid"])
        self.path: str | None = entry["path"]
        self._identity = (entry["sha256"], entry["series_uid"])  # a zip or a file can hold several phases
        self.landmarks_path: str | None = contents.record["inputs"].get(f"{role}_landmarks", {}).get("path")
        self.is_dicom = entry["series_uid"] is not None

    @cached_property
    def scan(self) -> Volume:
        try:
            return self._contents.scan(self._role, self._given)
        except InputError as error:
            # The advice that comes with the error is that of another command.
            cause = re.split("; give |, so give ", str(error))[0].rstrip(".")
            raise InputError(f"{cause}; {self._advice}.") from error

    @property
    def backdrop(self) -> Backdrop:
        """For regions that were drawn on it. No voxels are read."""
        recorded = Backdrop.recorded(self._contents.record, self._role)
        if not isinstance(self._given, str | os.PathLike):
            return recorded
        return replace(recorded, source=replace(recorded.source, path=Path(self._given)))

    def as_registered(self, content: Any) -> tuple[Any, list[str]]:
        """An input on this scan, and warnings, if an earlier version placed the result's scans otherwise."""
        misplaced = misplaced_in(self._contents)
        if isinstance(content, Volume):
            content = as_registered(content, self._contents.record, self._role, misplaced)
        return content, misplacement_warnings(misplaced)

    def density(self) -> Volume:
        """In g/ml, as the registration saw it."""
        settings = Settings().changed(self._contents.record["settings"])
        return self.scan.with_array(calibrate(self.scan, settings).density())

    def dicom(self, wanted: str) -> DicomScan:
        """`wanted` is the kind of object that is to refer to the scan."""
        if not self.is_dicom:
            raise InputError(
                f"{wanted} must refer to the DICOM images of {self.name}, but that ({self._entry['name']}) was not "
                "read from DICOM; register the DICOM series themselves."
            )
        return DicomScan.read(self.scan.source)

    def is_same_scan(self, other: "Side") -> bool:
        return self._identity == other._identity

    def grid_of(self, given: VolumeLike) -> Grid:
        """The grid of a volume or an RTDOSE file that lies on this scan."""
        is_dose = isinstance(given, str | os.PathLike) and modality_of(Path(given)) == "RTDOSE"
        volume = read_dose(Path(given)).volume if is_dose else read_volume(given, "grid")  # type: ignore[arg-type]
        frame = volume.source.frame_of_reference_uid
        if frame and self.anchor.frame not in (None, frame):
            raise InputError(
                f"{volume.source.name} is not in the frame of reference of {self.name}; give a grid that is."
            )
        return volume.grid

    def for_indices(self) -> Volume | Grid:
        """What voxel indices in a file of points refer to. A scan that had to be resampled says so itself."""
        was_resampled = any(RESAMPLED in warning for warning in self._contents.record["warnings"])
        return self.scan if was_resampled else self.grid
