"""Which back ends work here, and which packages would add one."""

import platform
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from density_matching._values.progress import ProgressCallback


@dataclass(frozen=True)
class Offer:
    backend: str
    title: str
    benefit: str
    requirement: Callable[[], str | None]  # for pip; None where this computer cannot use the back end


def _numba() -> str | None:
    # Slicer for macOS is an Intel program, and Numba has no current wheel for those.
    return None if sys.platform == "darwin" and platform.machine() != "arm64" else "numba>=0.61"


OFFERS = (Offer("cpu", "Numba", "runs several times faster on this computer's processor", _numba),)


def describe(progress: ProgressCallback) -> dict[str, Any]:
    from density_matching._backends import describe_backends

    statuses = describe_backends(progress)
    working = {status.name for status in statuses if status.available}
    return {
        "backends": [{"name": each.name, "available": each.available, "detail": each.detail} for each in statuses],
        "offers": [
            {"title": offer.title, "benefit": offer.benefit, "requirement": requirement}
            for offer in OFFERS
            if offer.backend not in working and (requirement := offer.requirement())
        ],
    }
