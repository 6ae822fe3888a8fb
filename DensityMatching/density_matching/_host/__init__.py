"""The one door through which the Slicer module uses the engine. It is no promise to other programs.

This file holds what Slicer's own process needs, and loads neither SimpleITK nor a back end. The modules beside it are
for the worker, one for each kind of work.
"""

from .._qa.findings import OUTSIDE, STATUSES, WITHIN
from .._register.changes import COLOURS, name_of
from .._report.libraries import PAGES, PICTURES
from .._solvers.penalty import penalty_of
from .._system.folders import probe
from .._system.windows import patiently
from .._values.deformation import Deformation
from .._values.errors import Cancelled, InputError, SettingError
from .._values.grid import Grid
from .._values.landmarks import Landmarks
from .._values.presets import DEFAULT_PRESET, PRESETS, settings_for
from .._values.progress import Progress, ProgressCallback, part_of
from .._values.segmentation import Segment, Segmentation
from .._values.settings import PARAMETERS, Parameter, Settings
from .._values.volume import Source, Volume
from .._version import __version__

__all__ = [
    "COLOURS",
    "DEFAULT_PRESET",
    "OUTSIDE",
    "PAGES",
    "PARAMETERS",
    "PICTURES",
    "PRESETS",
    "STATUSES",
    "WITHIN",
    "Cancelled",
    "Deformation",
    "Grid",
    "InputError",
    "Landmarks",
    "Parameter",
    "Progress",
    "ProgressCallback",
    "Segment",
    "Segmentation",
    "SettingError",
    "Settings",
    "Source",
    "Volume",
    "__version__",
    "name_of",
    "part_of",
    "patiently",
    "penalty_of",
    "probe",
    "settings_for",
]
