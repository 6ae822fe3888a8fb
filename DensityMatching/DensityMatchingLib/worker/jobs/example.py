"""The generated breathing chest."""

from typing import Any

from density_matching._host import Progress, ProgressCallback
from density_matching._host.registering import breathing_chest

PARTS = ("inhale", "exhale", "inhale_landmarks", "exhale_landmarks", "tumour")


def make_example(progress: ProgressCallback, voxel: float) -> dict[str, Any]:
    progress(Progress("Making the example", 0.2))
    chest = breathing_chest(voxel)
    return {name: getattr(chest, name) for name in PARTS}
