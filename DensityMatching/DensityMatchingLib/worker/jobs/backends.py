"""Which back ends work here, and which packages would add one."""

import importlib.metadata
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
    requirement: Callable[[], str | None]  # for pip, with spaces between several; None if it is of no use here


def _numba() -> str | None:
    # Slicer for macOS is an Intel program, and Numba has no current wheel for those.
    return None if sys.platform == "darwin" and platform.machine() != "arm64" else "numba>=0.61"


def _cupy() -> str | None:
    from density_matching._backends.cuda.driver import find_card
    from density_matching._backends.protocol import Unavailable

    try:
        card = find_card()
        wanted = f"cupy-cuda{card.cuda_version()}x"
    except Unavailable:
        return None
    builds = set(filter(_is_installed, ("cupy", "cupy-cuda11x", "cupy-cuda12x", "cupy-cuda13x")))
    # A second build would overwrite the first one's files. With everything in place, a download would mend nothing.
    if builds - {wanted} or (builds and _is_installed("cuda-toolkit")):
        return None
    return " ".join(card.requirements())


def _is_installed(name: str) -> bool:
    return any(True for _ in importlib.metadata.distributions(name=name))


OFFERS = (
    Offer("cpu", "Numba", "runs several times faster on this computer's processor", _numba),
    Offer("cuda", "CuPy", "runs on this computer's NVIDIA card (a download of up to 300 MB)", _cupy),
)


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
