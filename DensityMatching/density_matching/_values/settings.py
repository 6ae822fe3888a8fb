"""The single list of parameters. Flags, panel controls, the saved record and the docs' table follow from it.

This module imports no numerical library, so that `--help` is quick.
"""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple

from .errors import SettingError


class Level(NamedTuple):
    """One level of a method's pyramid."""

    shrink: int
    node_step: int  # voxels between the points at which the map is stored
    iterations: int


LEVELS = {
    "refined": (Level(8, 2, 100), Level(4, 2, 150), Level(2, 4, 60), Level(1, 4, 15)),
    "flow": (Level(4, 1, 100), Level(2, 1, 100), Level(1, 1, 30)),
    "lddmm": (Level(4, 1, 40), Level(2, 1, 30), Level(1, 1, 30)),
}
CORRECTING_ITERATIONS = {"refined": (0, 0, 0, 12)}  # from an earlier result, with no guide to bring in
DEFAULT_STRENGTH = {"refined": 0.2, "flow": 0.03, "lddmm": 1.5e-5}
MOST_ITERATIONS = 100_000


@dataclass(frozen=True)
class Parameter:
    """What a front end needs to know to offer one setting."""

    kind: type  # str, bool, int, float, or tuple for a list of whole numbers
    label: str
    help: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    automatic: str = ""  # what None means, for a setting that accepts it


def _setting(default: Any, kind: type, label: str, help: str, **details: Any) -> Any:
    return field(default=default, metadata={"parameter": Parameter(kind, label, help, **details)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every parameter of a registration. Values are checked on construction."""

    method: str = _setting(
        "refined", str, "Method",
        "'refined' matches mass and vessel detail; 'flow' is the paper's algorithm, which matches mass alone; "
        "'lddmm' is the paper's baseline, which matches intensity and ignores mass.",
        choices=tuple(LEVELS),
    )  # fmt: skip
    penalty: str = _setting(
        "logistic", str, "Penalty",
        "'logistic' resists volume change in dense tissue only; 'constant' resists it equally everywhere.",
        choices=("logistic", "constant"),
    )  # fmt: skip
    threshold: float = _setting(
        -300.0, float, "Threshold", "Tissue denser than this keeps its volume; lighter tissue may compress.",
        unit="HU", limits=(-1000, 3000),
    )  # fmt: skip
    auto_threshold: bool = _setting(
        False, bool, "Automatic threshold", "Put the threshold between the lung and tissue peaks of the histogram."
    )
    width: float = _setting(
        50.0, float, "Width", "How gradually the penalty rises from lung to tissue around the threshold.",
        unit="HU", limits=(1, 1000),
    )  # fmt: skip
    lung_penalty: float = _setting(
        0.1, float, "Lung penalty", "Resistance of lung and air to volume change, as a multiple of the strength.",
        limits=(0, 1000),
    )  # fmt: skip
    tissue_penalty: float = _setting(
        10.0, float, "Tissue penalty", "Resistance of tissue and bone to volume change, as a multiple of the strength.",
        limits=(0, 1000),
    )  # fmt: skip
    strength: float | None = _setting(
        None, float, "Strength",
        "Overall resistance to volume change (the paper's σ), or for 'lddmm' to all motion. 0 turns the penalty off.",
        limits=(0, 100), automatic=", ".join(f"{value} for {name}" for name, value in DEFAULT_STRENGTH.items()),
    )  # fmt: skip
    density_action: bool = _setting(
        True, bool, "Conserve mass",
        "Let compressed tissue become denser. Turn it off when contrast, fluid or calibration differs between scans.",
    )  # fmt: skip
    intensity: str = _setting(
        "hu", str, "Intensity",
        "How values become density: 'hu' for calibrated CT; 'squared' for cone-beam CT with air near 0.",
        choices=("hu", "squared"),
    )  # fmt: skip
    cone_beam: str = _setting(
        "auto", str, "Cone-beam scan",
        "The scan whose shading is fitted against the other's: 'auto' recognises cone-beam CT beside planning CT.",
        choices=("auto", "fixed", "moving", "none"),
    )  # fmt: skip
    detail_weight: float = _setting(
        0.18, float, "Detail weight", "How much vessels and other fine detail count beside mass ('refined').",
        limits=(0, 100),
    )  # fmt: skip
    tissue_detail: float = _setting(
        0.025, float, "Detail in tissue",
        "How much detail outside the lungs counts for their motion. The wall is matched in any case.",
        limits=(0, 1),
    )  # fmt: skip
    shear_weight: float = _setting(
        0.016, float, "Shear weight", "Resistance to shear and sliding ('refined').", limits=(0, 100)
    )
    bending_weight: float = _setting(
        0.23, float, "Bending weight", "Resistance to bending; more gives a smoother Jacobian map ('refined').",
        limits=(0, 100),
    )  # fmt: skip
    kernel_width: float = _setting(
        8.0, float, "Kernel width", "Reach of the kernel that smooths the velocity ('lddmm').",
        unit="voxels", limits=(0.5, 100),
    )  # fmt: skip
    resolution: float | None = _setting(
        None, float, "Resolution", "Voxel size at which the scans are matched. Coarser is faster.",
        unit="mm", limits=(0.001, 100), automatic="the finest voxel edge, adjusted towards 1.5 to 8 million voxels",
    )  # fmt: skip
    iterations: tuple[int, ...] | None = _setting(
        None, tuple, "Iterations", "Most iterations on each level, from coarse to fine. 0 skips a level.",
        limits=(0, MOST_ITERATIONS),
        automatic="; ".join(
            f"{','.join(str(level.iterations) for level in levels)} for {name}" for name, levels in LEVELS.items()
        ),
    )  # fmt: skip
    alignment: str = _setting(
        "auto", str, "Initial alignment",
        "'auto' finds the shift between the scans; 'none' trusts their headers. An initial transform replaces it.",
        choices=("auto", "none"),
    )  # fmt: skip
    backend: str = _setting(
        "auto", str, "Device",
        "Where to compute: 'cuda' on an NVIDIA GPU, 'cpu' with llvmlite, 'numpy' with nothing more, or the fastest.",
        choices=("auto", "cuda", "cpu", "numpy"),
    )  # fmt: skip
    threads: int | None = _setting(
        None, int, "Threads", "Processor threads to use.", limits=(1, 1024), automatic="one for each core"
    )

    def __post_init__(self) -> None:
        for name, parameter in PARAMETERS.items():
            object.__setattr__(self, name, _checked(name, parameter, getattr(self, name)))
        count = len(LEVELS[self.method])
        if self.iterations is not None and len(self.iterations) != count:
            raise SettingError(
                "iterations", f"needs {count} numbers for the {self.method} method, not {len(self.iterations)}"
            )

    @property
    def sigma(self) -> float:
        """The strength in force."""
        return DEFAULT_STRENGTH[self.method] if self.strength is None else self.strength

    @property
    def levels(self) -> tuple[Level, ...]:
        """The pyramid in force, from coarse to fine."""
        levels = LEVELS[self.method]
        if self.iterations is None:
            return levels
        return tuple(level._replace(iterations=most) for level, most in zip(levels, self.iterations, strict=True))

    def changed(self, changes: Mapping[str, Any]) -> Settings:
        """A copy with some settings replaced. Iterations belong to a method, so a new method resets them."""
        for name in changes:
            if name not in PARAMETERS:
                near = difflib.get_close_matches(name, PARAMETERS, n=1)
                raise SettingError(name, "is not a setting" + (f"; did you mean {near[0]}?" if near else ""))
        reset: dict[str, Any] = {"iterations": None} if changes.get("method", self.method) != self.method else {}
        return replace(self, **{**reset, **changes})

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


PARAMETERS: dict[str, Parameter] = {entry.name: entry.metadata["parameter"] for entry in fields(Settings)}


def _checked(name: str, parameter: Parameter, value: Any) -> Any:
    """`value` as the plain Python type of the setting."""
    if value is None and parameter.automatic:
        return None
    if parameter.kind is str:
        if value not in parameter.choices:
            raise SettingError(name, f"must be one of {', '.join(parameter.choices)}, not {value!r}")
        return str(value)
    if parameter.kind is bool:
        if value not in (True, False):
            raise SettingError(name, f"must be True or False, not {value!r}")
        return bool(value)
    if parameter.kind is tuple:
        if isinstance(value, str) or not hasattr(value, "__iter__"):
            raise SettingError(name, f"must be a list of whole numbers, not {value!r}")
        return tuple(_checked_number(name, parameter, item, whole=True) for item in value)
    return _checked_number(name, parameter, value, whole=parameter.kind is int)


def _checked_number(name: str, parameter: Parameter, value: Any, *, whole: bool) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral if whole else numbers.Real):
        raise SettingError(name, f"must be a {'whole ' if whole else ''}number, not {value!r}")
    assert parameter.limits is not None
    low, high = parameter.limits
    if not low <= float(value) <= high:
        raise SettingError(name, f"must be from {low:g} to {high:g} {parameter.unit}".rstrip() + f", not {value}")
    return int(float(value)) if whole else float(value)
