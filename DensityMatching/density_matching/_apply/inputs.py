"""Finding out what the user gave to be carried, and reading it."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK as sitk
from numpy.typing import NDArray

from .._files.landmarks import read_landmarks
from .._files.regions import Regions, holds_regions, read_regions
from .._files.rt.dose import RtDose, read_dose
from .._files.rt.reading import Anchor, modality_of
from .._files.rt.structures import RtStructures
from .._files.volumes import read_volume
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation
from .._values.solids import Slicing
from .._values.volume import Volume
from .sides import Side

KINDS = ("image", "labels", "dose", "points")
_POINT_SUFFIXES = (".csv", ".tsv", ".fcsv", ".json", ".txt", ".pts", ".xlsx")
_MOST_LABELS = 255  # with more values than this, a volume is taken for an image


@dataclass(frozen=True, eq=False)
class Input:
    name: str
    kind: str  # one of KINDS
    content: Volume | Segmentation | RtStructures | Landmarks
    anchor: Anchor = field(default_factory=Anchor)
    notes: tuple[str, ...] = ()
    rt_dose: RtDose | None = None
    slicing: Slicing | None = None  # of contours

    @property
    def grid(self) -> Grid | None:
        return self.content.grid if isinstance(self.content, Volume | Segmentation) else None

    def overlap(self, scan: Grid) -> NDArray[np.bool_]:
        """For points spread over it, whether they lie in the scan."""
        if isinstance(self.content, Landmarks):
            return scan.contains(self.content.points)
        if isinstance(self.content, RtStructures):
            contours = (contour for each in self.content.structures for contour in each.contours)
            return scan.contains(np.concatenate([np.empty((0, 3)), *contours]))
        grid = self.content.grid
        if grid.voxel_count == 1:  # how Slicer saves a segmentation with nothing in it
            return np.zeros(0, dtype=bool)
        thinned = grid.cropped([slice(None, None, -(-count // 32)) for count in grid.shape])
        return np.append(scan.contains(thinned.points()), grid.contains(scan.centre))


def read_input(given: Any, side: Side, kind: str | None = None, series: str | None = None) -> Input:
    """`given` lies on the scan at `side`. Without `kind`, its format or its values decide."""
    if kind not in (None, *KINDS):
        raise InputError(f"The kind of input is one of {', '.join(KINDS)}, not {kind!r}.")
    if holds_regions(given):
        found: Input | None = of_regions(read_regions(given, "input", side.backdrop, series=series))
    else:
        found = _read_known(given, side, kind)
    if found is None:
        volume = read_volume(given, "input", series=series)
        found = _of_volume(volume, kind)
    if kind not in (None, found.kind):
        raise InputError(f"{found.name} holds {found.kind}, so it cannot be carried as {kind}; leave out that option.")
    content, warnings = side.as_registered(found.content)
    return replace(found, content=content, notes=(*found.notes, *warnings))


def of_regions(regions: Regions) -> Input:
    if isinstance(regions.content, Volume):
        return _of_volume(regions.content, "labels")
    name = regions.source.name if regions.source.path else "the segmentation"
    return Input(name, "labels", regions.content, regions.anchor, tuple(regions.notes), slicing=regions.slicing)


def _read_known(given: Any, side: Side, kind: str | None) -> Input | None:
    """RTDOSE and points."""
    if isinstance(given, sitk.Image | Volume):
        return None
    path = Path(given) if isinstance(given, str | os.PathLike) else None
    if path and not os.fspath(given):
        return None
    if path and modality_of(path) == "RTDOSE":
        dose = read_dose(path)
        return Input(str(path), "dose", dose.volume, dose.anchor, dose.volume.source.notes, dose)
    if path is None or kind == "points" or (path.suffix.lower() in _POINT_SUFFIXES and not path.is_dir()):
        notes: list[str] = []
        points = read_landmarks(given, side.for_indices(), "points", notes)
        return Input(points.name, "points", points, notes=tuple(notes))
    return None


def _of_volume(volume: Volume, kind: str | None) -> Input:
    name, array = volume.source.name, volume.array
    kind = kind or ("labels" if _are_whole(array) and len(np.unique(array)) <= _MOST_LABELS + 1 else "image")
    if kind == "labels" and not _are_whole(array):
        raise InputError(f"{name} has values that are negative or not whole, so it is no label map; use --kind image.")
    if kind == "dose" and not np.isfinite(array).all():
        raise InputError(f"{name} has doses that are NaN or infinite; replace them, for example by 0.")
    if kind == "dose" and float(array.min()) < -0.1 * float(array.max()):  # resampling can leave a little below 0
        raise InputError(f"{name} has values down to {array.min():g}, so it is no dose; is it a scan?")
    if kind == "points":
        raise InputError(f"{name} is a volume, so it cannot be carried as points; leave out that option.")
    return Input(name, kind, volume, Anchor.of_source(volume.source), volume.source.notes)


def _are_whole(array: NDArray[Any]) -> bool:
    if not 0 <= array.min() <= array.max() < np.inf:
        return False
    return array.dtype.kind != "f" or all(np.array_equal(level, np.rint(level)) for level in array)
