"""The result folder."""

from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

from .._register.inverse import inverse_field
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation
from .._values.volume import Volume
from .itk import field_of, image_of
from .output import check_folder, flush_file, staged_folder, write_image
from .record import RECORD, grid_from, read_record, write_json
from .recorded import recorded_landmarks, recorded_volume
from .segmentations import read_segmentation, write_segmentation
from .transforms import read_deformation
from .volumes import VolumeLike, read_volume

FIELD, INVERSE, CHANGED_REGIONS = "displacement.nrrd", "inverse_displacement.nrrd", "changed_regions.seg.nrrd"
VOLUMES = ("jacobian", "warped", "warped_density")
# Not every result has these: some pairs have no use for them, and earlier versions wrote none.
EXTRAS = ("mass_change", "jacobian_without_seams", "cone_beam_corrected", "planning_on_cone_beam", "error_bound")
QA_FOLDER = "qa"  # goes when its result is replaced: it would vouch for a map that is no longer there
REQUIRED = (RECORD, FIELD, *(f"{name}.nrrd" for name in VOLUMES))
NAMES = (*REQUIRED, INVERSE, CHANGED_REGIONS, *(f"{name}.nrrd" for name in EXTRAS), QA_FOLDER)


class Contents(Protocol):
    """What a result holds, be it fresh or stored."""

    @property
    def deformation(self) -> Deformation: ...

    @property
    def record(self) -> dict[str, Any]: ...

    @property
    def field(self) -> Deformation:
        """The same map as it is written, which may take a finer grid."""

    @property
    def inverse(self) -> Deformation:
        """From moving points to fixed points, as it is written."""

    def volume(self, name: str) -> Volume:
        """One of VOLUMES."""

    def extra(self, name: str) -> Volume | None:
        """One of EXTRAS."""

    def changed_regions(self) -> Segmentation | None:
        """None if there is none."""

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        """The "fixed" or the "moving" scan, or a mask of the run. `given` is its new place, if it has moved."""

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        """None if the run had none, or if they have gone or changed."""


def seamless_jacobian(contents: Contents) -> Volume:
    return contents.extra("jacobian_without_seams") or contents.volume("jacobian")


def check_result_folder(folder: Path, overwrite: bool) -> None:
    check_folder(folder, NAMES, overwrite)


def write_result(contents: Contents, folder: Path, *, overwrite: bool, dense_field: bool) -> None:
    with staged_folder(folder, NAMES, overwrite) as stage:
        fill_folder(contents, stage, dense_field=dense_field)


def fill_folder(contents: Contents, folder: Path, *, dense_field: bool = False) -> None:
    record = contents.record if dense_field else None

    def write_fields() -> None:
        for name, role in ((FIELD, "fixed"), (INVERSE, "moving")):
            field = contents.inverse if name == INVERSE else contents.field
            if record:
                field = field.resampled(grid_from(record["inputs"][role]["grid"]))
            write_image(field_of(field), folder / name)
            flush_file(folder / name)

    with ThreadPoolExecutor(1) as beside:  # the fields are the largest files, and need not wait for the measures
        writing = beside.submit(write_fields)
        write_json(contents.record, folder / RECORD)
        for name in VOLUMES:
            write_image(image_of(contents.volume(name)), folder / f"{name}.nrrd")
        for name in EXTRAS:
            if volume := contents.extra(name):
                write_image(image_of(volume), folder / f"{name}.nrrd", compressed=name == "mass_change")
        if regions := contents.changed_regions():
            write_segmentation(regions, folder / CHANGED_REGIONS)
        writing.result()


class StoredContents:
    """A result folder. Its images are read when they are asked for."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.absolute()
        self.record = read_record(folder)
        for name in REQUIRED:
            if not (folder / name).is_file():
                raise InputError(f"{folder} lacks {name}, so the result is incomplete; register again.")

    @cached_property
    def deformation(self) -> Deformation:
        return read_deformation(self.folder / FIELD)

    @property
    def field(self) -> Deformation:
        return self.deformation

    @property
    def inverse(self) -> Deformation:
        if (self.folder / INVERSE).is_file():
            return read_deformation(self.folder / INVERSE)
        return inverse_field(self.deformation, grid_from(self.record["inputs"]["moving"]["grid"]))

    def volume(self, name: str) -> Volume:
        return read_volume(self.folder / f"{name}.nrrd")

    def extra(self, name: str) -> Volume | None:
        return self.volume(name) if (self.folder / f"{name}.nrrd").is_file() else None

    def changed_regions(self) -> Segmentation | None:
        return read_segmentation(self.folder / CHANGED_REGIONS) if self.record.get("changed_regions") else None

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        return recorded_volume(self.record, self.folder, role, given)

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        return recorded_landmarks(self.record, self.folder, fixed, moving)
