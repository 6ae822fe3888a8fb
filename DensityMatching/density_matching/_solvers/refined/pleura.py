"""Joining the lungs' field to the wall's, on a mesh that is fine enough to let one slide along the other."""

from collections.abc import Iterator

from ..._backends.protocol import Array, ShapeWeights
from ..lbfgs import Evaluation, minimise
from ..spline import Spline
from .survey import Survey
from .weights import BARRIER, BARRIER_START, SHEAR_KNEE

NODE_STEP = 8 / 3  # voxels
SOFTENING = 1.2  # voxels, a Gaussian over the lungs' mask
FROM, TO = 0.07, 0.45  # of that softened mask, between which the wall's field gives way to the lungs'
ANCHOR, SEAM_ANCHOR, VOLUME = 0.1, 0.5, 10.0
ITERATIONS = 6
BENDING = 0.002


def joined(lungs: Spline, wall: Spline, survey: Survey) -> Iterator[tuple[float, Spline]]:
    """A plain blend would open gaps and overlaps wherever the fields differ across the pleura, and not along it.

    So the blend is relaxed until its change of volume is the blend of theirs. Yields the energy and each step.
    """
    backend, xp = survey.backend, survey.backend.xp
    nodes = Spline.nodes_over(lungs.knots.origin, lungs.knots.end, NODE_STEP)
    # Where nothing was matched, as outside a mask, the nearest matched part decides.
    known = survey.valid + 0.001
    softened = survey.blurred(survey.lungs * known, SOFTENING) / survey.blurred(known, SOFTENING)
    share = xp.clip((survey.lattice.resampled(softened, nodes, backend) - FROM) / (TO - FROM), 0, 1)

    def blended(inner: Array, outer: Array) -> Array:
        return outer + share * (inner - outer)

    fields = [each.on(nodes, backend).coefficients for each in (lungs, wall)]
    blend, swelling = blended(*fields), blended(*(backend.swelling(field, NODE_STEP) for field in fields))
    anchor, nothing = ANCHOR * (1 - (1 - SEAM_ANCHOR) * 4 * share * (1 - share)), 0 * share
    seam = xp.minimum(3 * backend.blur(4 * share * (1 - share), 1), 1)
    barrier = ShapeWeights(nothing, nothing, BENDING * seam, SHEAR_KNEE, BARRIER, BARRIER_START)

    def evaluate(field: Array) -> Evaluation:
        strayed, gap = field - blend, backend.swelling(field, NODE_STEP) - swelling
        gradient = 2 * anchor * strayed
        energy = backend.dot(gradient, strayed) / 2 + VOLUME * backend.dot(gap, gap)
        shape = backend.shape_terms(field, NODE_STEP, barrier, 2 * VOLUME * gap, gradient)
        return Evaluation(energy + shape.bending + shape.barrier, gradient, shape.least_jacobian)

    for energy, field in minimise(evaluate, blend, ITERATIONS, backend):
        yield energy, Spline(nodes, field)
