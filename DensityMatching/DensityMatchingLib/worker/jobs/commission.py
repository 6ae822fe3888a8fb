"""Registrations whose answer is known, and their report."""

from pathlib import Path
from typing import Any

from density_matching._host import Progress, ProgressCallback, Settings, Volume, part_of
from density_matching._host import commissioning as engine
from density_matching._host.checking import check_folder, require


def commission(
    progress: ProgressCallback,
    folder: Path,
    overwrite: bool,
    scan: Volume | None,
    preset: str,
    settings: Settings,
    chest_voxel: float | None,
) -> dict[str, Any]:
    require()
    check_folder(folder, engine.NAMES, overwrite)
    voxel = engine.CHEST_VOXEL if chest_voxel is None else chest_voxel
    done = engine.commission(scan, preset, chest_voxel=voxel, progress=part_of(progress, 0, 0.95), **settings.as_dict())
    progress(Progress("Saving the report", 0.95))  # the last moment at which Cancel leaves nothing behind
    done.save(folder, overwrite=overwrite)
    return {
        "folder": folder,
        "summary": done.summary(),
        "cases": done.cases,
        "outside_tolerance": done.outside_tolerance,
    }
