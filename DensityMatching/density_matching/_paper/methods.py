"""The three registrations that the paper compares."""

from collections.abc import Mapping
from typing import Any

from .._values.errors import SettingError

TITLES = {"weighted": "Weighted penalty", "constant": "Constant penalty", "lddmm": "LDDMM"}

_FIXED_SETTINGS: dict[str, dict[str, Any]] = {
    "weighted": {"method": "flow", "penalty": "logistic", "density_action": True},
    "constant": {"method": "flow", "penalty": "constant", "density_action": True},
    # LDDMM's strength is on another scale than the paper's σ, so a user's σ must not reach it.
    "lddmm": {"method": "lddmm", "density_action": False, "strength": None},
}
# Those that tell the three apart, and those that none of the three reads.
NOT_OFFERED = (*_FIXED_SETTINGS["weighted"], "detail_weight", "tissue_detail", "shear_weight", "bending_weight")


def changes_by_method(changes: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The user's changes to a preset, with what makes each method on top."""
    for name in NOT_OFFERED:
        if name in changes:
            raise SettingError(name, "does not apply, since the comparison runs its own three methods; leave it out")
    return {name: {**changes, **own} for name, own in _FIXED_SETTINGS.items()}
