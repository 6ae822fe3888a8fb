"""All that is read from the two scans once a map has laid them over each other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._values.grid import Grid
from .._values.masks import grown
from .anatomy import Anatomy
from .changes import Changes
from .lung_volumes import lung_volume_changes
from .overlay import Mask, Overlay
from .seams import Seams

KEYS = ("changed_regions", "seams", "lung_volumes")


@dataclass(frozen=True, eq=False)
class Differences:
    """The changes come first, as the check waits for them. The rest is found when it is asked for."""

    changes: Changes
    moving: Anatomy
    scans: tuple[Grid, Grid]

    @classmethod
    def of(cls, overlay: Overlay, moving: Anatomy, scans: tuple[Grid, Grid]) -> "Differences":
        return cls(Changes.of(overlay), moving, scans)

    @cached_property
    def seams(self) -> Seams:
        return Seams.of(self.changes.overlay, self._changed, self.scans)

    @cached_property
    def lung_volumes(self) -> list[dict[str, Any]]:
        return lung_volume_changes(self.changes.overlay, self._changed, self.moving)

    @property
    def _changed(self) -> Mask:
        return grown(self.changes.labels.array > 0)

    def as_dict(self) -> dict[str, Any]:
        """As in result.json and in the measures of qa.json."""
        return dict(zip(KEYS, (self.changes.regions, self.seams.found, self.lung_volumes), strict=True))
