"""How a breathing cycle's results appear in the views."""

from typing import Any

import slicer

from ..scene import overlay, placement, tables
from .result import BreathingCycle

VIEWS = {  # the text of each, and the nodes that it needs
    "motion": ("The images, with what moves in them", ("images",)),
    "held": ("The images, held still by the transforms", ("images",)),
    "jacobians": ("The Jacobians, on the reference", ("reference", "jacobians")),
    "mid_position": ("The mid-position image", ("mid_position",)),
    "ventilation": ("Ventilation (a surrogate)", ("reference", "ventilation")),
    "lung_chart": ("Plot of lung volume, density and mass", ("lung_chart",)),
    "lung_table": ("Table of lung volume, density and mass", ("lung_table",)),
    "motion_table": ("Table of amplitudes", ("motion_table",)),
    "path_table": ("Table of positions", ("path_table",)),
    "ventilation_table": ("Table of ventilation shares", ("ventilation_table",)),
}
VENTILATION_TITLE = "Ventilation\nsurrogate, not\ngas exchange"
VENTILATION_RAMP = ((0.1, 0.05, 0.5), (0.1, 0.5, 0.75), (0.3, 0.8, 0.4), (1.0, 0.95, 0.2))


def views_of(cycle: BreathingCycle) -> dict[str, str]:
    """The text of each view whose nodes exist."""

    def exists(role: str) -> bool:
        return (cycle.proxy(role) if role in ("images", "jacobians") else getattr(cycle, role)) is not None

    return {view: text for view, (text, needs) in VIEWS.items() if all(map(exists, needs))}


def style(cycle: BreathingCycle, ventilation_top: float) -> None:
    overlay.style_as_jacobian(cycle.proxy("jacobians"))
    if cycle.ventilation:
        _style_as_ventilation(cycle.ventilation, ventilation_top)
    for outlined in (cycle.itv, cycle.mid_position_segments):
        if outlined:
            outlined.GetDisplayNode().SetVisibility2DFill(False)
    if points := cycle.proxy("points"):
        points.GetDisplayNode().SetGlyphScale(1.5)
        points.GetDisplayNode().SetSelectedColor(1.0, 0.85, 0.1)
    if cycle.paths:
        cycle.paths.CreateDefaultDisplayNodes()
        cycle.paths.GetDisplayNode().SetColor(1.0, 0.85, 0.1)
        cycle.paths.GetDisplayNode().SetLineWidth(2)


def show(cycle: BreathingCycle, view: str) -> None:
    if view == "lung_chart":
        tables.show_chart(cycle.lung_chart)
    elif view.endswith("_table"):
        tables.show_table(getattr(cycle, view))
    else:
        _show_images(cycle, view)


def _show_images(cycle: BreathingCycle, view: str) -> None:
    images, transform = cycle.proxy("images"), cycle.proxy("transforms")
    if images and view == "held":
        placement.put_under(images, transform)
    elif images and placement.result_above(images):
        placement.take_from_under(images)
    # Each outline is true of one image only.
    for node in (cycle.proxy("segments"), cycle.proxy("points"), cycle.itv, cycle.paths):
        if node:
            node.SetDisplayVisibility(view == "motion")
    if cycle.mid_position_segments:
        cycle.mid_position_segments.SetDisplayVisibility(view == "mid_position")
    layers = {
        "jacobians": (cycle.reference, cycle.proxy("jacobians")),
        "ventilation": (cycle.reference, cycle.ventilation),
        "mid_position": (cycle.mid_position,),
    }
    overlay.show(*layers.get(view, (images,)))
    if cycle.browser:
        slicer.modules.sequences.showSequenceBrowser(cycle.browser)


def _style_as_ventilation(volume: Any, top: float) -> None:
    overlay.set_window(volume, top, top / 2)
    colours = slicer.mrmlScene.GetFirstNodeByName("Ventilation colours")
    if colours is None or not colours.IsA("vtkMRMLProceduralColorNode"):
        colours = overlay.ramp_node("Ventilation colours", VENTILATION_RAMP)
        colours.SetHideFromEditors(False)
    volume.GetDisplayNode().SetAndObserveColorNodeID(colours.GetID())
    overlay.style_as_map(volume, VENTILATION_TITLE, "%.2f", 6)
