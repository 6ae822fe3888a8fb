"""Reading the voxels or the headers of one scan."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.volume import Source, Volume
from ..access import damaged, reading
from .catalogue import find_series
from .instances import Files, Instance, opened
from .pixels import stored_frames
from .series import Series, by_position
from .slices import Slice
from .stack import place, resample

_UNSCANNED = -3024.0  # what many scanners put outside the field of view
_BELOW_ANY_TISSUE = -1500.0

Range = tuple[float, float]


def read_series(series: Series) -> Volume:
    """The scan in rescaled units on a regular grid. Its source's `series_uid` is `series.key`."""
    name = str(series.path) if series.part is None and series.number == 1 else f"scan {series.number} of {series.path}"
    runs = by_position(series.slices)
    placement = place([run[0] for run in runs], name)
    notes = [*series.notes, *placement.notes]
    if copies := len(series.slices) - len(runs):
        notes.append(f"{name}: left out {copies} duplicate slice{'s' * (copies > 1)}.")
    if any(each.is_lossy for each in series.slices):
        notes.append(f"{name} has been through lossy compression, so its values are not exactly the scanner's.")
    padding = min(filter(None, map(_padding_of, series.slices)), default=None)
    with reading(series.path), opened() as files:
        array = _values(files, series, padding, name)
        if placement.corners is not None:
            if padding is None and placement.grid.shape[1:] != array.shape[1:]:
                padding = (min(_UNSCANNED, float(array.min())),) * 2
            low, high = padding or (_UNSCANNED, _UNSCANNED)

            def is_padding(values: NDArray[Any]) -> NDArray[np.bool_]:
                return (values < _BELOW_ANY_TISSUE) | ((values >= low) & (values <= high))

            array = resample(array, placement.grid, placement.corners, low, is_padding)
    source = Source(
        name,
        series.path.resolve(),
        tuple(path.resolve() for path in dict.fromkeys(each.instance.path for each in series.slices)),
        modality=series.modality or None,
        padding_range=padding,
        series_uid=series.key or None,
        frame_of_reference_uid=series.slices[0].frame_of_reference_uid or None,
        notes=tuple(notes),
    )
    return Volume(array, placement.grid, source)


def read_headers(source: Source) -> list[pydicom.Dataset]:
    """The header of each instance of a scan in slice order, without the private tags, which often do not parse."""
    if source.path is None or source.series_uid is None:
        raise InputError(f"{source.name} was not read from DICOM, so it has no headers to refer to.")
    headers = []
    runs = by_position(find_series(source.path, source.series_uid).slices)
    with opened() as files:
        for instance in dict.fromkeys(run[0].instance for run in runs):
            if (dataset := files.read(instance, pixels=False)) is None:
                raise damaged(str(instance))
            _keep_readable(dataset)
            headers.append(dataset)
    return headers


def _keep_readable(dataset: pydicom.Dataset) -> None:
    for tag in list(dataset.keys()):
        try:
            element = None if tag.is_private else dataset[tag]
        except Exception:  # pydicom parses a value when it is first used
            element = None
        if element is None:
            del dataset[tag]
        elif element.VR == "SQ":
            for item in element.value:
                _keep_readable(item)


def _padding_of(each: Slice) -> Range | None:
    if each.padding is None:
        return None
    low, high = sorted(_rescaled(np.array(each.padding), each).tolist())
    return low, high


def _rescaled(stored: NDArray[Any], each: Slice) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        return (stored * np.float64(each.slope) + each.intercept).astype(np.float32)


def _values(files: Files, series: Series, padding: Range | None, name: str) -> NDArray[Any]:
    """One slice for each position, as int16 if that holds every value exactly."""
    runs = by_position(series.slices)
    levels = {each: level for level, run in enumerate(runs) for each in run}
    array: NDArray[Any] = np.empty((len(runs), *runs[0][0].shape), np.int16)
    filled: dict[int, Slice] = {}
    for each, stored in _decoded(files, list(levels)):
        values = _rescaled(stored, each)
        if padding and each.padding and _padding_of(each) != padding:  # the rescale differs from slice to slice
            values[(stored >= each.padding[0]) & (stored <= each.padding[1])] = padding[0]
        if array.dtype == np.int16 and not np.array_equal(np.clip(np.rint(values), -(2**15), 2**15 - 1), values):
            array = array.astype(np.float32)
        other = filled.setdefault(levels[each], each)
        if other is each:
            array[levels[each]] = values
        elif not (np.array_equal(array[levels[each]], values) and np.allclose(each.position, other.position, atol=0.1)):
            if series.is_mixed:
                raise series.unsorted(name)
            raise InputError(
                f"{name} has different images at one position, {_named(other)} and {_named(each)}, and nothing that "
                "sorts them into phases; keep only the files of one scan."
            )
    return array


def _named(each: Slice) -> str:
    return f"frame {each.frame + 1} of {each.instance}" if each.frame else str(each.instance)


def _decoded(files: Files, slices: Sequence[Slice]) -> Iterator[tuple[Slice, NDArray[Any]]]:
    """Each slice with its stored values, reading every file once."""
    by_instance: dict[Instance, dict[int, Slice]] = defaultdict(dict)
    for each in slices:
        by_instance[each.instance][each.frame] = each
    for instance, frames in by_instance.items():
        dataset = files.read(instance, pixels=True)
        if dataset is None:
            raise damaged(str(instance))
        for index, stored in stored_frames(dataset, set(frames), str(instance)):
            yield frames[index], stored
