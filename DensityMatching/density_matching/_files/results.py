"""The result folder."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._register.inverse import inverse_field
from .._register.rounding import is_rounded
from .._system.memory import tightest_limit
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation
from .._values.volume import Volume
from .output import check_folder, staged_folder
from .record import RECORD, grid_from, read_record, write_json
from .recorded import misplaced_scans, recorded_landmarks, recorded_volume
from .segmentations import read_segmentation, write_segmentation
from .slab_writer import QUICK, RAW, THOROUGH, slab_writer, write_slabs
from .transforms import read_deformation
from .volumes import VolumeLike, read_volume

FIELD, INVERSE, CHANGED_REGIONS = "displacement.nrrd", "inverse_displacement.nrrd", "changed_regions.seg.nrrd"
VOLUMES = ("jacobian", "warped", "warped_density")
# Not every result has these: some pairs have no use for them, and earlier versions wrote none.
EXTRAS = ("mass_change", "jacobian_without_seams", "cone_beam_corrected", "planning_on_cone_beam", "error_bound")
COMPRESSED = (*VOLUMES, "mass_change", "jacobian_without_seams")  # they are rounded, or nearly all 0
QA_FOLDER = "qa"  # goes when its result is replaced: it would vouch for a map that is no longer there
REQUIRED = (RECORD, FIELD, *(f"{name}.nrrd" for name in VOLUMES))
NAMES = (*REQUIRED, INVERSE, CHANGED_REGIONS, *(f"{name}.nrrd" for name in EXTRAS), QA_FOLDER)
AT_ONCE = 40  # bytes a voxel, with which the fields can be made while the volumes are
QUEUED = 6  # slabs that may wait to be compressed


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

    def inverse_slabs(self) -> tuple[Grid, Iterator[NDArray[np.float32]]]:
        """Its grid and its planes, a few at a time where it need not be made whole."""

    def grid_of(self, role: str) -> Grid:
        """Of the "fixed" or the "moving" scan."""

    def volume(self, name: str) -> Volume:
        """One of VOLUMES."""

    def extra(self, name: str) -> Volume | None:
        """One of EXTRAS."""

    def slabs(self) -> Iterator[tuple[str, NDArray[Any]]]:
        """The name and the next slices of those volumes and extras on the fixed grid that need not be made whole."""

    def changed_regions(self) -> Segmentation | None:
        """None if there is none."""

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        """The "fixed" or the "moving" scan, or a mask of the run. `given` is its new place, if it has moved."""

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        """None if the run had none, if they have gone or changed, or if this version refuses them."""


def seamless_jacobian(contents: Contents) -> Volume:
    return contents.extra("jacobian_without_seams") or contents.volume("jacobian")


def misplaced_in(contents: Contents) -> dict[str, Grid]:
    """As `misplaced_scans`. Only an earlier version's result can have any."""
    return misplaced_scans(contents.record, contents.folder) if isinstance(contents, StoredContents) else {}


def check_result_folder(folder: Path, overwrite: bool) -> None:
    check_folder(folder, NAMES, overwrite)


def write_result(contents: Contents, folder: Path, *, overwrite: bool, dense_field: bool) -> None:
    with staged_folder(folder, NAMES, overwrite) as stage:
        fill_folder(contents, stage, dense_field=dense_field)


def fill_folder(contents: Contents, folder: Path, *, dense_field: bool = False) -> None:
    def write_fields() -> None:
        if dense_field:
            _write_dense(contents.field, contents.grid_of("fixed"), folder / FIELD)
            _write_dense(contents.inverse, contents.grid_of("moving"), folder / INVERSE)
        else:
            inverse = contents.inverse_slabs()  # first: it takes much memory for a moment, as the volumes do later
            _write_field(contents.field.grid, iter([contents.field.displacement]), folder / FIELD, QUICK)
            _write_field(*inverse, folder / INVERSE, THOROUGH)

    with ThreadPoolExecutor(1) as beside:  # the fields are the largest files, and need not wait for the measures
        writing = beside.submit(write_fields)
        if (limit := tightest_limit()) and limit.free < AT_ONCE * contents.grid_of("fixed").voxel_count + 1e9:
            writing.result()
        _write_volumes(contents, folder)
        write_json(contents.record, folder / RECORD)
        if regions := contents.changed_regions():
            write_segmentation(regions, folder / CHANGED_REGIONS)
        writing.result()


def _write_field(grid: Grid, slabs: Iterator[NDArray[np.float32]], path: Path, level: int) -> None:
    first = next(slabs)
    write_slabs(chain([first], slabs), grid, path, level=level if is_rounded(first, grid) else RAW)


def _write_dense(field: Deformation, grid: Grid, path: Path) -> None:
    write_slabs((np.moveaxis(field.components_on(slab), 0, -1) for _, slab in grid.slabs()), grid, path)


def _write_volumes(contents: Contents, folder: Path) -> None:
    """Each slab is compressed while the next ones are made."""
    writers = {}
    queued: deque[Future[None]] = deque()
    with ExitStack() as files, ThreadPoolExecutor(1, "density-matching") as beside:

        def write(name: str, values: NDArray[Any], grid: Grid) -> None:
            if name not in writers:
                writer = slab_writer(grid, folder / f"{name}.nrrd", level=QUICK if name in COMPRESSED else RAW)
                writers[name] = files.enter_context(writer)
            queued.append(beside.submit(writers[name], values))
            if len(queued) > QUEUED:
                queued.popleft().result()

        for name, values in contents.slabs():
            write(name, values, contents.grid_of("fixed"))
        for name in (*VOLUMES, *EXTRAS):
            if name not in writers and (volume := contents.volume(name) if name in VOLUMES else contents.extra(name)):
                write(name, volume.array, volume.grid)
        for job in queued:
            job.result()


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
        return inverse_field(self.deformation, self.grid_of("moving"))

    def inverse_slabs(self) -> tuple[Grid, Iterator[NDArray[np.float32]]]:
        inverse = self.inverse
        return inverse.grid, iter([inverse.displacement])

    def grid_of(self, role: str) -> Grid:
        return grid_from(self.record["inputs"][role]["grid"])

    def volume(self, name: str) -> Volume:
        return read_volume(self.folder / f"{name}.nrrd")

    def extra(self, name: str) -> Volume | None:
        return self.volume(name) if (self.folder / f"{name}.nrrd").is_file() else None

    def slabs(self) -> Iterator[tuple[str, NDArray[Any]]]:
        return iter(())

    def changed_regions(self) -> Segmentation | None:
        return read_segmentation(self.folder / CHANGED_REGIONS) if self.record.get("changed_regions") else None

    def scan(self, role: str, given: VolumeLike | None = None) -> Volume:
        return recorded_volume(self.record, self.folder, role, given)

    def landmarks(self, fixed: Volume, moving: Volume) -> tuple[Landmarks, Landmarks] | None:
        return recorded_landmarks(self.record, self.folder, fixed, moving)
