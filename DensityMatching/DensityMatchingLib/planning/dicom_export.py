"""Exporting a transform as a DICOM Deformable Spatial Registration object."""

from pathlib import Path
from typing import Any

from density_matching._host import InputError

from ..job import Job
from ..scene.dicom import origin_problem, read_origin
from ..scene.fields import read_map
from ..scene.writing import SCANS
from ..worker.exchange import Steps
from .pair import Pair

PATIENCE = 30.0  # seconds; a worker that is killed while it writes cannot clear up beside the user's file


def export_problem(pair: Pair) -> str | None:
    return pair.problem() or origin_problem(pair.scan("fixed")) or origin_problem(pair.scan("moving"))


def export_job(pair: Pair, path: str | Path, overwrite: bool) -> Job:
    """Its value is a list of warnings."""
    if problem := export_problem(pair):
        raise InputError(f"{problem}.")
    path = Path(path)
    if path.is_file() and not overwrite:
        raise InputError(f"{path} already exists; choose another name, or pass overwrite=True.")
    steps = pair.reading(_read(pair, path.absolute(), overwrite))
    return Job("export_dicom", steps, nodes=pair.nodes, writes_files=True, patience=PATIENCE)


def _read(pair: Pair, path: Path, overwrite: bool) -> Steps[dict[str, Any]]:
    scans: list[dict[str, Any]] = []
    for role in SCANS:
        scans.append((yield from read_origin(pair.scan(role))) | {"registered": pair.registered_grids.get(role)})
    deformation = yield from read_map(pair.transform, scans[0]["grid"])
    return {"deformation": deformation, "scans": scans, "path": path, "overwrite": overwrite}
