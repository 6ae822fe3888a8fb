"""The landmarks and the misfits in one list, and the places at which they find a map wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .automatic import Matches
from .automatic.lattices import Mask
from .findings import OUTSIDE
from .misfits import Misfits
from .misses import Lengths, Misses
from .places import HINT, MOST_OF_A_KIND, WRONG_SCORE, Place
from .regions import BONE, LUNG
from .verdict import DOUBT

HINT_FROM, HINT_SCORE = 0.5, 5.0  # the first is a share of the limit
LEAST_GRAVITY = 0.1  # of an error that only landmarks show


@dataclass(frozen=True, eq=False)
class Witnesses:
    """The landmarks come first. The lengths are those of `Misses`."""

    fixed: Lengths
    in_lung: Mask
    on_bone: Mask
    lengths: Lengths
    apparent: Lengths
    local: Lengths
    spot: Lengths
    gravity: Lengths  # a fault through much tissue ranks before one as large in a single rib
    is_landmark: Mask
    radius: float

    @classmethod
    def of(cls, matches: Matches, misses: Misses, misfits: Misfits) -> "Witnesses":
        # A few landmarks at a lung's rim do not outweigh the rest of their neighbourhood.
        local = np.minimum(misses.local, misfits.around)
        ours = matches.fixed, matches.in_lung, matches.on_bone, misses.lengths, misses.apparent, local
        theirs = misfits.points, misfits.in_lung, ~misfits.in_lung, misfits.lengths, misfits.lengths, misfits.proven
        pairs: list[Any] = list(zip(ours, theirs, strict=True))
        fixed, in_lung, on_bone, lengths, apparent, local = map(np.concatenate, pairs)
        spot = np.concatenate([misses.spot, misfits.proven])
        gravity = LEAST_GRAVITY * np.nan_to_num(local)
        for is_lung, volume in misfits.gravity.items():
            own = in_lung if is_lung else on_bone
            gravity[own] += volume.sample(fixed[own])
        is_landmark = np.arange(len(fixed)) < len(matches)
        return cls(fixed, in_lung, on_bone, lengths, apparent, local, spot, gravity, is_landmark, misses.radius)

    def places(self, kinds: NDArray[np.object_], limits: Lengths) -> Iterator[Place]:
        """The worst neighbourhoods. One that fails comes first, and lung or bone before soft tissue as bad."""
        lengths = self.local, self.apparent, self.spot, self.gravity
        local, apparent, spot, gravity = (np.nan_to_num(each) / np.maximum(limits, 1e-3) for each in lengths)
        # A missed landmark says more than a difference in density, so such a hint starts higher than the other kinds.
        scores = np.select(
            (local > 1, spot > HINT_FROM, apparent > DOUBT),
            (WRONG_SCORE * (1 + gravity), HINT_SCORE * spot / HINT_FROM, 2 * np.sqrt(apparent / DOUBT)),
        )
        free = scores > 0
        for _ in range(MOST_OF_A_KIND):
            if not free.any():
                return
            worst = np.argmax(scores * free)
            gaps = np.linalg.norm(self.fixed - self.fixed[worst], axis=1) / self.radius
            gaps[self.in_lung != self.in_lung[worst]] = np.inf
            fails, is_spot = local[worst] > 1, spot[worst] > HINT_FROM
            members = free & (gaps < 2.5) & ((local > 1) == fails)
            free &= gaps >= 2.5
            error = self.spot[worst] if is_spot and not fails and self.is_landmark[worst] else self.apparent[worst]
            if not self.is_landmark[worst]:
                reason = (
                    f"The scans fit {'clearly ' * bool(fails)}better about {error:.0f} mm from where the map leads."
                )
            elif fails:
                reason = f"The map is about {error:.0f} mm wrong, by the automatic landmarks."
            elif is_spot:
                reason = f"A few automatic landmarks are missed by about {error:.1f} mm."
            else:
                reason = f"The map may slide by {error:.0f} mm along a rib or an edge, "
                reason += "where automatic landmarks prove little."
            # The middle of a fault, not its rim: the worst neighbourhood is often one with few members.
            sizes = gravity * members if fails else self.spot if is_spot else self.lengths
            middle = np.average(self.fixed, axis=0, weights=(sizes * (gaps < (1 if fails else 1.5))) ** 3)
            reach = np.linalg.norm(self.fixed[members] - middle, axis=1).mean() * 4 / 3 + self.radius / 4
            yield Place(
                "residual",
                tuple(middle.tolist()),
                float(4 / 3 * np.pi * reach**3 / 1000),
                kinds[worst] if kinds[worst] in (LUNG, BONE) else "tissue",
                reason,
                float(scores[worst]),
                OUTSIDE if fails else HINT,
                float(error),
            )
