"""The energy of one pass: who counts for how much, as the scans now lie."""

import math
from collections.abc import Sequence

import numpy as np

from ..._backends.protocol import Array, MatchInputs, ShapeWeights
from ..._values.settings import Settings
from ..penalty import penalty_of
from ..problem import ROLES, Patch
from ..spline import Spline, shift_of
from .energy import Densities, Energy, Term
from .parenchyma import trust_in_densities
from .passes import IN_LUNGS, Pass
from .scans import Scans
from .survey import Survey

RIM = 2.5  # a Gaussian in voxels: how far an edge makes itself felt
SHEAR_KNEE = 0.05
BARRIER, BARRIER_START = 32.0, 0.45
TRUSTED_MASS, DIRECTION = 45.0, 55.0
THINNED = 3  # away from bone, the fine passes use one row of samples in so many, until the densities count
YIELDING, MARKED_STIFFNESS = 0.15, 10.0  # of what a field only has to get across, and of what the user made firm


def energy_of(
    step: Pass, spline: Spline, scans: Scans, survey: Survey, settings: Settings, guides: Sequence[Term]
) -> Energy:
    backend, acts = survey.backend, settings.density_action and step.mass == 1
    mass, detail = _emphasis(step, scans, survey, settings)
    weights, ease = _shape_terms(step, spline, scans, survey, settings)
    densities = None
    if acts and step.weighs_lungs:
        trust, edges = trust_in_densities(survey), np.maximum(scans.pyramid[1].scan_voxel, 1)
        thickness = float(edges.max() / edges.min())  # thick slices leave the vessels less to tell
        mass *= 1 + TRUSTED_MASS * thickness**2 * trust.share
        drift, least, firmness = (
            survey.lattice.resampled(each, spline.nodes, backend) for each in (trust.drift, trust.least, trust.firmness)
        )
        densities = Densities(drift, least, DIRECTION * step.node_step**3 * firmness * (1 if ease is None else ease))
    match = backend.matcher(_image_terms(step, spline, scans, survey, mass, detail))
    return Energy(backend, match, weights, step.node_step, acts, guides, densities, ease)


def _reaches_edges(step: Pass) -> bool:
    """Filters are wrong near a cut edge, and pull. Only the fine vessels have enough of their own to outweigh that."""
    return step.part == IN_LUNGS and step.shrink <= 2


def _emphasis(step: Pass, scans: Scans, survey: Survey, settings: Settings) -> tuple[Array, Array]:
    """Of mass and of detail, on the survey's lattice."""
    part, tissue = step.part, survey.inside - survey.lungs
    # The skin is an edge without features. Given a weight for detail, it slides along itself and drags the wall.
    detail = max(part.tissue, settings.tissue_detail) * tissue
    detail += part.lungs * survey.lungs if part.lungs else part.bone * survey.near_bone * tissue
    if not _reaches_edges(step):
        detail *= survey.blurred(survey.valid, RIM * min(step.shrink, 2)) > 0.9
    # Voxels that were interpolated from the same slices repeat its noise.
    detail *= settings.detail_weight / math.sqrt(np.maximum(scans.pyramid[step.shrink].scan_voxel, 1).prod())
    # The air beside the patient counts, or nothing would hold the skin.
    mass = (survey.blurred(survey.patient, survey.shrink) > 0.01) * np.float32(step.mass)
    mass, detail = mass * ~survey.is_covered_skin, detail * ~survey.is_covered_skin
    if survey.change:
        mass *= 1 - survey.change.of_mass
        detail *= 1 - survey.change.of_detail
    return mass, detail


def _image_terms(step: Pass, spline: Spline, scans: Scans, survey: Survey, mass: Array, detail: Array) -> MatchInputs:
    backend = survey.backend
    counted = survey.trusted_above(step.shrink / 4) if _reaches_edges(step) else survey.valid
    samples, pitch = spline.samples(step.per_cell), step.node_step / step.per_cell
    if step.shrink == 1:  # each field is needed only a little beyond its part
        near_lungs = survey.blurred(survey.lungs, RIM)
        counted = counted * (near_lungs > 0.1 if step.part.lungs else near_lungs < 0.9)

    def at_samples(values: Array) -> Array:
        return survey.lattice.resampled(values, samples, backend)

    volume: Array = pitch**3
    least: Array = 0.4
    if step.shrink <= 2 and not step.weighs_lungs:
        # Some rows of samples pass at the usual level, and the others only near bone.
        is_dense = (survey.near_bone > 0.5).astype(np.float32)
        counted, volume = counted * (1 + 1.5 * is_dense), volume * (THINNED - (THINNED - 1) * is_dense)
        z, y, _ = np.indices(samples.shape, sparse=True)
        least = backend.to_device(np.where((z + y) % THINNED, 1.75, 0.4).astype(np.float32))
    is_counted = at_samples(counted) > least
    fixed, moving = (scans.matched(role, step.shrink, step.thin) for role in ROLES)
    first, second = (shift_of((samples.origin - each.lattice.origin) / step.shrink) for each in (fixed, moving))
    return MatchInputs(
        fixed.values,
        moving.values,
        first,
        second,
        pitch,
        step.per_cell,
        at_samples(mass * volume) * is_counted,
        at_samples(detail * volume) * is_counted,
    )


def _shape_terms(
    step: Pass, spline: Spline, scans: Scans, survey: Survey, settings: Settings
) -> tuple[ShapeWeights, Array | None]:
    """With the optimiser's `ease`, if the user made some nodes stiff."""
    backend, xp, cell = survey.backend, survey.backend.xp, step.node_step**3

    def at_nodes(values: Array) -> Array:
        return survey.lattice.resampled(values, spline.nodes, backend)

    def at_cells(values: Array) -> Array:
        """J at a knot is that of the cells around it. A knot just inside the lung must not let tissue swell."""
        return at_nodes(survey.blurred(values, RIM))

    lungs, ease = backend.blur(at_nodes(survey.lungs), 0.8), None
    own, others = (lungs, max(YIELDING, settings.tissue_detail)) if step.part.lungs else (1 - lungs, YIELDING)
    stiffness = others + (1 - others) * own
    if (given := scans.pyramid[1].penalty) is None:
        # The air around the patient only carries the map on, and should not invent changes of volume.
        density = xp.where(survey.patient < 0.5, np.float32(1), xp.minimum(survey.fixed, survey.moving))
        penalty = at_cells(penalty_of(density, settings, xp))
    else:
        # What the user made firmer than tissue is spread to the nodes around it, lest a small tumour fall between
        # them. It is stiffer too, since the penalty cannot see J alternate from knot to knot.
        given = survey.meeting.seen("fixed", Patch(scans.lattice("fixed", 1), given))
        usual = settings.sigma * max(settings.tissue_penalty, settings.lung_penalty, 1)
        excess = at_nodes(survey.blurred(xp.maximum(given - usual, 0), spline.nodes.pitch / 2))
        penalty = at_cells(xp.minimum(given, usual)) + excess
        if usual > 0:
            marked = MARKED_STIFFNESS * xp.minimum(excess / usual, 10)
            stiffness, ease = stiffness + marked, 1 / (1 + 2 * backend.blur(marked, 0.8))
    weights = ShapeWeights(
        volume=step.volume * cell * penalty,
        expected=0 * penalty,
        shear=step.stiffness * settings.shear_weight * cell / 2 * stiffness,
        bending=step.stiffness * settings.bending_weight * 4 / step.node_step * stiffness,  # of u = 2 v
        shear_knee=SHEAR_KNEE,
        barrier=BARRIER * cell,
        barrier_start=BARRIER_START,
    )
    return weights, ease
