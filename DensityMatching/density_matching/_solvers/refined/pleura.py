"""Joining the lungs' field to the wall's, on a mesh that is fine enough to let one slide along the other."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..._backends.protocol import Array, ShapeWeights
from ..lbfgs import Evaluation, minimise
from ..spline import Box, Lattice, Spline
from .layer import share_of_lungs
from .scans import Scans
from .survey import Survey
from .weights import BARRIER, BARRIER_START, SHEAR_KNEE

NODE_STEP = 2  # voxels
SLIVER = 0.02  # of the lungs' largest section
MARGIN, UNUSED = 16, 8  # voxels around the lungs in their field, and those of them that only hold it in place
OVERHANG = 3  # nodes
ANCHOR, ITERATIONS = 0.035, 5


def box_of_lungs(survey: Survey, whole: Box) -> Box:
    """With a margin, but without the windpipe."""
    low, high = map(np.copy, whole)
    for axis, at in enumerate(survey.lattice.positions):
        sections = survey.backend.to_host(survey.lungs.sum(axis=tuple({0, 1, 2} - {axis})))
        held = at[sections >= SLIVER * sections.max()]
        low[axis], high[axis] = np.clip((held[0] - MARGIN, held[-1] + MARGIN), low[axis], high[axis])
    return low, high


def joined(lungs: Spline, wall: Spline, scans: Scans) -> Iterator[tuple[float, Spline]]:
    """A plain blend would open gaps and overlaps wherever the fields differ across the pleura, and not along it.

    So the blend is relaxed until its change of volume is the blend of theirs. Yields the energy and the spline, which
    each step changes in place.
    """
    backend, xp = scans.backend, scans.backend.xp
    nodes = Spline.nodes_over(wall.knots.origin, wall.knots.end, NODE_STEP)
    part, within, fading = _part_under(lungs.knots, nodes)
    found = backend.both(partial(_surveyed, lungs, within, scans), partial(wall.on, nodes, backend))
    (inner, survey), whole = found
    fields = [inner.coefficients, xp.ascontiguousarray(whole.coefficients[part])]
    apart = fields[0] - fields[1]
    share = share_of_lungs(survey, apart * (2 / NODE_STEP))
    z, y, x = map(backend.to_device, fading)
    share *= z[:, None, None] * y[:, None] * x

    of_lungs, of_wall = (backend.swelling(field, NODE_STEP) for field in fields)
    blend, swelling = fields[1] + share * apart, of_wall + xp.clip(share, 0, 1) * (of_lungs - of_wall)
    nothing = 0 * share
    weights = ShapeWeights(nothing + 1, swelling, nothing, nothing, SHEAR_KNEE, BARRIER, BARRIER_START)

    def evaluate(field: Array) -> Evaluation:
        strayed = field - blend
        gradient = ANCHOR * strayed
        energy = backend.dot(gradient, strayed) / 2
        shape = backend.shape_terms(field, NODE_STEP, weights, nothing, gradient)
        return Evaluation(energy + shape.volume + shape.barrier, gradient, shape.least_jacobian)

    for energy, field in minimise(evaluate, blend, ITERATIONS, backend):
        whole.coefficients[part] = field
        yield energy, whole


def _surveyed(lungs: Spline, nodes: Lattice, scans: Scans) -> tuple[Spline, Survey]:
    return lungs.on(nodes, scans.backend), Survey(lungs, scans, 1, finds_change=True, lattice=nodes)


def _part_under(span: Lattice, nodes: Lattice) -> tuple[tuple[slice, ...], Lattice, list[NDArray[np.float32]]]:
    """The coefficients that shape a spline over the span, their nodes, and by axis a weight that fades outwards."""
    first = np.floor((span.origin - nodes.origin) / nodes.pitch).astype(int) - 1
    end = np.ceil((span.end - nodes.origin) / nodes.pitch).astype(int) + 2
    # The two meshes overhang the scans by different amounts, and a lung at the scans' edge must not fade.
    first = np.where(first <= OVERHANG, 0, first + UNUSED // NODE_STEP)
    end = np.where(end + OVERHANG >= nodes.shape, nodes.shape, end - UNUSED // NODE_STEP)
    ramps = []
    for low, high, length in zip(first, end, nodes.shape, strict=True):
        at = np.arange(low, high)
        inward = np.minimum(at - low + length * (low == 0), high - 1 - at + length * (high == length))
        ramps.append(np.clip((inward - 1) / 2, 0, 1).astype(np.float32))
    part = (slice(None), *map(slice, first.tolist(), end.tolist()))
    within = Lattice(nodes.origin + nodes.pitch * first, nodes.pitch, tuple((end - first).tolist()))
    return part, within, ramps
