"""Segments on their way back from the worker."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from density_matching._host import Grid, Volume


@dataclass(frozen=True, eq=False)
class Masks:
    grid: Grid
    parts: tuple[Volume | None, ...]  # for each segment, a box of `grid`; None if it is empty


def cropped(mask: Volume) -> Volume | None:
    """The bounding box, which does not keep the whole array alive."""
    inside = (mask.array != 0).view(np.uint8)
    boxes = ndimage.find_objects(inside)
    return Volume(inside[boxes[0]].copy(), mask.grid.cropped(boxes[0])) if boxes else None
