"""The ways to lay a result over the fixed scan."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..scene import overlay


@dataclass(frozen=True)
class Overlay:
    title: str
    style: Callable[[Any], object] | None = None  # for a map of values; without one, it shows the moving scan
    opacity: float = overlay.OPACITY
    absent: str = ""  # what to say for a result that has none; without it, the overlay is then not offered


TWO_COLOURS = "two_colours"
OVERLAYS = {  # all but TWO_COLOURS go by the attribute of a `Registration` that holds their node
    "jacobian": Overlay("Jacobian", overlay.style_as_jacobian),
    "jacobian_without_seams": Overlay("Jacobian without seams", overlay.style_as_jacobian),
    "mass_change": Overlay("Changed mass", overlay.style_as_mass_change, absent="There is no changed mass to show."),
    "warped": Overlay("Warped over fixed", opacity=0.5),
    TWO_COLOURS: Overlay("Fixed magenta, warped green", opacity=1.0),
}
