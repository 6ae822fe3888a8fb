"""Value types as nodes."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

from density_matching._host import Deformation, Grid, Landmarks, Volume

from ..worker.exchange import Steps, finish
from .geometry import FLIP, ijk_to_ras_of
from .placement import IS_RESULT

GIVEN_NAME = "DensityMatching.Name"  # attribute: the name that we gave, to tell it from one that the user typed
# A transform's references to its scans. SlicerRT exports it to DICOM only if it has both.
SCANS = {"fixed": "spatialRegistrationFixed", "moving": "spatialRegistrationMoving"}


@contextlib.contextmanager
def all_or_nothing() -> Iterator[None]:
    """If the block fails, the nodes that it added are removed."""
    scene = slicer.mrmlScene

    def node_ids() -> list[str]:
        return [scene.GetNthNode(number).GetID() for number in range(scene.GetNumberOfNodes())]

    before = set(node_ids())
    try:
        yield
    except BaseException:
        for node_id in node_ids():
            node = scene.GetNodeByID(node_id)
            if node and node_id not in before and not node.GetSingletonTag():
                scene.RemoveNode(node)
        raise


def output_node(node: Any, class_name: str, name: str) -> Any:
    """`node` if it is still in the scene, or else a new one. A name that we gave follows the content."""
    scene = slicer.mrmlScene
    if node is None or node.GetScene() is None:
        node = scene.AddNewNodeByClass(class_name, unused_name(name))
        node.SetAttribute(GIVEN_NAME, node.GetName())
    elif node.GetName() == node.GetAttribute(GIVEN_NAME) and not _stems_from(node.GetName(), name):
        node.SetName(unused_name(name))
        node.SetAttribute(GIVEN_NAME, node.GetName())
    return node


def _stems_from(given: str, name: str) -> bool:
    """Whether `unused_name` could have made `given` from `name`."""
    return re.fullmatch(rf"{re.escape(name)}(_\d+)?", given) is not None


def unused_name(name: str) -> str:
    return slicer.mrmlScene.GenerateUniqueName(name) if slicer.mrmlScene.GetFirstNodeByName(name) else name


class Staged(NamedTuple):
    """A volume or a field in VTK's memory, and not yet in the scene."""

    grid: Grid
    image: Any


def staged(value: Volume | Deformation) -> Steps[Staged]:
    """The long part of writing. A field's vectors become RAS."""
    is_field = isinstance(value, Deformation)
    array = value.displacement if isinstance(value, Deformation) else value.array
    dtype = array.dtype
    # Slicer's filters take neither booleans nor 64-bit integers.
    if is_field or dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize == 8):
        dtype = np.dtype(np.uint8 if dtype.kind == "b" else np.float64)
    image = vtk.vtkImageData()
    image.SetDimensions(array.shape[2::-1])
    image.AllocateScalars(numpy_support.get_vtk_array_type(dtype), 3 if is_field else 1)
    target = np.asarray(numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())).reshape(array.shape)
    for slices, _ in value.grid.slabs(2**18):
        target[slices] = array[slices]
        if is_field:
            target[slices, ..., :2] *= -1
        yield None
    return Staged(value.grid, image)


def write_volume(node: Any, volume: Volume | Staged) -> None:
    """Values are in world space, so the node loses any parent."""
    grid, image = volume if isinstance(volume, Staged) else finish(staged(volume))
    with slicer.util.NodeModify(node):
        node.SetAndObserveTransformNodeID(None)
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras_of(grid)))
        node.SetAndObserveImageData(image)


def warp_of(deformation: Deformation | Staged) -> Any:
    """The VTK transform that takes fixed RAS points to moving ones."""
    grid, field = deformation if isinstance(deformation, Staged) else finish(staged(deformation))
    field.SetSpacing(grid.spacing[::-1])
    field.SetOrigin((FLIP * grid.origin).tolist())
    axes = np.eye(4)
    axes[:3, :3] = (FLIP * np.array(grid.axes))[::-1].T
    warp = slicer.vtkOrientedGridTransform()
    warp.SetDisplacementGridData(field)
    warp.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(axes))
    return warp


def write_field(node: Any, deformation: Deformation | Staged) -> None:
    """Make a grid transform node a result. From-parent maps fixed to moving; the moving volume goes under it."""
    warp = warp_of(deformation)
    node.SetAttribute(IS_RESULT, "1")
    node.SetAndObserveTransformNodeID(None)
    node.SetAndObserveTransformFromParent(warp)


def write_transform(node: Any, deformation: Deformation | Staged, fixed: Any, moving: Any) -> None:
    write_field(node, deformation)
    name_scans(node, fixed, moving)


def name_scans(transform: Any, fixed: Any, moving: Any) -> None:
    transform.SetNodeReferenceID(SCANS["fixed"], fixed.GetID())
    transform.SetNodeReferenceID(SCANS["moving"], moving.GetID())


def write_landmarks(node: Any, landmarks: Landmarks) -> None:
    with slicer.util.NodeModify(node):
        node.RemoveAllControlPoints()
        for point, label in zip(FLIP * landmarks.points, landmarks.labels, strict=True):
            node.AddControlPoint(point.tolist(), label)
