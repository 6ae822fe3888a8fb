"""Nodes as a job's inputs: in LPS, where the user sees them. Use `yield from` on those that return steps."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import slicer
from numpy.typing import NDArray
from vtk.util import numpy_support

from density_matching._host import Deformation, Grid, InputError, Landmarks, Source, Volume

from ..worker.exchange import Steps
from ..worker.seen import Distorted, Union
from .geometry import FLIP, Matrix, matrix_from, steps_and_origin, upright_grid
from .placement import Placement, parents_of


class EmptySegmentsError(InputError):
    """Nothing has been drawn in them."""


def quoted(node: Any) -> str:
    return f"“{node.GetName()}”"


def class_problem(role: str, node: Any, classes: tuple[str, ...]) -> str | None:
    if isinstance(node, slicer.vtkMRMLNode) and node.GetScene() is not None and any(map(node.IsA, classes)):
        return None
    return f"{role} must be a {' or '.join(classes)} in the scene"


def classes_problem(request: Any, classes: Mapping[str, tuple[str, ...]]) -> str | None:
    """The first `class_problem` of the nodes that a request has, by role."""
    for role, allowed in classes.items():
        if (node := getattr(request, role)) is not None and (problem := class_problem(role, node, allowed)):
            return problem
    return None


def volume_problem(node: Any) -> str | None:
    """Why a node cannot be read as a scan."""
    if not (isinstance(node, slicer.vtkMRMLScalarVolumeNode) and node.GetScene()):
        return f"{quoted(node) if isinstance(node, slicer.vtkMRMLNode) else repr(node)} is not a volume in the scene"
    image = node.GetImageData()
    if image is None or image.GetPointData().GetScalars() is None or image.GetNumberOfPoints() == 0:
        return f"{quoted(node)} is empty"
    if image.GetNumberOfScalarComponents() != 1:
        return f"{quoted(node)} has more than one value per voxel"
    return None


def read_volume(
    node: Any, *, is_mask: bool = False, placed_as: Any = None, name: str = ""
) -> Steps[Volume | Distorted]:
    """The voxels are not copied. Either kind of value has the `grid` that the job will see.

    An item of a sequence has no parents of its own, and is `placed_as` its proxy.
    """
    if problem := volume_problem(node):
        raise InputError(f"{problem}.")
    array, ijk_to_ras = _voxels(node.GetImageData(), matrix_from(node.GetIJKToRASMatrix))
    return (yield from _as_seen(array, ijk_to_ras, placed_as or node, Source(name or quoted(node)), is_mask))


def read_segment(node: Any, segment_id: str) -> Steps[Volume | Distorted | None]:
    """Its bounding box, or None if it is empty."""
    segmentation = node.GetSegmentation()
    if not segmentation.ContainsRepresentation("Binary labelmap") and not node.CreateBinaryLabelmapRepresentation():
        raise InputError(f"{quoted(node)} cannot be turned into a label map; check it in the Segmentations module.")
    labelmap = slicer.vtkOrientedImageData()
    name = f"segment “{segmentation.GetSegment(segment_id).GetName()}” of {quoted(node)}"
    node.GetBinaryLabelmapRepresentation(segment_id, labelmap)
    if labelmap.IsEmpty():
        return None
    array, ijk_to_ras = _voxels(labelmap, matrix_from(labelmap.GetImageToWorldMatrix))
    yield None
    return (yield from _as_seen(*_trimmed(array, ijk_to_ras), node, Source(name), True)) if array.any() else None


def read_segments(node: Any, segment_ids: Iterable[str], grid: Grid) -> Steps[Union]:
    """The union of some segments, on `grid`."""
    masks = []
    for segment_id in segment_ids:
        if mask := (yield from read_segment(node, segment_id)):
            masks.append(mask)
    if not masks:
        raise EmptySegmentsError(f"The chosen segments of {quoted(node)} are empty; draw them, or leave them out.")
    return Union(tuple(masks), grid, quoted(node))


def read_mask(node: Any, grid: Grid) -> Steps[Volume | Distorted | Union]:
    """A label map, or the visible segments of a segmentation on `grid`."""
    if not node.IsA("vtkMRMLSegmentationNode"):
        return (yield from read_volume(node, is_mask=True))
    visible = visible_segments(node)
    if not visible:
        raise InputError(f"{quoted(node)} has no visible segment; show those that make up the mask.")
    return (yield from read_segments(node, visible, grid))


def segment_names(node: Any) -> dict[str, str]:
    """By segment ID, in the segmentation's order."""
    segmentation = node.GetSegmentation()
    ids = (segmentation.GetNthSegmentID(number) for number in range(segmentation.GetNumberOfSegments()))
    return {each: segmentation.GetSegment(each).GetName() or each for each in ids}


def visible_segments(node: Any) -> list[str]:
    display = node.GetDisplayNode()
    return [each for each in segment_names(node) if display is None or display.GetSegmentVisibility(each)]


def read_landmarks(node: Any) -> Landmarks:
    numbers = range(node.GetNumberOfControlPoints())
    if not numbers or node.GetNumberOfDefinedControlPoints() < len(numbers):
        raise InputError(f"{quoted(node)} is empty or has points that are not placed; place or delete them.")
    points = Placement(parents_of(node)).to_world(FLIP * slicer.util.arrayFromMarkupsControlPoints(node))
    return Landmarks(points, tuple(node.GetNthControlPointLabel(number) for number in numbers), quoted(node))


def read_transform(node: Any, grid: Grid) -> Steps[Matrix | Deformation]:
    """Fixed point to moving point, for a transform that the moving volume would go under: a 4 x 4 matrix if linear."""
    placement = Placement([node, *parents_of(node)])
    if placement.matrix is None:
        return (yield from placement.sampled_from_world(grid))
    if not abs(np.linalg.det(placement.matrix)) > 1e-9:
        raise InputError(f"{quoted(node)} flattens space; correct its matrix in the Transforms module.")
    return np.linalg.inv(placement.matrix).astype(np.float64)


def fingerprint(node: Any) -> tuple[Any, ...]:
    """Changes when a volume's voxels or its place do."""
    image = node.GetImageData()
    if image is None:
        return ()
    steps, origin = steps_and_origin(matrix_from(node.GetIJKToRASMatrix))
    probes = Placement(parents_of(node)).to_world(_lattice(image.GetDimensions()[::-1], 3) @ steps + origin)
    return (image.GetMTime(), *np.round(probes, 3).ravel().tolist())


def segment_fingerprint(node: Any, segment_ids: Iterable[str]) -> tuple[Any, ...]:
    """Changes when one of these segments is edited, or the whole is moved."""
    whole, marks = node.GetSegmentation(), Placement(parents_of(node)).to_world([0, 0, 0]).round(3).tolist()
    for segment in filter(None, map(whole.GetSegment, segment_ids)):
        source = segment.GetRepresentation(whole.GetSourceRepresentationName())
        marks.append(source.GetMTime() if source else 0)
    return tuple(marks)


def _voxels(image: Any, ijk_to_ras: Matrix) -> tuple[NDArray[Any], Matrix]:
    """The array, and the matrix for its own indices: a VTK extent need not start at 0."""
    array = np.asarray(numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()))
    return array.reshape(image.GetDimensions()[::-1]), _starting_at(ijk_to_ras, image.GetExtent()[::2])


def _starting_at(ijk_to_ras: Matrix, ijk: Iterable[int]) -> Matrix:
    shift = np.eye(4)
    shift[:3, 3] = list(ijk)
    return ijk_to_ras @ shift


def _trimmed(mask: NDArray[Any], ijk_to_ras: Matrix) -> tuple[NDArray[np.uint8], Matrix]:
    """The mask's bounding box, with one empty voxel all round."""
    used = [np.flatnonzero(mask.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
    box = mask[tuple(slice(indices[0], indices[-1] + 1) for indices in used)]
    return np.pad(box.astype(np.uint8), 1), _starting_at(ijk_to_ras, [indices[0] - 1 for indices in used[::-1]])


def _lattice(shape: tuple[int, ...], count: int) -> NDArray[np.float64]:
    lines = [np.linspace(0, size - 1, count) for size in shape]
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 3)


def _as_seen(
    array: NDArray[Any], ijk_to_ras: Matrix, node: Any, source: Source, is_mask: bool
) -> Steps[Volume | Distorted]:
    steps, origin = steps_and_origin(ijk_to_ras)
    placement = Placement(parents_of(node))
    indices = _lattice(tuple(max(size, 2) for size in array.shape), 9)
    world = placement.to_world(indices @ steps + origin)
    if placement.matrix is None:
        fit = np.linalg.lstsq(np.column_stack([indices, np.ones(len(indices))]), world, rcond=None)[0]
        seen_steps = fit[:3]
    else:
        seen_steps = steps @ placement.matrix[:3, :3].T
    if not (np.isfinite(world).all() and abs(np.linalg.det(seen_steps)) > 1e-15):
        raise InputError(f"{source.name} has no extent in space; check its spacing and its parent transforms.")
    seen = upright_grid(array.shape, seen_steps, world[0])
    reached = seen.to_indices(world)
    if placement.matrix is not None and np.abs(reached - indices).max() < 0.01:
        return Volume(array, seen, source)

    low, high = np.floor(reached.min(axis=0) + 0.01), np.ceil(reached.max(axis=0) - 0.01)
    grid = Grid.of(high - low + 1, seen.spacing, seen.to_points(low), seen.axes)
    sampled = yield from placement.sampled_from_world(grid)
    # The node's own matrix may be sheared too, which a `Grid` cannot be: that goes into the map as well.
    stored = upright_grid(array.shape, steps, origin)
    to_upright = np.linalg.inv(steps) @ stored.steps - np.eye(3)
    for slices, slab in sampled.grid.slabs(2**16):
        sampled.displacement[slices] += (slab.points() + sampled.displacement[slices] - origin) @ to_upright
        yield None
    return Distorted(Volume(array, stored, source), sampled, grid, is_mask)
