"""All that is read from the two scans once a map has laid them over each other."""

from dataclasses import dataclass
from typing import Any

from .._values.grid import Grid
from .._values.masks import grown
from .anatomy import Anatomy
from .changes import Changes
from .lung_volumes import lung_volume_changes
from .overlay import Overlay
from .seams import Seams

KEYS = ("changed_regions", "seams", "lung_volumes")


@dataclass(frozen=True, eq=False)
class Differences:
    changes: Changes
    seams: Seams
    lung_volumes: list[dict[str, Any]]

    @classmethod
    def of(cls, overlay: Overlay, moving: Anatomy, scans: tuple[Grid, Grid]) -> "Differences":
        changes = Changes.of(overlay)
        changed = grown(changes.labels.array > 0)
        return cls(changes, Seams.of(overlay, changed, scans), lung_volume_changes(overlay, changed, moving))

    def as_dict(self) -> dict[str, Any]:
        """As in result.json and in the measures of qa.json."""
        return dict(zip(KEYS, (self.changes.regions, self.seams.found, self.lung_volumes), strict=True))
