"""Finding again the inputs that a stored result records, and making sure that they are the same."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

from .._register.modality import TAKEN_FOR_CT
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.volume import Volume
from .images import read_header
from .images.nifti import is_nifti
from .landmarks import read_landmark_pairs
from .record import array_checksum, files_checksum, grid_from
from .volumes import VolumeLike, read_volume

_MISPLACED = (
    "has a header that contradicts itself, and the version that made this result placed it otherwise than ITK and "
    "Slicer do. That place was kept, so positions, lengths and volumes may be wrong; register again."
)


def recorded_volume(record: dict[str, Any], folder: Path | None, role: str, given: VolumeLike | None) -> Volume:
    """A scan or mask of the run, from `given` if it has moved."""
    entry, words = record["inputs"][role], role.replace("_", " ") if "_" in role else f"{role} scan"
    given = _whereabouts(folder, entry) if given is None else given
    if given is None:
        cause = "was an image in memory" if entry["path"] is None else f"is no longer at {entry['path']}"
        raise InputError(f"The {words} of this result {cause}; give it with --{role}.")
    is_path = isinstance(given, str | Path)
    if role.endswith("_mask") and entry["series_uid"] is None:
        from .regions import recorded_mask  # pydicom takes long to load

        volume = recorded_mask(record, role, given)
    else:
        volume = read_volume(given, f"{role} image", series=entry["series_uid"] if is_path else None)
    files = volume.source.files if entry["path"] else ()
    checksum = files_checksum(files) if files else array_checksum(volume.array)
    grid = grid_from(entry["grid"])
    is_placed_alike = volume.grid.is_close_to(grid)
    # A file's checksum covers its header, so if the grid differs, the reader has changed.
    if checksum != entry["sha256"] or not (is_placed_alike or (files and volume.grid.shape == grid.shape)):
        raise InputError(
            f"{volume.source.name} is not the {words} of this result, as its checksum differs; give the same file, "
            "or check the result's displacement.nrrd with --fixed, --moving and --field."
        )
    source = replace(volume.source, modality=volume.source.modality or TAKEN_FOR_CT)
    if is_placed_alike:
        return replace(volume, source=source)
    return Volume(volume.array, grid, replace(source, notes=(f"{source.name} {_MISPLACED}",)))


def misplaced_scans(record: dict[str, Any], folder: Path | None) -> dict[str, Grid]:
    """Where the scans are placed today, for those that were registered in another place. No voxels are read."""
    found = {}
    for role in ("fixed", "moving"):
        entry = record["inputs"][role]
        if (path := _whereabouts(folder, entry)) and is_nifti(path):
            with suppress(InputError):
                header = read_header(path)
                if header and not header.grid.is_close_to(grid_from(entry["grid"])):
                    files = tuple(file.resolve() for file in (header.path, *header.data_files))
                    if files_checksum(files) == entry["sha256"]:
                        found[role] = header.grid
    return found


def misplacement_warnings(misplaced: dict[str, Grid]) -> list[str]:
    return [f"The {role} scan {_MISPLACED}" for role in misplaced]


def as_registered(volume: Volume, record: dict[str, Any], role: str, misplaced: dict[str, Grid]) -> Volume:
    """What has the grid of a misplaced scan goes with that scan."""
    if role in misplaced and volume.grid.is_close_to(misplaced[role]):
        return replace(volume, grid=grid_from(record["inputs"][role]["grid"]))
    return volume


def recorded_landmarks(
    record: dict[str, Any], folder: Path, fixed: Volume, moving: Volume
) -> tuple[Landmarks, Landmarks] | None:
    """None if the run had none, if they have gone or changed, or if this version refuses them."""
    paths = []
    for role in ("fixed_landmarks", "moving_landmarks"):
        entry = record["inputs"].get(role)
        path = entry and _whereabouts(folder, entry)
        if not path or files_checksum((path,)) != entry["sha256"]:
            return None
        paths.append(path)
    try:
        return read_landmark_pairs(paths[0], paths[1], fixed, moving)
    except InputError:
        return None


def _whereabouts(folder: Path | None, entry: dict[str, Any]) -> Path | None:
    """At its recorded path, or inside the result's folder if it moved with it, as the demo's inputs do."""
    if entry["path"] is None:
        return None
    places = [Path(entry["path"])]
    if folder and not Path(name := entry.get("name", entry["path"])).is_absolute():
        places += [folder / name, folder / PureWindowsPath(name).as_posix()]  # it may have come from Windows
    # Another machine's path may be too long here, or lead where this user may not look.
    return next((place for place in places if os.path.exists(place)), None)  # noqa: PTH110 (it never raises)
