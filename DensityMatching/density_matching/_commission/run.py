"""`density_matching.commission`."""

import copy
import os
import platform
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import scipy
import SimpleITK as sitk

from .._api.register import register
from .._api.result import contents_of
from .._files.output import staged_folder
from .._files.record import describe_volume, write_json
from .._files.tables import write_table
from .._files.volumes import VolumeLike, read_volume
from .._qa.findings import OUTSIDE, WITHIN
from .._register.anatomy import Anatomy
from .._register.intensity import calibrate
from .._report.commission_page import write_commission_page
from .._report.libraries import require
from .._values.errors import InputError
from .._values.presets import DEFAULT_PRESET, settings_for
from .._values.progress import Progress, ProgressCallback, ignore_progress, part_of
from .._version import __version__
from .cases import chest_cases, own_cases
from .scoring import score

FORMAT_VERSION = 1
NAMES = RECORD, REPORT, TABLE = "commissioning.json", "report.html", "cases.csv"
CHEST_VOXEL = 2.5  # mm
_COLUMNS = (
    *("subject", "title", "status", "before_mm", "mean_mm", "p95_mm", "max_mm", "mean_limit_mm", "p95_limit_mm"),
    *("body_mean_mm", "jacobian_error", "folded_cells", "bound_holds_percent", "check_passes", "planted_error_found"),
)


class Commissioning:
    """What `commission` gives back."""

    def __init__(self, record: dict[str, Any], views: list[Any]) -> None:
        self._record, self._views = record, views

    @property
    def record(self) -> dict[str, Any]:
        """The content of commissioning.json."""
        return copy.deepcopy(self._record)

    @property
    def cases(self) -> list[dict[str, Any]]:
        """Each has its errors against the known map, their limits, and a `status`."""
        return self.record["cases"]

    @property
    def outside_tolerance(self) -> bool:
        return any(case["status"] == OUTSIDE for case in self._record["cases"])

    def summary(self) -> list[str]:
        lines = [
            f"{case['subject']}, {case['title'].lower()}: mean {case['mean_mm']:.2f} mm, "
            f"95 % within {case['p95_mm']:.2f} mm, {case['status']}" + "".join(f"; {each}" for each in case["faults"])
            for case in self._record["cases"]
        ]
        return [self._record["headline"], *lines]

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes report.html, commissioning.json and cases.csv, whole or not at all. None names a file or a patient."""
        require()
        with staged_folder(Path(folder), NAMES, overwrite) as stage:
            write_json(self._record, stage / RECORD)
            write_table(stage / TABLE, _COLUMNS, ([case[key] for key in _COLUMNS] for case in self._record["cases"]))
            write_commission_page(self._record, self._views, stage / REPORT)


def commission(
    scan: VolumeLike | None = None,
    preset: str = DEFAULT_PRESET,
    *,
    series: str | None = None,
    chest_voxel: float = CHEST_VOXEL,
    progress: ProgressCallback | None = None,
    **settings: Any,
) -> Commissioning:
    """Registers known deformations of the generated chest, and of `scan` if given, and scores each against its truth.

    `preset` and further keywords are the settings under test, as in `register`. `series` chooses among DICOM series.
    `chest_voxel` is the generated chest's voxel edge in millimetres. Bad input raises `InputError`.
    """
    chosen, progress = settings_for(preset, settings), progress or ignore_progress
    if chosen.intensity != "hu":
        raise InputError("Commissioning deforms CT in Hounsfield units; choose a preset and settings for such scans.")
    if isinstance(chest_voxel, bool) or not isinstance(chest_voxel, int | float) or not 1 <= chest_voxel <= 8:
        raise InputError(f"The generated chest's voxels must be from 1 to 8 mm, not {chest_voxel!r}.")
    if series is not None and scan is None:
        raise InputError("A series was given without a scan; give the DICOM folder too.")
    cases, described, warnings = chest_cases(chest_voxel), None, []
    if scan is not None:
        own = calibrate(read_volume(scan, "scan", series=series), chosen)
        anatomy = Anatomy(own)
        if not anatomy.body.any():
            raise InputError(f"No body was found in {own.volume.source.name}; give a CT scan of a patient.")
        source = own.volume.source
        warnings = [source.anonymous(note, "scan") for note in (*source.notes, *own.notes)]
        cases += own_cases(own, anatomy)
        described = {key: value for key, value in describe_volume(own.volume).items() if key in ("sha256", "grid")}

    rows, views = [], []
    for done, case in enumerate(cases):
        report = _as_stage(
            part_of(progress, done / len(cases), (done + 1) / len(cases)), f"{case.subject}: {case.title}"
        )
        report(Progress("", 0.0))
        known = case.make()
        contents = contents_of(
            register(known.fixed, known.moving, preset, progress=part_of(report, 0.1, 0.6), **settings)
        )
        row, view = score(case, known, contents, chosen, part_of(report, 0.6, 1.0))
        rows.append(row)
        views.append(view)
    failed = sum(row["status"] != WITHIN for row in rows)
    record = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "date": date.today().isoformat(),
        "headline": f"{len(rows) - failed} of {len(rows)} known deformations were recovered within tolerance.",
        "cases": rows,
        "chest_voxel_mm": float(chest_voxel),
        "scan": described,
        "warnings": warnings,
        "preset": preset,
        "settings": contents.record["settings"],
        "backend": {key: contents.record["backend"][key] for key in ("name", "device")},
        "system": {
            "platform": platform.platform(),
            "Python": platform.python_version(),
            "NumPy": np.__version__,
            "SciPy": scipy.__version__,
            "SimpleITK": sitk.Version.VersionString(),
        },
    }
    progress(Progress("Commissioned", 1.0))
    return Commissioning(record, views)


def _as_stage(progress: ProgressCallback, stage: str) -> ProgressCallback:
    return lambda report: progress(replace(report, stage=stage))
