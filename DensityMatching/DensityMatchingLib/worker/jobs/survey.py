"""What the Compressibility section needs to know about a scan."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from density_matching._values.progress import Progress, ProgressCallback
from density_matching._values.settings import Settings
from density_matching._values.volume import Volume

# A voxel's label is its CT number in steps of 5 HU, so a colour table alone turns the labels into any penalty.
FREE, INCOMPRESSIBLE, FIRST_LEVEL = 0, 1, 2
LEVELS = np.arange(-1000.0, 3001.0, 5.0)


@dataclass(frozen=True, eq=False)
class Survey:
    labels: Volume
    counts: NDArray[np.int64]  # voxels at each of LEVELS
    auto_threshold: float


def survey(
    progress: ProgressCallback,
    image: Volume,
    settings: Settings,
    fixed: Volume | None = None,
    incompressible_mask: Volume | None = None,
    free_mask: Volume | None = None,
) -> Survey:
    """`fixed` is needed if `image` is the moving scan: the automatic threshold is always the fixed scan's."""
    from density_matching._register.intensity import auto_threshold, calibrate

    progress(Progress("Reading the histogram", 0.0))
    scan = calibrate(image, settings)
    progress(Progress("Reading the histogram", 0.5))
    hu = scan.hu.array
    labels = np.empty(image.grid.shape, dtype=np.int16)
    counts = np.zeros(FIRST_LEVEL + len(LEVELS), dtype=np.int64)
    for slices, _ in image.grid.slabs():
        levels = (np.nan_to_num(hu[slices], nan=LEVELS[0]) - LEVELS[0]) / (LEVELS[1] - LEVELS[0])
        labels[slices] = FIRST_LEVEL + np.clip(np.round(levels), 0, len(LEVELS) - 1)
        if scan.valid is not None:
            labels[slices][~scan.valid[slices]] = FREE
        counts += np.bincount(labels[slices].ravel(), minlength=len(counts))
    for mask, label in ((free_mask, FREE), (incompressible_mask, INCOMPRESSIBLE)):
        if mask is not None:
            labels[mask.resampled(image.grid, nearest=True).array != 0] = label
    threshold = auto_threshold(scan if fixed is None else calibrate(fixed, settings))
    return Survey(Volume(labels, image.grid), counts[FIRST_LEVEL:], float(threshold))
