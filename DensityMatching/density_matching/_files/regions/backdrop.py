"""The scan that regions were drawn on."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.volume import Source, Volume
from ..dicom import find_series
from ..geometry import RESAMPLED
from ..record import grid_from
from ..rt.belonging import check_anchor
from ..rt.reading import Anchor

_OTHER_FRAME = "give one that was drawn on that scan or, if only the UIDs were changed, save it as .seg.nrrd in Slicer"


@dataclass(frozen=True, eq=False)
class Backdrop:
    title: str  # such as "the fixed scan"
    grid: Grid
    source: Source

    @classmethod
    def of(cls, role: str, scan: Volume) -> "Backdrop":
        return cls(f"the {role} scan", scan.grid, scan.source)

    @classmethod
    def recorded(cls, record: dict[str, Any], role: str) -> "Backdrop":
        """The "fixed" or the "moving" scan of a result."""
        entry = record["inputs"][role]
        source = Source(
            path=entry["path"] and Path(entry["path"]),
            series_uid=entry["series_uid"],
            frame_of_reference_uid=entry["frame_of_reference_uid"],
            notes=tuple(record["warnings"]),
        )
        return cls(f"the {role} scan", grid_from(entry["grid"]), source)

    @property
    def anchor(self) -> Anchor:
        return Anchor.of_source(self.source)

    @property
    def levels(self) -> NDArray[np.float64]:
        """A point (count, 3) in each slice of the grid."""
        return self.grid.to_points(np.arange(self.grid.shape[0])[:, None] * [1, 0, 0])

    def slices(self) -> NDArray[np.float64] | None:
        """Likewise for the slices as they were acquired, which only DICOM tells. They may be uneven."""
        if self.source.series_uid is None:
            return None
        if not any(RESAMPLED in note for note in self.source.notes):
            return self.levels
        try:
            series = self.source.path and find_series(self.source.path, self.source.series_uid)
        except InputError:
            return None
        return np.array([each.position for each in series.slices]) if series else None

    def check(self, name: str, own: Anchor, others: Sequence[tuple["Backdrop", str]] = ()) -> list[str]:
        """Refuses what lies in another frame, or on one of `others`, each with its advice. Returns warnings."""
        rivals = [(each.anchor, each.title, advice) for each, advice in others if each.anchor != self.anchor]
        # One that it names comes first, so that the advice is about that one.
        rivals.sort(key=lambda rival: not rival[0].series & own.series)
        found = [
            check_anchor(name, own, self.anchor, anchor, (self.title, title), advice, _OTHER_FRAME)
            for anchor, title, advice in rivals or [(Anchor(), "", "")]
        ]
        return next(filter(None, found), [])
