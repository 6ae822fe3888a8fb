"""Nodes made and measured with Slicer's and ITK's own code, not with the module's."""

import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk
import slicer
import vtk

from density_matching._files.itk import image_of

FLIP = np.array([-1.0, -1.0, 1.0])


def volume_node(image, name, *, is_label=False):
    """Slicer's reader places the volume."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "volume.nrrd"
        sitk.WriteImage(image if isinstance(image, sitk.Image) else image_of(image), path)
        return slicer.modules.volumes.logic().AddArchetypeVolume(str(path), name, int(is_label))


def points_node(lps, name):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", name)
    slicer.util.updateMarkupsControlPointsFromArray(node, FLIP * lps)
    return node


def segmentation_node(reference, **masks):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "segments")
    node.CreateDefaultDisplayNodes()
    node.SetReferenceImageGeometryParameterFromVolumeNode(reference)
    for name, mask in masks.items():
        node.GetSegmentation().AddEmptySegment(name, name, [1, 0, 0])
        slicer.util.updateSegmentBinaryLabelmapFromArray(mask.astype(np.uint8), node, name, reference)
    return node


def linear_node(*, turn=0.0, shift=(0, 0, 0), shear=0.0):
    transform = vtk.vtkTransform()
    transform.Translate(shift)
    transform.RotateWXYZ(turn, 1, 2, 3)
    transform.Concatenate([1, 0, 0, 0, 0, 1, shear, 0, 0, 0, 1, 0, 0, 0, 0, 1])
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode", "linear")
    node.SetMatrixTransformToParent(transform.GetMatrix())
    return node


def tilt_node(slope=0.2):
    """A to-parent grid transform that slides each slice along, and unevenly, as DICOM import makes for gantry tilt."""
    grid = vtk.vtkImageData()
    grid.SetDimensions(2, 2, 5)
    grid.SetOrigin(-300, -300, -200)
    grid.SetSpacing(600, 600, 100)
    grid.AllocateScalars(vtk.VTK_DOUBLE, 3)
    field = vtk.util.numpy_support.vtk_to_numpy(grid.GetPointData().GetScalars()).reshape(5, 4, 3)
    field[:] = np.array([[0, slope * z, 0.04 * abs(z)] for z in range(-200, 201, 100)])[:, None]
    warp = slicer.vtkOrientedGridTransform()
    warp.SetDisplacementGridData(grid)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode", "tilt")
    node.SetAndObserveTransformToParent(warp)
    return node


def world_points(node):
    """In LPS."""
    return FLIP * slicer.util.arrayFromMarkupsControlPoints(node, world=True)


def from_parent(transform, lps):
    return FLIP * np.array([transform.GetTransformFromParent().TransformPoint(point) for point in FLIP * lps])


def resampled_by_slicer(volume, reference):
    """The volume, under all its transforms, on the voxels of an untransformed one. NaN where it has none."""
    to_ras, to_ijk, from_world = vtk.vtkMatrix4x4(), vtk.vtkMatrix4x4(), vtk.vtkGeneralTransform()
    reference.GetIJKToRASMatrix(to_ras)
    volume.GetRASToIJKMatrix(to_ijk)
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(None, volume.GetParentTransformNode(), from_world)
    chain = vtk.vtkGeneralTransform()
    chain.PostMultiply()
    for step in (to_ras, from_world, to_ijk):
        chain.Concatenate(step)
    reslice = vtk.vtkImageReslice()
    reslice.SetInputData(volume.GetImageData())
    reslice.SetInformationInput(reference.GetImageData())
    reslice.SetResliceTransform(chain)
    reslice.SetInterpolationModeToLinear()
    reslice.SetOutputScalarType(vtk.VTK_FLOAT)
    reslice.SetBackgroundLevel(np.nan)
    reslice.Update()
    values = vtk.util.numpy_support.vtk_to_numpy(reslice.GetOutput().GetPointData().GetScalars())
    return values.reshape(reference.GetImageData().GetDimensions()[::-1]).copy()


def mean_distance(first, second):
    return np.linalg.norm(first - second, axis=1).mean()


def node_ids():
    return {slicer.mrmlScene.GetNthNode(number).GetID() for number in range(slicer.mrmlScene.GetNumberOfNodes())}


def save_and_reload(path):
    assert slicer.mrmlScene.WriteToMRB(str(path))
    slicer.mrmlScene.Clear()
    assert slicer.mrmlScene.ReadFromMRB(str(path))
