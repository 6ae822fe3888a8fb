"""Which back ends work here, and which packages would add one."""

import importlib.metadata
import platform
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from density_matching._host import ProgressCallback
from density_matching._host.registering import Unavailable, describe_backends, find_card


@dataclass(frozen=True)
class Offer:
    backend: str
    title: str
    benefit: str
    requirement: Callable[[], str | None]  # for pip, with spaces between several; None if it is of no use here


def _llvmlite() -> str:
    """Slicer for macOS is an Intel program, and the last wheel for those is that of 0.45."""
    is_intel_mac = platform.system() == "Darwin" and platform.machine() != "arm64"
    return "llvmlite>=0.44,<0.46" if is_intel_mac else "llvmlite>=0.44"


def _cupy() -> str | None:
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
    Offer("cpu", "llvmlite", "runs several times faster on this computer's processor", _llvmlite),
    Offer("cuda", "CuPy", "runs on this computer's NVIDIA card (a download of up to 300 MB)", _cupy),
)


def describe(progress: ProgressCallback) -> dict[str, Any]:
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
