"""Reading one mask."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._solvers.problem import ROLES
from ..._values.errors import InputError
from ..._values.segmentation import Segmentation, listing
from ..._values.volume import Volume
from ..rt.structures import RtStructures
from ..segmentations import is_segmentation
from ..volumes import read_volume
from .backdrop import Backdrop
from .choice import SEPARATOR, split_choice
from .read import Regions, RegionsLike, holds_regions, read_regions


def read_mask(
    given: RegionsLike,
    role: str,
    scan: Backdrop,
    *,
    segment: str | None = None,
    others: Sequence[tuple[Backdrop, str]] = (),
) -> Volume:
    """A plain volume as it is, or the union of the chosen regions. Warnings are in its source's notes.

    If the mask is to be one `segment`, that name chooses too. `others` are as for `Backdrop.check`.
    """
    regions = read_regions(given, role, scan, favourite=segment)
    if isinstance(regions.content, Volume):
        volume = regions.content
        return volume.with_array(volume.array != 0) if regions.is_chosen else volume
    name, content = regions.source.name, regions.content
    regions.notes.extend(scan.check(name, regions.anchor, others))
    masks = regions.masks()
    if isinstance(content, RtStructures):
        drawn = [key for key, each in zip(masks, content.structures, strict=True) if each.contours]
    else:
        drawn = [key for key, mask in masks.items() if mask().array.any()]
    plain = None if isinstance(given, Segmentation) else _plain_file(regions)
    if not drawn and not plain:
        raise InputError(f"{name} is empty: nothing is drawn in it; choose another region, or leave it out.")
    if len(drawn) > 1 and not regions.is_chosen:
        advice = f"choose by name, as in {name}{SEPARATOR}{drawn[0]}"
        # The union of a whole structure set is the body, or the couch as well.
        if segment is not None or isinstance(content, RtStructures):
            raise InputError(f"{name} holds {listing(drawn)}; {advice}.")
        regions.notes.append(f"The {role} is the union of {listing(drawn)}; to take only some, {advice}.")
    if plain:
        mask = read_volume(plain, role)
    else:
        mask = masks[drawn[0]]()
        for key in drawn[1:]:
            mask = mask.with_array(mask.array | masks[key]().array)
    return replace(mask, source=replace(mask.source, notes=tuple(dict.fromkeys(regions.notes))))


def read_segment(given: RegionsLike, name: str, side: int, scans: tuple[Volume, Volume], notes: list[str]) -> Volume:
    """One region of the fixed scan (`side` 0) or the moving one, for a report: `notes` gets warnings without paths."""
    own, other = (Backdrop.of(ROLES[each], scans[each]) for each in (side, 1 - side))
    advice = "give the mask of the fixed scan first, and that of the moving scan second"
    mask = read_mask(given, f'mask of "{name}"', own, segment=name, others=[(other, advice)])
    path, title = split_choice(given)[0], f'{ROLES[side]} mask of "{name}"'
    if not (isinstance(path, str | os.PathLike) and holds_regions(path)):
        whole = replace(mask.source, name=mask.source.name.partition(SEPARATOR)[0])
        notes += [whole.anonymous(note, title) for note in whole.notes]
        return mask
    for note in mask.source.notes:
        for text in (mask.source.name, mask.source.name.partition(SEPARATOR)[0]):
            note = note.replace(text, f"the {title}")
        notes.append(note[0].upper() + note[1:])
    return mask


def recorded_mask(record: dict[str, Any], role: str, file: Any) -> Volume:
    """A mask of a result, from where its `file` is now, with the choice that the result records."""
    entry = record["inputs"][role]
    choice = entry.get("name", "").partition(SEPARATOR)[2]
    given = f"{file}{SEPARATOR}{choice}" if choice and SEPARATOR not in (entry["path"] or SEPARATOR) else file
    scan = Backdrop.recorded(record, "moving" if role == "moving_mask" else "fixed")
    return read_mask(given, role.replace("_", " "), scan)


def _plain_file(regions: Regions) -> Path | None:
    """A whole .seg.nrrd of one layer is also a volume, and stored cycles know it by the grid that it has as one."""
    content, path = regions.content, regions.source.path
    is_plain = isinstance(content, Segmentation) and len(content.layers) == 1 and min(content.grid.shape) > 1
    return Path(regions.source.name) if is_plain and path and not regions.is_chosen and is_segmentation(path) else None
