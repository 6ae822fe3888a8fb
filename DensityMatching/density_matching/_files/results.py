"""The result folder."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.landmarks import Landmarks
from .._values.volume import Volume
from .itk import field_of, image_of
from .output import check_folder, flush_file, staged_folder, write_image
from .record import RECORD, grid_from, read_record, write_json
from .recorded import recorded_landmarks, recorded_volume
from .transforms import read_deformation
from .volumes import VolumeLike, read_volume

FIELD = "displacement.nrrd"
VOLUMES = ("jacobian", "warped", "warped_density")
QA_FOLDER = "qa"  # goes when its result is replaced: it would vouch for a map that is no longer there
NAMES = (RECORD, FIELD, *(f"{name}.nrrd" for name in VOLUMES), QA_FOLDER)


class Contents(Protocol):
    """What a result holds, be it fresh or stored."""

    @property
    def deformation(self) -> Deformation: ...

    @property
    def record(self) -> dict[str, Any]: ...

    @property
    def field(self) -> Deformation:
        """The same map as it is written, which may take a finer grid."""

    def volume(self, name: str) -> Volume:
        """One of VOLUMES."""

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        """The "fixed" or the "moving" scan, or a mask of the run. `given` is its new place, if it has moved."""

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        """None if the run had none, or if they have gone or changed."""


def check_result_folder(folder: Path, overwrite: bool) -> None:
    check_folder(folder, NAMES, overwrite)


def write_result(contents: Contents, folder: Path, *, overwrite: bool, dense_field: bool) -> None:
    with staged_folder(folder, NAMES, overwrite) as stage:
        fill_folder(contents, stage, dense_field=dense_field)


def fill_folder(contents: Contents, folder: Path, *, dense_field: bool = False) -> None:
    dense = grid_from(contents.record["inputs"]["fixed"]["grid"]) if dense_field else None

    def write_field() -> None:
        write_image(field_of(contents.deformation.resampled(dense) if dense else contents.field), folder / FIELD)
        flush_file(folder / FIELD)

    with ThreadPoolExecutor(1) as beside:  # the field is the largest file, and need not wait for the measures
        writing = beside.submit(write_field)
        write_json(contents.record, folder / RECORD)
        for name in VOLUMES:
            write_image(image_of(contents.volume(name)), folder / f"{name}.nrrd")
        writing.result()


class StoredContents:
    """A result folder. Its images are read when they are asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.record = read_record(folder)
        for name in NAMES[:-1]:
            if not (folder / name).is_file():
                raise InputError(f"{folder} lacks {name}, so the result is incomplete; register again.")

    @cached_property
    def deformation(self) -> Deformation:
        return read_deformation(self.folder / FIELD)

    @property
    def field(self) -> Deformation:
        return self.deformation

    def volume(self, name: str) -> Volume:
        return read_volume(self.folder / f"{name}.nrrd")

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        return recorded_volume(self.record, self.folder, role, given)

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        return recorded_landmarks(self.record, self.folder, fixed, moving)
