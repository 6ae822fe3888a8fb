"""The rigid motion under which the scans agree best."""

import numpy as np

from ..._backends.protocol import Array, Backend
from ..._backends.reference import ReferenceBackend
from ..._values.settings import Settings
from ..lbfgs import Evaluation, minimise
from ..spline import Spline
from .passes import RIGID
from .scans import Scans
from .survey import Survey
from .weights import energy_of

RIGID_ITERATIONS = 15
# In degrees. Less may be a breath, which would be carried on beyond a mask; the passes find such a turn by themselves.
# More is a wrong header, which a poor match should bring to light.
LEAST_TURN, GREATEST_TURN = 9, 50


def best_rigid(still: Spline, scans: Scans, settings: Settings, backend: Backend) -> Spline:
    """Midway between the scans, a rotation is a linear, antisymmetric v, and no strain."""
    energy = energy_of(RIGID, still, scans, Survey(still, scans, RIGID.shrink), settings, ())
    offsets = np.moveaxis(np.indices(still.nodes.shape), 0, -1) - (np.array(still.nodes.shape) - 1) / 2
    shifts = [np.broadcast_to(axis, offsets.shape) for axis in np.eye(3)]
    turns = [np.cross(axis, offsets) for axis in np.eye(3)]
    modes = np.moveaxis(np.array(shifts + [turn / turn.std() for turn in turns], dtype=np.float32), -1, 1)  # of a voxel
    modes = backend.to_device(modes) if backend.xp is not np else modes

    def field_of(amounts: Array) -> Array:
        """The six numbers stay on the processor, and the fields on the device."""
        return backend.xp.ascontiguousarray(sum(amount * modes[mode] for mode, amount in enumerate(amounts)))

    def evaluate(amounts: Array) -> Evaluation:
        found, used = energy(field_of(amounts)), modes[: len(amounts)]
        if backend.xp is np:
            return found._replace(gradient=np.einsum("mczyx,czyx->m", used, found.gradient))
        # CuPy's einsum would need cuBLAS.
        return found._replace(gradient=backend.to_host((used * found.gradient).sum(axis=(1, 2, 3, 4))))

    def fitted(count: int) -> Array:
        *_, (_, amounts) = minimise(evaluate, np.zeros(count, dtype=np.float32), RIGID_ITERATIONS, ReferenceBackend())
        return amounts

    amounts = fitted(len(modes))
    slope = np.linalg.norm(amounts[3:] / [turn.std() for turn in turns]) / RIGID.node_step
    if not LEAST_TURN < np.degrees(2 * np.arctan(slope)) < GREATEST_TURN:
        amounts = fitted(len(shifts))
    return Spline(still.nodes, RIGID.shrink * field_of(amounts))
