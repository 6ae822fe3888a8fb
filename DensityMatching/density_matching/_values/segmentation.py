"""Named regions of a patient, as voxels or as contours."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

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
    dicom: Mapping[str, Any] = field(default_factory=dict)  # its codes and physical properties, by DICOM keyword

    @property
    def is_body(self) -> bool:
        """Whether it is the patient's outline."""
        return self.role == "EXTERNAL" if self.role else self.name.strip().casefold() in ("body", "external")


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

    def only(self, indices: Sequence[int]) -> "Segmentation":
        """Some of the segments, in as few layers as they need."""

        def parts() -> Iterator[tuple[Segment, tuple[slice, ...], NDArray[np.bool_]]]:
            for segment in (self.segments[index] for index in indices):
                mask = self.mask(segment).array
                box = (ndimage.find_objects(mask.view(np.uint8)) or [(slice(0, 0),) * 3])[0]
                yield segment, box, mask[box]

        return packed(parts(), self.grid, keep_labels=True)


@dataclass(frozen=True, eq=False)
class Structure:
    """Closed polygons (count, 3) in parallel planes, in LPS millimetres."""

    segment: Segment  # its name, colour and role
    contours: tuple[NDArray[np.float64], ...]
    is_exclusive: bool = False  # what an even number of them enclose is outside, as for CLOSEDPLANAR_XOR


def of_label_map(labels: Volume) -> Segmentation:
    values = [int(value) for value in np.unique(labels.array) if value]
    return Segmentation((labels,), tuple(Segment(f"Label {value}", 0, value) for value in values))


def packed(
    parts: Iterable[tuple[Segment, tuple[slice, ...], NDArray[np.bool_]]], grid: Grid, *, keep_labels: bool = False
) -> Segmentation:
    """Masks, each of a box of `grid`, with each put in the first layer that has room for it."""
    layers: list[NDArray[Any]] = [np.zeros(grid.shape, dtype=np.uint8)]
    labels: list[set[int]] = [set()]
    segments = []
    for segment, box, mask in parts:
        has_label = (segment.label not in used if keep_labels else len(used) < 255 for used in labels)
        free = (index for index, is_free in enumerate(has_label) if is_free and not layers[index][box][mask].any())
        index = next(free, len(layers))
        if index == len(layers):
            layers.append(np.zeros(grid.shape, dtype=np.uint8))
            labels.append(set())
        label = segment.label if keep_labels else len(labels[index]) + 1
        labels[index].add(label)
        layers[index] = layers[index].astype(
            np.promote_types(layers[index].dtype, np.min_scalar_type(label)), copy=False
        )
        layers[index][box][mask] = label
        segments.append(replace(segment, layer=index, label=label))
    return Segmentation(tuple(Volume(layer, grid) for layer in layers), tuple(segments))


def distinct_names(names: Sequence[str], longest: int) -> list[str]:
    """A name that repeats, in any case, gets a number that leaves the other names as they are."""
    shortened = [name[:longest].rstrip() for name in names]
    reserved, taken, found = {name.casefold() for name in shortened}, set[str](), []
    for name in shortened:
        if name.casefold() in taken:
            tries = (name[: longest - len(f" ({number})")] + f" ({number})" for number in count(2))
            name = next(each for each in tries if each.casefold() not in reserved | taken)
        taken.add(name.casefold())
        found.append(name)
    return found


def listing(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names) or "none"
