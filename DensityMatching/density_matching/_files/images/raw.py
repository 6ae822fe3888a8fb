"""Voxels without a header. DIR-Lab's are known by their name and length; for any other the user must write one."""

import re
from pathlib import Path

import numpy as np

from ..._values.errors import InputError
from ..geometry import grid_from_steps
from .header import Block, Header

# Voxels along a row, slices, and the spacing within a slice in mm, as DIR-Lab publishes them apart from the files.
_DIR_LAB = {
    "case1": (256, 94, 0.97),
    "case2": (256, 112, 1.16),
    "case3": (256, 104, 1.15),
    "case4": (256, 99, 1.13),
    "case5": (256, 106, 1.10),
    "case6": (512, 128, 0.97),
    "case7": (512, 136, 0.97),
    "case8": (512, 128, 0.97),
    "case9": (512, 128, 0.97),
    "case10": (512, 120, 0.97),
    "copd1": (512, 121, 0.625),
    "copd2": (512, 102, 0.645),
    "copd3": (512, 126, 0.652),
    "copd4": (512, 126, 0.590),
    "copd5": (512, 131, 0.647),
    "copd6": (512, 119, 0.633),
    "copd7": (512, 112, 0.625),
    "copd8": (512, 115, 0.586),
    "copd9": (512, 116, 0.644),
    "copd10": (512, 135, 0.742),
}
_DIR_LAB_NAME = re.compile(r"(case\d+(?=_t\d0)|copd\d+(?=_[ie]bhct)).*\.img")
_DIR_LAB_SLICES = 2.5  # mm apart, with the head first


def is_raw(path: Path) -> bool:
    has_partner = any(path.with_suffix(ending).is_file() for ending in (".hdr", ".hdr.gz", ".HDR"))
    return path.suffix.lower() in (".raw", ".zraw", ".bin") or (path.suffix.lower() == ".img" and not has_partner)


def header_beside(path: Path) -> Path | None:
    return next((each for each in map(path.with_suffix, (".mhd", ".nhdr")) if each.is_file()), None)


def read_raw_header(path: Path) -> Header:
    length = path.stat().st_size
    named = _DIR_LAB_NAME.fullmatch(path.name.lower())
    if not named or named[1] not in _DIR_LAB:
        raise _needs_header(path, length, "")
    width, slices, pixel = _DIR_LAB[named[1]]
    if length != 2 * width * width * slices:
        raise _needs_header(path, length, f", and not the {width} x {width} x {slices} of DIR-Lab's {named[1]}")
    grid = grid_from_steps((width, width, slices), np.diag([pixel, pixel, -_DIR_LAB_SLICES]), np.zeros(3), str(path))
    note = (
        f"{path} has no header, and was taken by its name and length for DIR-Lab's {named[1]}, with voxels of "
        f"{pixel:g} x {pixel:g} x {_DIR_LAB_SLICES:g} mm and the head first."
    )
    return Header(path, "RawImageIO", grid, block=Block(path, np.dtype("<i2")), modality="CT", notes=(note,))


def _needs_header(path: Path, length: int, doubt: str) -> InputError:
    lines = (
        "NDims = 3",
        "DimSize = COLUMNS ROWS SLICES",
        "ElementSpacing = X Y Z",
        "TransformMatrix = 1 0 0 0 1 0 0 0 -1",
        "ElementType = MET_SHORT",
        f"ElementDataFile = {path.name}",
    )
    listed = ", ".join(f"`{line}`" for line in lines)
    analyze = "copy its .hdr beside it if it has one, or else " if path.suffix.lower() == ".img" else ""
    return InputError(
        f"{path} is {length:,} bytes of voxels without a header{doubt}; {analyze}write a text file "
        f"{path.with_suffix('.mhd').name} beside it with the lines {listed}, putting in its size and its spacing in "
        "mm, and 1 for the -1 if its first slice lies at the feet."
    )
