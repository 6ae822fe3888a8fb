"""Slicer's own slice views, drawn off screen."""

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support


class SliceView:
    def __init__(self, application_logic, name, orientation):
        self._application_logic = application_logic
        self.logic = slicer.vtkMRMLSliceLogic()
        self.logic.SetMRMLApplicationLogic(application_logic)
        self.logic.SetMRMLScene(slicer.mrmlScene)
        self.node = self.logic.AddSliceNode(name)
        self.node.SetDefaultOrientation(orientation)
        self.node.SetOrientation(orientation)
        self.logic.ResizeSliceNode(200, 160)

    @property
    def layers(self):
        return self.logic.GetSliceCompositeNode()

    def colour_at(self, ras):
        """The blended layers at a point, as red, green and blue from 0 to 255. It needs no OpenGL."""
        self.node.JumpSliceByCentering(*ras)
        blend = self.logic.GetImageDataConnection().GetProducer()
        blend.Update()
        pixels = _pixels(blend.GetOutputDataObject(0))
        return pixels[pixels.shape[0] // 2, pixels.shape[1] // 2, :3].astype(int)

    def picture(self, width, height):
        """The view with its colour legends, as rows of RGB from the top."""
        self.logic.ResizeSliceNode(width, height)
        renderer, window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
        window.SetOffScreenRendering(1)
        window.SetSize(width, height)
        window.AddRenderer(renderer)
        interactor = vtk.vtkGenericRenderWindowInteractor()
        interactor.SetRenderWindow(window)
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(self._application_logic)
        if not factory.IsDisplayableManagerRegistered("vtkMRMLColorLegendDisplayableManager"):
            factory.RegisterDisplayableManager("vtkMRMLColorLegendDisplayableManager")
        managers = slicer.vtkMRMLDisplayableManagerGroup()
        managers.Initialize(factory, renderer)
        managers.SetMRMLDisplayableNode(self.node)
        # The manager finds legends that are older than itself only when a batch ends.
        slicer.mrmlScene.StartState(slicer.mrmlScene.BatchProcessState)
        slicer.mrmlScene.EndState(slicer.mrmlScene.BatchProcessState)
        mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
        mapper.SetColorWindow(255)
        mapper.SetColorLevel(127.5)
        mapper.SetInputConnection(self.logic.GetImageDataConnection())
        actor.SetMapper(mapper)
        renderer.AddViewProp(actor)
        window.Render()
        shot = vtk.vtkWindowToImageFilter()
        shot.SetInput(window)
        shot.ReadFrontBufferOff()
        shot.Update()
        managers.SetMRMLDisplayableNode(None)
        return np.ascontiguousarray(_pixels(shot.GetOutput())[::-1])


def _pixels(image):
    width, height, _ = image.GetDimensions()
    return numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(height, width, -1)
