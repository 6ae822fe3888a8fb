"""What the measures and warnings need to know of two scans, whatever the map between them."""

from concurrent.futures import Future
from typing import NamedTuple

from .._backends.threads import in_background
from .alignment import mirror_warnings
from .anatomy import Anatomy
from .intensity import Scan


class Findings(NamedTuple):
    fixed: Anatomy
    moving: Anatomy
    mirror_warnings: list[str]


class Examination:
    """Runs on a thread of its own, so that it can use a core that would be idle."""

    def __init__(self, fixed: Scan, moving: Scan) -> None:
        self.scans = fixed, moving
        self._running: Future[Findings] | None = None

    def begin(self) -> Future[Findings]:
        if self._running is None:
            self._running = in_background(lambda: _examine(*self.scans))
        return self._running


def _examine(fixed: Scan, moving: Scan) -> Findings:
    anatomies = Anatomy(fixed), Anatomy(moving)
    _ = anatomies[0].lungs, anatomies[0].tissue, anatomies[1].lungs  # which are found on first use
    return Findings(*anatomies, mirror_warnings(fixed, moving))
