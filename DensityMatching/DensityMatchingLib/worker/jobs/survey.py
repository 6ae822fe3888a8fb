"""Surveying the scan whose density sets the penalty."""

import numpy as np

from density_matching._host import Progress, ProgressCallback, Settings, Volume
from density_matching._host.registering import auto_threshold, calibrate

from ..survey import FIRST_LEVEL, FREE, INCOMPRESSIBLE, LEVELS, Survey, thinning


def survey(
    progress: ProgressCallback,
    image: Volume,
    settings: Settings,
    fixed: Volume | None = None,
    incompressible_mask: Volume | None = None,
    free_mask: Volume | None = None,
) -> Survey:
    """`fixed` is needed if `image` is the moving scan: the automatic threshold is always the fixed scan's."""
    progress(Progress("Reading the histogram", 0.0))
    scan, thin = calibrate(image, settings), thinning(image.grid)
    progress(Progress("Reading the histogram", 0.5))
    hu = np.nan_to_num(1000 * scan.calibration.density(image.array[thin]) - 1000, nan=LEVELS[0])
    levels = np.clip(np.round((hu - LEVELS[0]) / (LEVELS[1] - LEVELS[0])), 0, len(LEVELS) - 1)
    labels, grid = FIRST_LEVEL + levels.astype(np.int16), image.grid.cropped(thin)
    if scan.valid is not None:
        labels[~scan.valid[thin]] = FREE
    counts = np.bincount(labels.ravel(), minlength=FIRST_LEVEL + len(LEVELS))
    for mask, label in ((free_mask, FREE), (incompressible_mask, INCOMPRESSIBLE)):
        if mask is not None:
            labels[mask.resampled(image.grid, nearest=True).array[thin] != 0] = label
    threshold = auto_threshold(scan if fixed is None else calibrate(fixed, settings))
    return Survey(Volume(labels, grid), counts[FIRST_LEVEL:], float(threshold))
