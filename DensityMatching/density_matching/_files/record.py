"""result.json: all that is needed to repeat a run. It holds the inputs' paths and UIDs, but no other DICOM tag."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._register.run import Registration
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.settings import Settings
from .._values.volume import Volume
from .._version import __version__
from .access import reading
from .text import read_text

FORMAT_VERSION = 1
RECORD = "result.json"


def record_of(
    registration: Registration, preset: str, inputs: dict[str, Any], measures: dict[str, Any], warnings: list[str]
) -> dict[str, Any]:
    settings, backend = registration.settings, registration.selection.backend
    # Defaults may improve in a later version; the record keeps the values that were in force.
    in_force = {"strength": settings.sigma, "iterations": [level.iterations for level in settings.levels]}
    return {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "inputs": inputs,
        "preset": preset,
        "settings": settings.as_dict() | in_force,
        "backend": {"name": backend.name, "device": backend.device, "notes": list(registration.selection.notes)},
        "working_grid": describe_grid(registration.working_grid),
        "levels": [
            {"shrink": level.shrink, "seconds": level.seconds, "energy": list(level.energies)}
            for level in registration.levels
        ],
        "seconds": registration.seconds,
        "warnings": warnings,
        "measures": measures,
    }


def describe_volume(volume: Volume) -> dict[str, Any]:
    """`sha256` is of the file (of all its files, one after another), or of the voxels of an image in memory."""
    source = volume.source
    return {
        "name": source.name,
        "path": source.path and str(source.path),
        "sha256": files_checksum(source.files) if source.files else array_checksum(volume.array),
        "series_uid": source.series_uid,
        "frame_of_reference_uid": source.frame_of_reference_uid,
        "grid": describe_grid(volume.grid),
    }


def describe_input(given: object, values: Any) -> dict[str, Any]:
    """A transform or landmarks: by their file if they have one, else by the `values` that were read."""
    if isinstance(given, str | os.PathLike) and Path(given).is_file():
        return {"path": str(Path(given).resolve()), "sha256": files_checksum((Path(given),))}
    return {"path": None, "sha256": array_checksum(values)}


def files_checksum(files: tuple[Path, ...]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with reading(path), path.open("rb") as file:
            while chunk := file.read(2**22):
                digest.update(chunk)
    return digest.hexdigest()


def array_checksum(array: Any) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).data).hexdigest()


def describe_grid(grid: Grid) -> dict[str, Any]:
    """In ITK's order and terms."""
    return {
        "size": list(grid.shape[::-1]),
        "spacing": list(grid.spacing[::-1]),
        "origin": list(grid.origin),
        "direction": np.array(grid.axes)[::-1].T.ravel().tolist(),
    }


def grid_from(entry: dict[str, Any]) -> Grid:
    axes = np.reshape(entry["direction"], (3, 3)).T[::-1]
    return Grid.of(entry["size"][::-1], entry["spacing"][::-1], entry["origin"], axes)


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    if not path.is_file():
        cause = f"has no {RECORD}, so it is not a result folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; give the folder that `register` wrote.")
    try:
        record = json.loads(read_text(path))
        if (version := record["format_version"]) > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, from a newer DensityMatching; update the program.")
        Settings().changed(record["settings"])
        grid_from(record["inputs"]["fixed"]["grid"]), grid_from(record["inputs"]["moving"]["grid"])
        record["measures"]["folded_voxels"], record["warnings"], record["seconds"]["total"], record["backend"]["name"]
    except (ValueError, KeyError, TypeError) as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}); register again.") from error
    return record
