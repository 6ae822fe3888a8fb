"""Making each connected part of a region move as one piece.

Stiffness would leave half of the strain, and slow the optimiser. So each part is given the rigid motion that fits it
best. Midway between the scans that is a linear, antisymmetric v, which a spline holds exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..._backends.protocol import Array, Backend
from ..problem import Patch
from ..spline import Lattice
from .survey import Meeting

COVERED = 0.2  # of the blurred region, so that a thin one does not fall between the nodes
ROUNDS = 12  # of a Gaussian of one node, by which the surroundings take up the difference
FRACTIONS = 2**20  # of a voxel. A card finds a sum of whole numbers the same in any order.


def to_rigid(field: Array, nodes: Lattice, region: Array, backend: Backend) -> Array:
    """What to add to v. `region` is 1 or 0 on the fixed grid."""
    xp, shape = backend.xp, nodes.shape
    blurred = Patch(Lattice(np.zeros(3), 1, region.shape), backend.blur(region, 1))
    is_inside = Meeting(nodes, field, backend).seen("fixed", blurred) > COVERED
    parts, count = backend.masks.parts(is_inside, by_corners=True)
    if not count:
        return 0 * field
    held = xp.where(is_inside, parts, backend.masks.highest_around(parts))  # the nodes around shape the spline within
    chosen = xp.flatnonzero(held)
    places = [chosen >= 0, *(chosen // math.prod(shape[axis + 1 :]) % shape[axis] for axis in range(3))]
    now = [xp.take(component, chosen) for component in field]
    factors, numbers = places + [xp.rint(FRACTIONS * each.astype(float)) for each in now], xp.take(parts, chosen)
    sums = xp.stack([xp.bincount(numbers, one * other, count + 1) for one in places for other in factors], axis=1)
    motions = backend.to_device(_fitted(backend.to_host(sums).reshape(count + 1, len(places), len(factors))))
    exact, owners = xp.zeros(field.shape, dtype=np.float32), xp.take(held, chosen)
    for axis in range(3):
        wanted = sum(xp.take(motions[:, term, axis], owners) * place for term, place in enumerate(places))
        xp.put(exact[axis], chosen, (wanted - now[axis]).astype(np.float32))
    change, is_held = exact, held > 0
    for _ in range(ROUNDS):
        change = xp.where(is_held, exact, xp.stack([backend.blur(each, 1) for each in change]))
    return change


def _fitted(sums: NDArray[np.float64]) -> NDArray[np.float64]:
    """By least squares, each part's matrix (4, 3) from (1, place) to v. `sums` are of (1, place) · (1, place, v)."""
    means = sums / np.maximum(sums[:, :1, :1], 1)
    centre, shift = means[:, 0, 1:4], means[:, 0, 4:] / FRACTIONS
    spread = means[:, 1:, 1:4] - centre[:, :, None] * centre[:, None]
    moments = means[:, 1:, 4:] / FRACTIONS - centre[:, :, None] * shift[:, None]
    inertia = np.trace(spread, axis1=1, axis2=2)[:, None, None] * np.eye(3) - spread
    momentum = np.cross(np.eye(3), moments).sum(axis=1)
    # A part that is one line of nodes gets no turn about that line.
    turn = np.einsum("pij,pj->pi", np.linalg.pinv(inertia, 1e-9, hermitian=True), momentum)
    return np.concatenate([(shift - np.cross(turn, centre))[:, None], np.cross(turn[:, None], np.eye(3))], axis=1)
