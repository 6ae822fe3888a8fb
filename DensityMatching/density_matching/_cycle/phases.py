"""From what the user gives to labelled phases in breathing order. No voxels are kept."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeAlias

import SimpleITK as sitk

from .._files import dicom
from .._files.access import reading
from .._files.folder_names import folder_name, without_image_suffix
from .._files.volumes import VolumeLike, read_frames, read_volume, repeated_reader
from .._values.errors import InputError
from .._values.volume import Volume
from .numbering import missing_note, missing_numbers, name_like, numbers_in, order_of
from .study import phases_of_study

PhasesLike: TypeAlias = VolumeLike | Sequence[VolumeLike] | Mapping[str, VolumeLike]

_VOLUME_FILES = (".nrrd", ".nhdr", ".nii", ".nii.gz", ".hdr", ".mha", ".mhd")


@dataclass(frozen=True, eq=False)
class Phase:
    label: str  # fit to name a folder
    read: Callable[[], Volume]
    is_frame: bool = False  # of a 4D file


def find_phases(given: PhasesLike, series: Sequence[int] | None = None) -> tuple[list[Phase], list[str]]:
    """The phases in breathing order, and warnings."""
    if isinstance(given, Sequence) and not isinstance(given, str) and len(given) == 1:
        given = given[0]
    notes: list[str] = []
    path = Path(given) if isinstance(given, str | os.PathLike) else None
    files = _volume_files(path) if path else []
    if path and not files and dicom.holds_dicom(path):
        found, notes = phases_of_study(path, series)
        phases = [Phase(label, partial(dicom.read_series, scan)) for label, scan in found]
    elif series is not None:
        raise InputError("--series chooses among the scans of one DICOM study; give the study, or leave it out.")
    elif files:
        phases, notes = _listed(files)
    elif path:
        frames = read_frames(path)
        phases = [Phase(_nth("frame", at), partial(frames.__getitem__, at), True) for at in range(len(frames))]
    elif isinstance(given, sitk.Image) and given.GetDimension() == 4:
        phases = [_named(_nth("frame", at), partial(_frame, given, at)) for at in range(given.GetSize()[3])]
    elif isinstance(given, Mapping):
        phases = [_named(folder_name(str(label)), partial(given.__getitem__, label)) for label in given]
    elif isinstance(given, Sequence) and not isinstance(given, str):
        phases, notes = _listed(given)
    elif isinstance(given, sitk.Image | Volume):
        phases = []
    else:
        raise InputError(f"The phases are of type {type(given).__name__}; give a list of scans, or one path.")
    if len(phases) < 2:
        raise InputError(f"{path or 'The input'} holds fewer than two phases; give all the phases of the breath.")
    labels = [phase.label.casefold() for phase in phases]
    if twice := next((phase for phase in phases if labels.count(phase.label.casefold()) > 1), None):
        raise InputError(f"Phase {twice.label} is given twice; give each phase once, under a name of its own.")
    return phases, notes


def index_of(choice: object, phases: Sequence[Phase], flag: str) -> int:
    """The phase with this label, file name or number: T50 is also "50" and "50%"."""
    labels, text = [phase.label for phase in phases], str(choice).strip()
    wanted = folder_name(without_image_suffix(Path(text).name)).casefold()
    for index, label in enumerate(labels):
        if label.casefold() in (wanted, folder_name(text).casefold()):
            return index
    numbers = numbers_in(labels) or []
    if wanted.replace(".", "", 1).isdecimal() and float(wanted) in numbers:
        return numbers.index(float(wanted))
    raise InputError(f'No phase is called "{text}"; give {flag} one of {", ".join(labels)}.')


def _volume_files(path: Path) -> list[Path]:
    """Those directly in a folder, if they are a numbered set."""
    with reading(path):
        names = sorted(each.name for each in path.iterdir()) if path.is_dir() else []
    files = [path / name for name in names if name.lower().endswith(_VOLUME_FILES) and not name.startswith(".")]
    if not files:  # DIR-Lab's phases have no headers; some scanners end their DICOM files in .img too
        bare = [path / name for name in names if name.lower().endswith(".img") and not name.startswith(".")]
        files = [] if not bare or dicom.holds_dicom(bare[0]) else bare
    if len(files) > 1 and numbers_in([file.name for file in files]):
        return files
    if files:
        try:
            dicom.list_series(path)
        except InputError:
            raise InputError(
                f"The volumes in {path} are not one numbered set; list the phases' files in breathing order."
            ) from None
    return []


def _listed(given: Sequence[VolumeLike]) -> tuple[list[Phase], list[str]]:
    paths = [Path(each) for each in given if isinstance(each, str | os.PathLike)]
    if len(paths) < len(given) or not paths:
        return [_named(_nth("phase", at), partial(given.__getitem__, at)) for at in range(len(given))], []
    labels = _labels_of(paths)
    order = order_of([str(path) for path in paths])
    phases = [Phase(labels[at], repeated_reader(paths[at], "phase")) for at in order]
    notes = []
    if order != sorted(order):
        notes.append(f"The phases were put in the order of their numbers: {', '.join(each.label for each in phases)}.")
    return phases, notes + missing_note([name_like(labels, n) for n in missing_numbers(numbers_in(labels) or [])])


def _labels_of(paths: Sequence[Path]) -> list[str]:
    """The files' names or, where those do not set the phases apart, the nearest folders' that do."""
    distinct = len({path.absolute() for path in paths})
    for names in zip(*(reversed(path.absolute().parts) for path in paths), strict=False):
        labels = [folder_name(without_image_suffix(name)) for name in names]
        if len({label.casefold() for label in labels}) == distinct:
            return labels
    return [_nth("phase", at) for at in range(len(paths))]


def _nth(word: str, index: int) -> str:
    return f"{word}{index + 1:02}"


def _frame(image: sitk.Image, index: int) -> sitk.Image:
    return image[..., index]


def _named(label: str, get: Callable[[], VolumeLike]) -> Phase:
    def read() -> Volume:
        volume = read_volume(get(), f"phase {label}")
        is_nameless = volume.source.name == "image"
        return replace(volume, source=replace(volume.source, name=f"phase {label}")) if is_nameless else volume

    return Phase(label, read)
