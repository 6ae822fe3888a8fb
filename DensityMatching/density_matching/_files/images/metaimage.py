"""MetaImage headers. ITK replaces a zero or missing spacing with 1 mm, so the geometry is read here."""

import math
import os
from pathlib import Path

import numpy as np

from ..geometry import MILLIMETRES, check_size, grid_from_steps
from .header import Header, data_files_of, no_spacing

_MAX_HEADER = 2**24
_MODALITIES = {"MET_MOD_CT": "CT", "MET_MOD_MR": "MR", "MET_MOD_NM": "NM", "MET_MOD_US": "US"}


def read_metaimage_header(path: Path) -> Header:
    fields, following = _fields(path)

    def numbers(*synonyms: str) -> list[float]:
        return next(([float(word) for word in fields[key].split()] for key in synonyms if key in fields), [])

    rank = int(fields["NDims"])
    size = [int(count) for count in numbers("DimSize")][:rank]
    check_size(size, str(path))
    spacing = numbers("ElementSpacing", "ElementSize")[:3]
    if not spacing:
        raise no_spacing(path)
    axes = np.reshape(numbers("TransformMatrix", "Rotation", "Orientation") or np.eye(rank), (rank, rank))[:3, :3]
    origin = np.array(numbers("Origin", "Offset", "Position") or [0.0] * 3)[:3]
    unit = MILLIMETRES.get(fields.get("DistanceUnits", "mm"), 1.0)
    entry = fields["ElementDataFile"]
    return Header(
        path,
        "MetaImageIO",
        grid_from_steps(size, axes * np.reshape(spacing, (3, 1)) * unit, origin * unit, str(path)),
        frames=math.prod(size[3:]),
        components=int(fields.get("ElementNumberOfChannels", 1)),
        data_files=() if entry.upper() == "LOCAL" else data_files_of(path, entry, following),
        modality=_MODALITIES.get(fields.get("Modality", "")),
        vectors_are_lps=unit == 1,
        notes=(f'{path} states its lengths in "{fields["DistanceUnits"]}"; they were converted to millimetres.',)
        if unit != 1
        else (),
    )


def _fields(path: Path) -> tuple[dict[str, str], list[str]]:
    """The fields up to ElementDataFile, which is always the last, and the lines of its list if it has one."""
    fields: dict[str, str] = {}
    errors = "surrogateescape" if os.name == "posix" else "replace"
    with path.open("rb") as file:
        while "ElementDataFile" not in fields and file.tell() < _MAX_HEADER and (line := file.readline(_MAX_HEADER)):
            key, _, value = line.decode("utf-8", errors).partition("=")
            fields[key.strip()] = value.strip()
        is_list = fields["ElementDataFile"].upper().startswith("LIST")
        return fields, file.read(_MAX_HEADER).decode("utf-8", errors).splitlines() if is_list else []
