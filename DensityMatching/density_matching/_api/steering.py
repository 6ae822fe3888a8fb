"""Reading what steers a registration: guiding contours, and an earlier result to start from."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._apply.belonging import check_anchor
from .._apply.solids import solids_of
from .._files.record import describe_volume, grid_from
from .._files.results import Contents
from .._files.rt.reading import Anchor, modality_of
from .._files.rt.structures import RtStructures, read_structures
from .._files.segmentations import is_segmentation, read_segmentation
from .._files.volumes import VolumeLike, read_volume
from .._register.guides import MOST_LABELS, ContourPair
from .._solvers.problem import ROLES
from .._values.deformation import Deformation
from .._values.errors import InputError
from .._values.grid import Grid
from .._values.segmentation import Segmentation, Structure, of_label_map
from .._values.settings import Settings
from .._values.volume import Volume

ContoursLike: TypeAlias = VolumeLike | Segmentation
Masks: TypeAlias = dict[str, Callable[[], Volume]]  # by name; a structure set may hold dozens that are not wanted

MOST_UNNAMED = 4  # pairs that are taken without being asked for by name


class Earlier(NamedTuple):
    """A map to start from."""

    deformation: Deformation
    record: dict[str, Any] | None = None  # its result.json

    def was_found_with(self, settings: Settings, maps: dict[str, Volume]) -> bool:
        """Whether these settings, masks and penalty map are its own, so that only new guides could change it."""
        if self.record is None:
            return False
        own = Settings().changed(self.record["settings"])
        free = ("iterations", "backend", "threads", "cone_beam", "intensity", *(["threshold"] * own.auto_threshold))
        asked = settings.changed({name: getattr(own, name) for name in free} | {"strength": settings.sigma})
        used = {
            role: entry["sha256"] for role, entry in self.record["inputs"].items() if role.endswith(("_mask", "_map"))
        }
        return asked == own and used == {role: describe_volume(volume)["sha256"] for role, volume in maps.items()}


def read_contour_pairs(
    given: tuple[ContoursLike, ContoursLike],
    names: str | Sequence[str] | None,
    scans: tuple[Volume, Volume],
    notes: list[str],
) -> tuple[ContourPair, ...]:
    """Contours pair by name, and one alone with one alone. In `names`, "A=B" pairs the fixed A with the moving B."""
    fixed, moving = (_read(given[side], side, scans, notes) for side in (0, 1))
    listed = names.split(";") if isinstance(names, str) else list(names or ())
    if wanted := [name.strip() for name in listed if name.strip()]:
        halves = [(name, name) if name in fixed or "=" not in name else name.split("=", 1) for name in wanted]
        pairs = [(_find(first, fixed, "fixed"), _find(second, moving, "moving")) for first, second in halves]
    elif len(fixed) == len(moving) == 1:
        pairs = list(zip(fixed, moving, strict=True))
    else:
        pairs = [(name, name) for name in fixed if name in moving]
        if not 0 < len(pairs) <= MOST_UNNAMED:
            raise InputError(
                f"The guiding contours have {len(pairs) or 'no'} names in common; choose with --guide-names. "
                f"The fixed scan's are {_listing(fixed)}, and the moving scan's {_listing(moving)}."
            )
    return tuple(
        ContourPair(first, _checked(fixed[first](), first, scans[0]), _checked(moving[second](), second, scans[1]))
        for first, second in pairs
    )


def earlier_map(earlier: Contents, scans: tuple[Volume, Volume]) -> Earlier:
    entries = [earlier.record["inputs"][role] for role in ROLES]
    ours = [(each["sha256"], each["series_uid"]) for each in map(describe_volume, scans)]
    theirs = [(entry["sha256"], entry["series_uid"]) for entry in entries]
    if ours != theirs and (ours[0] == theirs[1] or ours[1] == theirs[0]):
        raise InputError(
            "The result to start from has the scans the other way round; swap the fixed and the moving scan."
        )
    for role, entry, scan in zip(ROLES, entries, scans, strict=True):
        if not grid_from(entry["grid"]).is_close_to(scan.grid):
            raise InputError(
                f"The result to start from has another {role} scan than {scan.source.name}; "
                "to use its map all the same, give its displacement.nrrd as the initial transform."
            )
    return Earlier(earlier.deformation, earlier.record)


def _read(given: ContoursLike, side: int, scans: tuple[Volume, Volume], notes: list[str]) -> Masks:
    path = Path(given) if isinstance(given, str | os.PathLike) and os.fspath(given) else None
    if path and not is_segmentation(path) and modality_of(path) == "RTSTRUCT":
        structures = read_structures(path)
        own, other = (Anchor.of_source(scans[each].source) for each in (side, 1 - side))
        titles = f"the {ROLES[side]} scan", f"the {ROLES[1 - side]} scan"
        notes += check_anchor(str(path), structures.anchor, own, other, titles, "swap the two sets of guiding contours")
        return _of_structures(structures, scans[side].grid)
    if isinstance(given, Segmentation):
        segmentation = given
    elif path and is_segmentation(path):
        segmentation = read_segmentation(path)
    else:
        labels = read_volume(given, f"{ROLES[side]} guiding contours")
        values = np.unique(labels.array)
        if len(values) > MOST_LABELS or values[0] < 0 or np.any(values != np.rint(values)):
            raise InputError(f"{labels.source.name} is no mask or label map; give whole numbers, with 0 outside.")
        segmentation = of_label_map(labels)
    return {each.name: lambda each=each: segmentation.mask(each) for each in segmentation.segments}  # type: ignore[misc]


def _of_structures(structures: RtStructures, grid: Grid) -> Masks:
    def filled(structure: Structure) -> Volume:
        mask = np.zeros(grid.shape, dtype=bool)
        if solid := solids_of([structure], grid)[0]:
            reach = grid.to_indices(solid.bounds.corners())
            box = tuple(
                slice(max(int(low) - 2, 0), max(int(high) + 3, 0))
                for low, high in zip(reach.min(0), reach.max(0), strict=True)
            )
            if mask[box].size:
                mask[box] = np.concatenate([solid.contains(slab.points()) for _, slab in grid.cropped(box).slabs()])
        return Volume(mask, grid)

    return {each.segment.name: lambda each=each: filled(each) for each in structures.structures}  # type: ignore[misc]


def _find(name: str, masks: Masks, role: str) -> str:
    alike = [name] if name in masks else [each for each in masks if each.strip().casefold() == name.strip().casefold()]
    if len(alike) != 1:
        raise InputError(f'The {role} scan has no guiding contour named "{name}"; it has {_listing(masks)}.')
    return alike[0]


def _listing(masks: Masks) -> str:
    return ", ".join(f'"{name}"' for name in masks) or "none"


def _checked(mask: Volume, name: str, scan: Volume) -> Volume:
    voxels = np.argwhere(mask.array)
    if not scan.grid.contains(mask.grid.to_points(voxels[:: 1 + len(voxels) // 1000])).any():
        raise InputError(f'The guiding contour "{name}" marks nothing in {scan.source.name}; is it of another scan?')
    return mask
