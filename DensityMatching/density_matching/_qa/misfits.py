"""Where the patterns fit clearly worse through a map than along the search's course, and how far apart these are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._values.deformation import Deformation
from .._values.volume import Volume
from .automatic import Matches
from .automatic.lattices import Mask, Values, interpolated
from .automatic.probes import Probes
from .regions import Layout

# The proof against a map is the correlation that it loses, in Fisher's z, times the share of the neighbourhood that
# shows the pattern. So one thin rib must fit far better, and a lung full of faint vessels only clearly better.
CHANCE = {True: 0.2, False: 0.4}  # a correlation that says nothing, by whether it is lung: one bone resembles the next
SOME_PROOF, FULL_PROOF = 0.25, 0.38
TELLING = 0.2  # proof that the course has against chance, for it to need no landmarks
FULL_SHARE = 0.8
AS_WELL, LEAST_CORRELATION = 0.8, 0.3  # of the course's correlation, or of this one if that is less


@dataclass(frozen=True, eq=False)
class Misfits:
    """One row for each neighbourhood in which the map fits worse."""

    points: NDArray[np.float64]
    in_lung: Mask
    lengths: Values  # mm
    proven: Values  # the same, less as far as the proof falls short
    refutes: Mask  # for each landmark: the vessels around it fit nearly as well, so a miss is small in extent or false
    power: Values  # on the layout's lattice: 1 or more where the lung's pattern could tell against a map

    @classmethod
    def of(cls, matches: Matches, field: Deformation, layout: Layout) -> "Misfits":
        nothing = np.empty(0, dtype=np.float32)
        rows = [(np.empty((0, 3)), np.empty(0, dtype=bool), nothing, nothing)]
        power = np.zeros(layout.grid.shape, dtype=np.float32)
        refutes = np.zeros(len(matches), dtype=bool)
        for is_lung, probes in matches.probes.items():
            fit = probes.fit_of(field)
            proof = _proof(probes, np.maximum(fit.correlation, CHANCE[is_lung]))
            worse = probes.occupied & (proof > SOME_PROOF)
            points, lengths = probes.grid.to_points(np.argwhere(worse)), fit.distance[worse]
            proven = lengths * np.minimum(proof[worse] / FULL_PROOF, 1)
            rows.append((points, np.full(len(points), is_lung), lengths, proven))
            if is_lung:  # a bone that fits may still have slid along itself
                most = np.maximum(_proof(probes, CHANCE[is_lung]), 0) / TELLING
                power = interpolated(most, probes.grid, layout.grid) * layout.moves_as_lung
                lead = fit.correlation - AS_WELL * np.maximum(probes.correlation, LEAST_CORRELATION)
                refutes = matches.in_lung & (Volume(lead, probes.grid).sample(matches.fixed) > 0)
        points, in_lung, lengths, proven = map(np.concatenate, zip(*rows, strict=True))
        kept = in_lung | ~layout.boneless[layout.cells_of(points)]
        return cls(points[kept], in_lung[kept], lengths[kept], proven[kept], refutes, power)


def _proof(probes: Probes, correlation: Values | float) -> Values:
    """Against a map that correlates so well."""
    return (np.arctanh(probes.correlation) - np.arctanh(correlation)) * np.minimum(probes.share, FULL_SHARE)
