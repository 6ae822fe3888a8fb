"""Where a node is seen, leaving our own results out; and putting a node under a result, and back."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import slicer
import vtk
from numpy.typing import ArrayLike, NDArray
from vtk.util import numpy_support

from density_matching._host import Deformation, Grid

from ..worker.exchange import Steps, T
from .geometry import FLIP, FLIP_MATRIX, Matrix, matrix_from

IS_RESULT = "DensityMatching.Result"  # attribute of every transform that we computed
IS_CARRIER = "DensityMatching.Carrier"  # attribute of a copy of a parent transform
ORIGINAL = "DensityMatching.Original"  # a carrier's reference to the transform that it copies
POINTS_PER_STEP = 2**12


def is_result(transform: Any) -> bool:
    """The proxy of a cycle's transforms has a reference to them instead, since playing overwrites its attributes."""
    return transform is not None and bool(transform.GetAttribute(IS_RESULT) or transform.GetNodeReference(IS_RESULT))


def parents_of(node: Any) -> list[Any]:
    """The transforms that place a node, from its own parent upwards, as far as the first result."""
    parent = node.GetParentTransformNode()
    if parent is None or is_result(parent) or parent in _left_out or parent.GetNodeReference(ORIGINAL) in _left_out:
        return []
    return [parent, *parents_of(parent)]


_left_out: list[Any] = []


@contextlib.contextmanager
def leaving_out(transforms: list[Any]) -> Iterator[None]:
    """Within the block these place no node, just as a result does not. Never yield from inside it."""
    before = _left_out[:]
    _left_out.extend(transforms)
    try:
        yield
    finally:
        _left_out[:] = before


def read_without(transforms: list[Any], steps: Steps[T]) -> Steps[T]:
    """`steps`, each taken while `leaving_out` these transforms."""
    while True:
        try:
            with leaving_out(transforms):
                step = next(steps)
        except StopIteration as end:
            return end.value
        yield step


def placed_by(node: Any) -> list[Any]:
    """`parents_of`, with the transforms that carriers stand in for."""
    parents = parents_of(node)
    return parents + [original for parent in parents if (original := parent.GetNodeReference(ORIGINAL))]


class Placement:
    """The map through a chain of transform nodes, for LPS points."""

    def __init__(self, transforms: list[Any]) -> None:
        self._to_world = vtk.vtkGeneralTransform()
        self._to_world.PostMultiply()
        for transform in transforms:
            if transform.GetTransformToParent():
                self._to_world.Concatenate(transform.GetTransformToParent())
        self.matrix: Matrix | None = None  # LPS, to the world, if the whole chain is linear
        if all(transform.IsLinear() for transform in transforms):
            ras = np.eye(4)
            for transform in transforms:
                ras = matrix_from(transform.GetMatrixTransformToParent) @ ras
            self.matrix = FLIP_MATRIX @ ras @ FLIP_MATRIX

    def to_world(self, points: ArrayLike) -> NDArray[np.float64]:
        return _mapped(self._to_world, points)

    def from_world(self, points: ArrayLike) -> NDArray[np.float64]:
        return _mapped(self._to_world.GetInverse(), points)

    def sampled_from_world(self, grid: Grid) -> Steps[Deformation]:
        """`from_world` over `grid`: at every slice, since slices may be uneven, and at most 4 mm apart within one."""
        strides = np.array([1, *(int(np.clip(4 // spacing, 1, 4)) for spacing in grid.spacing[1:])])
        if self.matrix is not None:
            strides = np.array(grid.shape)
        shape = -((1 - np.array(grid.shape)) // strides) + 1
        return self.sampled_at(Grid.of(shape, strides * grid.spacing, grid.origin, grid.axes))

    def sampled_at(self, nodes: Grid) -> Steps[Deformation]:
        """`from_world` at every point of `nodes`."""
        displacement = np.empty((nodes.voxel_count, 3), dtype=np.float32)
        for start in range(0, nodes.voxel_count, POINTS_PER_STEP):
            numbers = np.arange(start, min(start + POINTS_PER_STEP, nodes.voxel_count))
            points = nodes.to_points(np.stack(np.unravel_index(numbers, nodes.shape), axis=-1))
            displacement[numbers] = self.from_world(points) - points
            yield None
        return Deformation(displacement.reshape(*nodes.shape, 3), nodes)


def _mapped(transform: Any, points: ArrayLike) -> NDArray[np.float64]:
    given, mapped = vtk.vtkPoints(), vtk.vtkPoints()
    given.SetData(numpy_support.numpy_to_vtk(FLIP * np.reshape(points, (-1, 3)), deep=True))
    mapped.SetDataTypeToDouble()
    transform.TransformPoints(given, mapped)
    return (FLIP * numpy_support.vtk_to_numpy(mapped.GetData())).reshape(np.shape(points))


def result_above(node: Any) -> Any:
    """The result that a node lies under, or None."""
    return [node, *parents_of(node)][-1].GetParentTransformNode()


def put_under(node: Any, result: Any) -> None:
    """Move this node alone. Its parents may place other nodes too, so copies of them go under the result."""
    take_from_under(node)
    child = node
    for parent in parents_of(node):
        carrier = slicer.mrmlScene.AddNewNodeByClass(parent.GetClassName(), f"{parent.GetName()} (copy)")
        carrier.CopyContent(parent)
        carrier.SetAttribute(IS_CARRIER, "1")
        carrier.SetNodeReferenceID(ORIGINAL, parent.GetID())
        child.SetAndObserveTransformNodeID(carrier.GetID())
        child = carrier
    child.SetAndObserveTransformNodeID(result.GetID())


def take_from_under(node: Any) -> None:
    """Undo `put_under`, or the same done by hand."""
    parents = parents_of(node)
    if parents and parents[0].GetAttribute(IS_CARRIER) and (original := parents[0].GetNodeReference(ORIGINAL)):
        node.SetAndObserveTransformNodeID(original.GetID())
        for carrier in parents:
            if carrier.GetAttribute(IS_CARRIER) and not _has_children(carrier):
                slicer.mrmlScene.RemoveNode(carrier)
    if result_above(node):
        [node, *parents_of(node)][-1].SetAndObserveTransformNodeID(None)


def _has_children(transform: Any) -> bool:
    nodes = slicer.util.getNodesByClass("vtkMRMLTransformableNode")
    return any(node.GetTransformNodeID() == transform.GetID() for node in nodes)
