"""Testing this installation on known deformations. It knows no widget."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from density_matching._host import InputError, Settings

from ..job import Job
from ..scene import reading
from ..worker.exchange import Steps


@dataclass(frozen=True)
class Commissioned:
    folder: Path
    summary: list[str]  # the headline, and a line for each case
    cases: list[dict[str, Any]]  # as in commissioning.json
    outside_tolerance: bool


def commission_job(
    folder: str | os.PathLike[str],
    scan: Any,
    preset: str,
    settings: Settings,
    *,
    overwrite: bool = False,
    chest_voxel: float | None = None,
) -> Job:
    """Its value is `Commissioned`. `scan` is a volume node, or None for the generated chest alone."""
    if scan is not None and (problem := reading.volume_problem(scan)):
        raise InputError(f"{problem}.")
    options = {"folder": Path(folder).absolute(), "overwrite": overwrite, "chest_voxel": chest_voxel}

    def read() -> Steps[dict[str, Any]]:
        volume = None if scan is None else (yield from reading.read_volume(scan))
        return options | {"scan": volume, "preset": preset, "settings": settings}

    nodes = () if scan is None else (scan,)
    return Job(
        "commission", read(), lambda value: Commissioned(**value), nodes, bool(nodes), writes_files=True, patience=10.0
    )
