"""The ways to lay a result over the fixed scan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..scene import overlay
from ..scene.bound import style_as_bound, style_as_reasons


@dataclass(frozen=True)
class Overlay:
    title: str
    style: Callable[[Any], object] | None = None  # for a map of values; without one, it shows the moving scan
    opacity: float = overlay.OPACITY
    absent: str = ""  # what to say for a result that has none; without it, the overlay is then not offered
    is_of_one_map: bool = False  # it must not be shown with the preview of another


TWO_COLOURS = "two_colours"
NO_BOUND = "The error bound comes with a whole run, or with Check."
OVERLAYS = {  # all but TWO_COLOURS go by the attribute of a `Registration` that holds their node
    "jacobian": Overlay("Jacobian", overlay.style_as_jacobian),
    "jacobian_without_seams": Overlay("Jacobian without seams", overlay.style_as_jacobian),
    "error_bound": Overlay("Error bound", style_as_bound, absent=NO_BOUND, is_of_one_map=True),
    "error_bound_reasons": Overlay("Why the bound is wide", style_as_reasons, absent=NO_BOUND, is_of_one_map=True),
    "mass_change": Overlay("Changed mass", overlay.style_as_mass_change, absent="There is no changed mass to show."),
    "warped": Overlay("Warped over fixed", opacity=0.5),
    TWO_COLOURS: Overlay("Fixed magenta, warped green", opacity=1.0),
}
