"""Where the patterns fit clearly worse through a map than along the search's course, and how far apart these are."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._values.deformation import Deformation
from .._values.volume import Volume
from .automatic import Matches
from .automatic.lattices import Mask, Values, blurred, interpolated
from .automatic.probes import Probes
from .regions import Layout

# The proof against a map is the correlation that it loses, in Fisher's z, times the share of the neighbourhood that
# shows the pattern. So one thin rib must fit far better, and a lung full of faint vessels only clearly better.
FULL_PROOF, FULL_SHARE = 0.38, 0.8
TELLING = 0.2  # proof that the course has against chance, for a wrong map to show
AS_WELL, LEAST_CORRELATION = 0.8, 0.3  # of the course's correlation, or of this one if that is less
LEAST_TISSUE, AGREEING = 0.01, 0.25  # shares: of a neighbourhood, and of those around it


class Tissue(NamedTuple):
    chance: float  # a correlation that says nothing
    some_proof: float  # from which a distance counts in proportion
    usual_share: float  # of a neighbourhood
    weight: float  # in the ranking of places


TISSUES = {True: Tissue(0.2, 0.25, 0.8, 1.0), False: Tissue(0.1, 0.15, 0.3, 0.7)}  # by whether it is lung


@dataclass(frozen=True, eq=False)
class Misfits:
    """One row for each neighbourhood in which the map fits worse."""

    points: NDArray[np.float64]
    in_lung: Mask
    lengths: Values  # mm
    proven: Values  # the same, less as far as the proof falls short
    gravity: dict[bool, Volume]  # the proven error around each place, weighted by the lung (True) or bone that it holds
    refutes: Mask  # for each landmark: the vessels around it fit nearly as well, so a miss is small in extent or false
    around: Values  # for each landmark: the distance in its neighbourhood. It is infinite in soft tissue
    power: Values  # on the layout's lattice: 1 or more where lung or bone could tell against a map

    @classmethod
    def of(cls, matches: Matches, field: Deformation, layout: Layout) -> "Misfits":
        nothing = np.empty(0, dtype=np.float32)
        rows, gravity = [(np.empty((0, 3)), np.empty(0, dtype=bool), nothing, nothing)], {}
        power = np.zeros(layout.grid.shape, dtype=np.float32)
        refutes, around = np.zeros(len(matches), dtype=bool), np.full(len(matches), np.inf, dtype=np.float32)
        for is_lung, probes in matches.probes.items():
            tissue, fit, grid = TISSUES[is_lung], probes.fit_of(field), probes.grid
            proof = _proof(probes, np.maximum(fit.correlation, tissue.chance))
            worse = probes.occupied & (proof > tissue.some_proof) & (probes.tissue_share > LEAST_TISSUE)
            # Among thousands of neighbourhoods the course fits one better by chance, but not those around it.
            agreeing, present = blurred(np.array([worse, probes.occupied]), 1.0)
            worse &= agreeing > AGREEING * present
            if not is_lung:
                worse[worse] = ~layout.boneless[layout.cells_of(grid.to_points(np.argwhere(worse)))]
            proven = worse * fit.distance * np.minimum(proof / FULL_PROOF, 1)
            points = grid.to_points(np.argwhere(worse))
            rows.append((points, np.full(len(points), is_lung), fit.distance[worse], proven[worse]))
            amount = tissue.weight * np.sqrt(np.minimum(probes.tissue_share / tissue.usual_share, 1))
            gravity[is_lung] = Volume(blurred(proven * amount, 1.0), grid)

            own = matches.in_lung if is_lung else matches.on_bone & ~layout.boneless[layout.cells_of(matches.fixed)]
            around[own] = Volume(fit.distance, grid).sample(matches.fixed[own])
            most = interpolated(_proof(probes, tissue.chance) / TELLING, grid, layout.grid)
            np.copyto(power, most, where=layout.moves_as_lung if is_lung else layout.bone & ~layout.boneless)
            if is_lung:  # a bone that fits may still have slid along itself
                lead = fit.correlation - AS_WELL * np.maximum(probes.correlation, LEAST_CORRELATION)
                refutes = matches.in_lung & (Volume(lead, grid).sample(matches.fixed) > 0)
        points, in_lung, lengths, proven = map(np.concatenate, zip(*rows, strict=True))
        return cls(points, in_lung, lengths, proven, gravity, refutes, around, power)


def _proof(probes: Probes, correlation: Values | float) -> Values:
    """Against a map that correlates so well."""
    loss = np.arctanh(probes.correlation) - np.arctanh(correlation, dtype=np.float32)
    return loss * np.minimum(probes.share, FULL_SHARE) * probes.trust
