"""How volumes, and the Jacobian above all, appear in the slice views."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import slicer
import vtk

from density_matching._host import COLOURS

LOWEST, HIGHEST = -0.25, 2.0  # the legend's range; the part below 0 is there to show the colour of folds
FOLD, SMALLER, UNCHANGED, LARGER = (1.0, 0.9, 0.0), (0.0, 0.25, 0.9), (0.96, 0.96, 0.96), (0.85, 0.05, 0.1)
LEGEND_TITLE = "Jacobian\nRed: larger in\nmoving image\nBlue: larger in\nfixed image\nYellow: folded"
IS_JACOBIAN_COLOURS = "DensityMatching.JacobianColours"
IS_MASS_COLOURS = "DensityMatching.MassColours"
IS_BOUND_COLOURS, IS_REASON_COLOURS = "DensityMatching.BoundColours", "DensityMatching.ReasonColours"
SHARED_COLOURS = (IS_JACOBIAN_COLOURS, IS_MASS_COLOURS, IS_BOUND_COLOURS, IS_REASON_COLOURS)  # attributes
MASS_TITLE, MOST_MASS = "Mass gained\nin the moving\nimage (g/ml)", 1.0
OPACITY = 0.6
CT_WINDOW = (1400.0, -300.0)  # width and level


def set_window(volume: Any, window: float, level: float) -> None:
    """Call it before the voxels are written, and Slicer does not scan them for a window of its own."""
    volume.CreateDefaultDisplayNodes()
    volume.GetDisplayNode().AutoWindowLevelOff()
    volume.GetDisplayNode().SetWindowLevel(window, level)


def style_like(volume: Any, model: Any) -> None:
    """The same window and colours as another volume, and no legend."""
    volume.CreateDefaultDisplayNodes()
    if model.GetDisplayNode() and model.GetDisplayNode().IsA("vtkMRMLScalarVolumeDisplayNode"):
        set_window(volume, model.GetDisplayNode().GetWindow(), model.GetDisplayNode().GetLevel())
        volume.GetDisplayNode().SetAndObserveColorNodeID(model.GetDisplayNode().GetColorNodeID())
    if legend := slicer.modules.colors.logic().GetColorLegendDisplayNode(volume):
        legend.SetVisibility(False)


def style_in_colour(volume: Any, colour: Sequence[float]) -> None:
    """A CT scan, from black to that colour."""
    set_window(volume, *CT_WINDOW)
    volume.GetDisplayNode().SetAndObserveColorNodeID(ramp_node(volume.GetName(), ((0, 0, 0), colour)).GetID())


def style_as_jacobian(volume: Any) -> None:
    set_window(volume, HIGHEST - LOWEST, (HIGHEST + LOWEST) / 2)
    volume.GetDisplayNode().SetAndObserveColorNodeID(shared_colours(IS_JACOBIAN_COLOURS, _jacobian_colours).GetID())
    style_as_map(volume, LEGEND_TITLE, "%.2f", 10)


def style_as_mass_change(volume: Any) -> None:
    ramp = (COLOURS["lost"], UNCHANGED, COLOURS["gained"])
    colours = shared_colours(IS_MASS_COLOURS, lambda: ramp_node("Changed mass colours", ramp))
    set_window(volume, 2 * MOST_MASS, 0)
    volume.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    style_as_map(volume, MASS_TITLE, "%.2f", 9)


def style_as_map(volume: Any, title: str, label_format: str, label_count: int, lowest: float = -1e6) -> Any:
    """Hide what is NaN or below `lowest`, and return a legend. Slicer never wraps a title, so keep its lines short."""
    display = volume.GetDisplayNode()
    display.AutoThresholdOff()
    display.SetThreshold(lowest, 1e6)
    display.ApplyThresholdOn()  # without one, NaN takes the lowest colour
    legend = slicer.modules.colors.logic().AddDefaultColorLegendDisplayNode(volume)
    legend.SetTitleText(title)
    legend.SetLabelFormat(label_format)
    legend.SetNumberOfLabels(label_count)
    legend.SetSize(0.09, 0.7)  # the size of the text follows from this
    legend.SetPosition(0.98, 0.2)  # low, since a title of several lines grows out of the top
    legend.GetLabelTextProperty().SetFontFamilyToArial()
    legend.SetVisibility(True)
    return legend


def shared_colours(attribute: str, make: Callable[[], Any]) -> Any:
    """The scene's one colour node with that attribute."""
    for node in slicer.util.getNodesByClass("vtkMRMLColorNode"):
        if node.GetAttribute(attribute):
            return node
    node = make()
    node.SetAttribute(attribute, "1")
    node.SetHideFromEditors(False)
    return node


def ramp_node(name: str, colours: Sequence[Sequence[float]]) -> Any:
    """A colour node that runs evenly through `colours`, from the bottom of a volume's window to the top."""
    ramp = vtk.vtkColorTransferFunction()
    for shade, colour in zip(np.linspace(0, 255, len(colours)).tolist(), colours, strict=True):
        ramp.AddRGBPoint(shade, *colour)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLProceduralColorNode", name)
    node.SetAndObserveColorTransferFunction(ramp)
    return node


def _jacobian_colours() -> Any:
    colours = []
    # The display rounds values down to 256 shades; those that hold 0 or less take the colour of folds.
    shades = np.arange(256)
    last_fold = int(255 * -LOWEST / (HIGHEST - LOWEST))
    for shade, value in zip(shades.tolist(), LOWEST + (HIGHEST - LOWEST) * (shades + 0.5) / 255, strict=True):
        colour = np.array(FOLD)
        if shade > last_fold:
            change = np.tanh(np.log(value) / 0.4)  # halving and doubling look equally strong
            colour = UNCHANGED + abs(change) * (np.array(LARGER if change > 0 else SMALLER) - UNCHANGED)
        colours.append(colour.tolist())
    return ramp_node("Jacobian colours", colours)


def show(background: Any, foreground: Any = None, opacity: float = OPACITY) -> None:
    """In all slice views. They keep their position unless the background is new to them."""
    views = slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode")
    is_new = all(view.GetBackgroundVolumeID() != background.GetID() for view in views)
    slicer.util.setSliceViewerLayers(
        background=background, foreground=foreground, foregroundOpacity=opacity, fit=is_new
    )
    refresh_legends()


def centre_views(ras: Sequence[float]) -> None:
    for view in slicer.util.getNodesByClass("vtkMRMLSliceNode"):
        view.JumpSliceByCentering(*ras)


def refresh_legends() -> None:
    """A view notices that its layers changed only if the user changed them, so code must tell the legends."""
    for legend in slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode"):
        legend.Modified()
