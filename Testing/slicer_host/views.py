"""Slicer's own slice views, drawn off screen."""

import numpy as np
import slicer
import vtk
from vtk.util import numpy_support

LEGENDS = "vtkMRMLColorLegendDisplayableManager"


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

    def start_legends(self):
        """Once the application logic knows the view, and before any legend exists."""
        self._renderer, self._window = vtk.vtkRenderer(), vtk.vtkRenderWindow()
        self._window.SetOffScreenRendering(1)
        self._window.AddRenderer(self._renderer)
        self._interactor = vtk.vtkGenericRenderWindowInteractor()
        self._interactor.SetRenderWindow(self._window)
        factory = slicer.vtkMRMLSliceViewDisplayableManagerFactory.GetInstance()
        factory.SetMRMLApplicationLogic(self._application_logic)
        if not factory.IsDisplayableManagerRegistered(LEGENDS):
            factory.RegisterDisplayableManager(LEGENDS)
            factory.RegisterDisplayableManager("vtkMRMLTransformsDisplayableManager2D")
        self._managers = slicer.vtkMRMLDisplayableManagerGroup()
        self._managers.Initialize(factory, self._renderer)
        self._managers.SetMRMLDisplayableNode(self.node)

    def legend_titles(self):
        """Of the colour legends that the view shows."""
        manager = self._managers.GetDisplayableManagerByClassName(LEGENDS)
        actors = map(manager.GetColorLegendActor, slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"))
        return [actor.GetTitle() for actor in actors if actor and actor.GetVisibility()]

    def picture(self, width, height):
        """The view with its colour legends, as rows of RGB from the top."""
        self.logic.ResizeSliceNode(width, height)
        renderer, window = self._renderer, self._window
        window.SetSize(width, height)
        mapper, actor = vtk.vtkImageMapper(), vtk.vtkActor2D()
        mapper.SetColorWindow(255)
        mapper.SetColorLevel(127.5)
        mapper.SetInputConnection(self.logic.GetImageDataConnection())
        actor.SetMapper(mapper)
        actor.GetProperty().SetDisplayLocationToBackground()  # under a transform's grid or arrows
        renderer.AddViewProp(actor)
        window.Render()
        shot = vtk.vtkWindowToImageFilter()
        shot.SetInput(window)
        shot.ReadFrontBufferOff()
        shot.Update()
        renderer.RemoveViewProp(actor)
        return np.ascontiguousarray(_pixels(shot.GetOutput())[::-1])


def _pixels(image):
    width, height, _ = image.GetDimensions()
    return numpy_support.vtk_to_numpy(image.GetPointData().GetScalars()).reshape(height, width, -1)
