"""Named regions of a patient, as voxels or as contours."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from .grid import Grid, Triple
from .volume import Volume

GREY: Triple = (0.5, 0.5, 0.5)


@dataclass(frozen=True)
class Segment:
    """The voxels of one layer that have one value."""

    name: str
    layer: int = 0
    label: int = 1
    colour: Triple = GREY  # red, green and blue from 0 to 1
    role: str = ""  # DICOM's interpreted type, such as GTV or ORGAN
    fields: Mapping[str, str] = field(default_factory=dict)  # what else Slicer keeps: ID, Tags and so on


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Segments that overlap lie in different layers. There is at least one layer, and all share a grid."""

    layers: tuple[Volume, ...]
    segments: tuple[Segment, ...]

    @property
    def grid(self) -> Grid:
        return self.layers[0].grid

    def mask(self, segment: Segment) -> Volume:
        layer = self.layers[segment.layer]
        return layer.with_array(layer.array == segment.label)

    def millilitres(self, segment: Segment) -> float:
        return np.count_nonzero(self.mask(segment).array) * self.grid.voxel_volume / 1000


@dataclass(frozen=True, eq=False)
class Structure:
    """Closed polygons (count, 3) in parallel planes, in LPS millimetres. One inside another is a hole."""

    segment: Segment  # its name, colour and role
    contours: tuple[NDArray[np.float64], ...]


def of_label_map(labels: Volume) -> Segmentation:
    values = [int(value) for value in np.unique(labels.array) if value]
    return Segmentation((labels,), tuple(Segment(f"Label {value}", 0, value) for value in values))


def packed(parts: Iterable[tuple[Segment, tuple[slice, ...], NDArray[np.bool_]]], grid: Grid) -> Segmentation:
    """Masks, each of a box of `grid`, with each put in the first layer that has room for it."""
    layers = [np.zeros(grid.shape, dtype=np.uint8)]
    counts, segments = [0], []
    for segment, box, mask in parts:
        free = (index for index, layer in enumerate(layers) if counts[index] < 255 and not layer[box][mask].any())
        index = next(free, len(layers))
        if index == len(layers):
            layers.append(np.zeros_like(layers[0]))
            counts.append(0)
        counts[index] += 1
        layers[index][box][mask] = counts[index]
        segments.append(replace(segment, layer=index, label=counts[index]))
    return Segmentation(tuple(Volume(layer, grid) for layer in layers), tuple(segments))
