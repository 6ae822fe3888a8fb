"""Value types as nodes."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import slicer
import vtk
from numpy.typing import NDArray
from vtk.util import numpy_support

from density_matching._values.deformation import Deformation
from density_matching._values.landmarks import Landmarks
from density_matching._values.volume import Volume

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


def write_volume(node: Any, volume: Volume) -> None:
    """Values are in world space, so the node loses any parent."""
    image = _image_data(volume.array, volume.array.dtype)
    with slicer.util.NodeModify(node):
        node.SetAndObserveTransformNodeID(None)
        node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(ijk_to_ras_of(volume.grid)))
        node.SetAndObserveImageData(image)


def write_field(node: Any, deformation: Deformation) -> None:
    """Make a grid transform node a result. From-parent maps fixed to moving; the moving volume goes under it."""
    grid = deformation.grid
    field = _image_data(deformation.displacement, np.dtype(np.float64))
    numpy_support.vtk_to_numpy(field.GetPointData().GetScalars())[:, :2] *= -1
    field.SetSpacing(grid.spacing[::-1])
    field.SetOrigin((FLIP * grid.origin).tolist())
    axes = np.eye(4)
    axes[:3, :3] = (FLIP * np.array(grid.axes))[::-1].T
    warp = slicer.vtkOrientedGridTransform()
    warp.SetDisplacementGridData(field)
    warp.SetGridDirectionMatrix(slicer.util.vtkMatrixFromArray(axes))
    node.SetAttribute(IS_RESULT, "1")
    node.SetAndObserveTransformNodeID(None)
    node.SetAndObserveTransformFromParent(warp)


def write_transform(node: Any, deformation: Deformation, fixed: Any, moving: Any) -> None:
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


def _image_data(array: NDArray[Any], dtype: np.dtype[Any]) -> Any:
    # Slicer's filters take neither booleans nor 64-bit integers.
    if dtype.kind == "b" or (dtype.kind in "iu" and dtype.itemsize == 8):
        dtype = np.dtype(np.uint8 if dtype.kind == "b" else np.float64)
    image = vtk.vtkImageData()
    image.SetDimensions(array.shape[2::-1])
    image.AllocateScalars(numpy_support.get_vtk_array_type(dtype), array.shape[3] if array.ndim == 4 else 1)
    np.asarray(numpy_support.vtk_to_numpy(image.GetPointData().GetScalars())).reshape(array.shape)[:] = array
    return image
