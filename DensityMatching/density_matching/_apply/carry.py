"""Images, labels, structures and points of a route's source scan, put on its target scan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.segmentation import Segmentation, Structure, packed
from .._values.solids import Slicing, solids_of
from .._values.volume import Volume
from .route import Route

AIR_HU = -1000.0


def carry_points(landmarks: Landmarks, route: Route) -> Landmarks:
    return replace(landmarks, points=route.forward(landmarks.points))


def carry_image(image: Volume, route: Route, grid: Grid, outside: float | None = None) -> Volume:
    """By linear interpolation. What the image does not cover is `outside`: by default air for HU, and otherwise 0."""
    if outside is None:
        outside = AIR_HU if np.mean(image.array[::2, ::2, ::2] < AIR_HU / 2) > 0.01 else 0.0
    carried = np.empty(grid.shape, dtype=np.float32)
    for slices, points in route.pulled(grid):
        carried[slices] = image.sample(points, outside=outside)
    return Volume(carried, grid)


def carry_labels(labels: Volume, route: Route, grid: Grid) -> Volume:
    """Each voxel takes the label of the voxel that it comes from, so no new value appears."""
    return carry_segmentation(Segmentation((labels,), ()), route, grid).layers[0]


def carry_segmentation(segmentation: Segmentation, route: Route, grid: Grid) -> Segmentation:
    """Layers, label values, names and colours stay as they are."""
    layers = [np.zeros(grid.shape, dtype=layer.array.dtype) for layer in segmentation.layers]
    occupied = np.logical_or.reduce([layer.array != 0 for layer in segmentation.layers])
    for extent in ndimage.find_objects(occupied.view(np.uint8)):
        box = route.landing_box(segmentation.grid.cropped(extent), grid)
        for slices, points in route.pulled(grid.cropped(box)):
            for layer, carried in zip(segmentation.layers, layers, strict=True):
                carried[box][slices] = layer.sample(points, nearest=True)
    return Segmentation(tuple(Volume(layer, grid) for layer in layers), segmentation.segments)


def carry_structures(
    structures: Sequence[Structure], route: Route, grid: Grid, scan: Grid | Slicing, notes: list[str] | None = None
) -> Segmentation:
    """A voxel belongs to a structure if its centre comes from inside the contours, which were drawn on `scan`."""
    slicing = Slicing(scan, structures) if isinstance(scan, Grid) else scan
    solids = solids_of(structures, slicing, [] if notes is None else notes)
    boxes = [route.landing_box(solid.bounds, grid) if solid else (slice(0, 0),) * 3 for solid in solids]
    masks = [np.zeros(grid.cropped(box).shape, dtype=bool) for box in boxes]
    if filled := [(solid, box, mask) for solid, box, mask in zip(solids, boxes, masks, strict=True) if solid]:
        starts = np.min([[part.start for part in box] for _, box, _ in filled], axis=0)
        stops = np.max([[part.stop for part in box] for _, box, _ in filled], axis=0)
        for slices, points in route.pulled(grid.cropped(tuple(map(slice, starts, stops)))):
            for solid, box, mask in filled:
                depth, *in_plane = (slice(p.start - at, p.stop - at) for p, at in zip(box, starts, strict=True))
                for level in range(max(slices.start, depth.start), min(slices.stop, depth.stop)):
                    mask[level - depth.start] = solid.contains(points[level - slices.start][tuple(in_plane)])
    return packed(zip((each.segment for each in structures), boxes, masks, strict=True), grid)
