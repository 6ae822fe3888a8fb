"""Lung CT registration that conserves mass and lets only the lungs change volume.

import density_matching as dm

result = dm.register("inhale.nii.gz", "exhale.nii.gz")
result.save("out")
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._values.errors import Cancelled, InputError
from ._values.progress import Progress
from ._values.settings import Settings
from ._version import __version__

if TYPE_CHECKING:
    from ._api.apply import apply, export_dicom
    from ._api.automatic import automatic_landmarks
    from ._api.carried import Carried
    from ._api.qa import qa
    from ._api.quality_check import QualityCheck, StoredCheck, load_check
    from ._api.register import register
    from ._api.result import Result, load
    from ._cohort.run import batch
    from ._commission.run import Commissioning, commission
    from ._cycle.run import cycle
    from ._cycle.stored import Cycle, load_cycle
    from ._cycle.sum_dose import sum_dose
    from ._qa.listing import AutomaticLandmarks

__all__ = [
    "AutomaticLandmarks",
    "Cancelled",
    "Carried",
    "Commissioning",
    "Cycle",
    "InputError",
    "Progress",
    "QualityCheck",
    "Result",
    "Settings",
    "StoredCheck",
    "__version__",
    "apply",
    "automatic_landmarks",
    "batch",
    "commission",
    "cycle",
    "export_dicom",
    "load",
    "load_check",
    "load_cycle",
    "qa",
    "register",
    "sum_dose",
]

# These load NumPy and SimpleITK, so they wait until they are used and `--help` stays quick.
_LAZY = {
    "batch": "._cohort.run",
    "apply": "._api.apply",
    "export_dicom": "._api.apply",
    "sum_dose": "._cycle.sum_dose",
    "Carried": "._api.carried",
    "cycle": "._cycle.run",
    "load_cycle": "._cycle.stored",
    "Cycle": "._cycle.stored",
    "qa": "._api.qa",
    "QualityCheck": "._api.quality_check",
    "StoredCheck": "._api.quality_check",
    "load_check": "._api.quality_check",
    "automatic_landmarks": "._api.automatic",
    "AutomaticLandmarks": "._qa.listing",
    "commission": "._commission.run",
    "Commissioning": "._commission.run",
    "register": "._api.register",
    "Result": "._api.result",
    "load": "._api.result",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
