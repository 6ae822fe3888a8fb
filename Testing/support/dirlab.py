"""DIR-Lab's ten 4D-CT cases, as they are distributed: raw voxels, with the geometry given on the web site only."""

import re

import numpy as np
import SimpleITK as sitk

from .real_ct import Pair

# Case: (voxels along a row, slices, in-plane spacing in mm). Slices are 2.5 mm apart.
GEOMETRY = {
    1: (256, 94, 0.97),
    2: (256, 112, 1.16),
    3: (256, 104, 1.15),
    4: (256, 99, 1.13),
    5: (256, 106, 1.10),
    6: (512, 128, 0.97),
    7: (512, 136, 0.97),
    8: (512, 128, 0.97),
    9: (512, 128, 0.97),
    10: (512, 120, 0.97),
}


def find_cases(folder):
    """The numbers of the cases under a folder."""
    return [number for number in GEOMETRY if _matching(folder, rf"case{number}_T00.*\.img")]


def read_case(folder, number):
    """T00 against T50, with the 300 landmark pairs."""
    width, slices, pixel = GEOMETRY[number]
    spacing = np.array([pixel, pixel, 2.5])
    images, points = [], []
    for phase in ("T00", "T50"):
        path = _only(folder, rf"case{number}_{phase}.*\.img")
        if path.stat().st_size != 2 * width * width * slices:
            raise ValueError(f"{path} does not hold the {width} x {width} x {slices} voxels of case {number}")
        # Stored with air at 0 and the head first.
        image = sitk.GetImageFromArray(np.fromfile(path, "<i2").reshape(slices, width, width) - np.int16(1000))
        image.SetSpacing(spacing.tolist())
        image.SetDirection((1, 0, 0, 0, 1, 0, 0, 0, -1))
        images.append(image)
        indices = np.loadtxt(_only(folder, rf"case{number}_(dirlab)?300_{phase}_xyz\.txt"))
        points.append((indices - 1) * spacing * [1, 1, -1])
    return Pair(*images, *points)


def _matching(folder, pattern):
    return sorted(path for path in folder.rglob("*") if re.fullmatch(pattern, path.name, re.IGNORECASE))


def _only(folder, pattern):
    found = _matching(folder, pattern)
    if len(found) != 1:
        raise ValueError(f"{folder} has {len(found)} files named like {pattern}, not one")
    return found[0]
