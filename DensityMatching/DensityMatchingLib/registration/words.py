"""What a result says of one point, in words."""

import math
from collections.abc import Sequence

import numpy as np

from ..scene.bound import bound_in_words
from ..scene.frames import Frame

DIRECTIONS = (("left", "right"), ("back", "forward"), ("down", "up"))  # against and along R, A and S
NOTICEABLE = 0.5  # mm


def words_at(frame: Frame, ras: Sequence[float]) -> str:
    """For a point of the fixed scan."""
    values = {name: picture.value_at(ras) for name, picture in frame.pictures.items()}
    jacobian, mass = values.get("jacobian"), values.get("mass_change", math.nan)
    if jacobian is not None and math.isnan(jacobian):
        return "Outside the body."
    parts = [_motion(np.subtract(frame.to_moving.TransformPoint(list(ras)), ras).tolist())]
    if jacobian is not None:
        parts.append(_volume(jacobian))
    if not math.isnan(mass):
        parts.append(f"has {'gained' if mass > 0 else 'lost'} {abs(mass):.2f} g/ml")
    bound = bound_in_words(*(values.get(name, math.nan) for name in ("error_bound", "error_bound_reasons")))
    listed = f"{', '.join(parts[:-1])}{' and ' * (len(parts) > 1)}{parts[-1]}"
    return f"In the moving scan, this point {listed}. {bound}".strip()


def _motion(step: list[float]) -> str:
    largest_first = sorted(zip(step, DIRECTIONS, strict=True), key=lambda pair: -abs(pair[0]))
    ways = [f"{abs(mm):.0f} {names[mm > 0]}" for mm, names in largest_first if abs(mm) > NOTICEABLE]
    return f"lies {math.hypot(*step):.0f} mm away ({', '.join(ways)})" if ways else "stays in place"


def _volume(jacobian: float) -> str:
    if jacobian <= 0:
        return "is folded"
    percent = round(100 * (jacobian - 1))
    return f"is {abs(percent)} % {'larger' if percent > 0 else 'smaller'}" if percent else "keeps its volume"
