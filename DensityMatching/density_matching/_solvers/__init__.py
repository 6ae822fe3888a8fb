"""The mathematics. A solver knows no file, no host and no device, and works in voxels of an isotropic grid."""

from .._backends.protocol import Backend
from .._values.progress import ProgressCallback
from .._values.settings import Settings
from . import flow, lddmm, refined
from .problem import Problem, Solution

_SOLVERS = {"refined": refined.solve, "flow": flow.solve, "lddmm": lddmm.solve}


def solve(problem: Problem, settings: Settings, backend: Backend, progress: ProgressCallback) -> Solution:
    return _SOLVERS[settings.method](problem, settings, backend, progress)
