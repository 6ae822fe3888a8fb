"""The body and the lungs, found by density. They serve measures and pictures; the match finds its own."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._solvers.pyramid import HALF
from .._values.grid import Grid
from .._values.masks import doubled, grown, large_parts, shrunk
from .._values.volume import Volume
from .intensity import Scan
from .working_grid import MATTER_ABOVE

AIR_BELOW, SOLID, LUNG_BELOW, TISSUE_ABOVE = 0.03, 0.5, 0.68, 0.8  # densities
FINE_SCAN = 2_000_000  # voxels


def body_mask(scan: Scan) -> Volume:
    """1 for the patient, lungs included; 0 for the air around, the couch and padding."""
    anatomy = Anatomy(scan)
    return anatomy.on_scan_grid(anatomy.body)


def lung_mask(scan: Scan) -> Volume:
    """1 for lung and airways, with the small vessels in them."""
    anatomy = Anatomy(scan)
    return anatomy.on_scan_grid(anatomy.lungs)


def thinning(grid: Grid) -> tuple[slice, ...]:
    edge = (grid.voxel_count * grid.voxel_volume / 3e6) ** (1 / 3)
    return tuple(slice(None, None, max(1, round(edge / spacing))) for spacing in grid.spacing)


class Anatomy:
    """Masks for `array[thin]`: a fine scan is thinned to about three million voxels, as evenly as it allows."""

    def __init__(self, scan: Scan) -> None:
        grid = scan.volume.grid
        self.thin = thinning(grid)
        self.grid = grid.cropped(self.thin)
        self.density = scan.calibration.density(scan.volume.array[self.thin])
        self._scan = scan
        self.valid = np.ones(self.density.shape, bool) if scan.valid is None else scan.valid[self.thin]
        self.density[~self.valid] = 0
        self.body = self._find_body()

    @cached_property
    def lungs(self) -> NDArray[np.bool_]:
        inside = self.body & (self.density < LUNG_BELOW)
        lungs = large_parts(grown(shrunk(inside)), 0.15)  # bowel gas is smaller
        return shrunk(grown(lungs)) & self.body

    @cached_property
    def tissue(self) -> NDArray[np.bool_]:
        """Soft tissue and bone, clear of any edge with lung or air."""
        return shrunk(self.body & (self.density > TISSUE_ABOVE))

    def on_scan_grid(self, mask: NDArray[np.bool_]) -> Volume:
        grid, valid = self._scan.volume.grid, self._scan.valid
        for axis, (part, length) in enumerate(zip(self.thin, grid.shape, strict=True)):
            if part.step > 1:
                mask = mask.take((np.arange(length) + part.step // 2) // part.step, axis=axis, mode="clip")
        return Volume((mask if valid is None else mask & valid).astype(np.uint8), grid)

    def _find_body(self) -> NDArray[np.bool_]:
        solid = grown(large_parts(shrunk(self.density > SOLID), 0.1))  # the couch is too thin to survive
        if np.count_nonzero(solid) < 0.02 * np.count_nonzero(matter := self.density > MATTER_ABOVE):
            return shrunk(grown(grown(shrunk(matter)))) & self.valid  # all but the lung was blanked out
        if solid.size < FINE_SCAN:
            return (solid | _within(solid, self.density, self.valid)) & self.valid
        # Half the resolution tells which spaces are inside; the skin stays that of the full one.
        within = _within(solid[HALF], self.density[HALF], self.valid[HALF])
        within = shrunk(within | solid[HALF] | ~self.valid[HALF]) | (within & ~solid[HALF])
        return (solid | doubled(within, solid.shape)) & self.valid


def _within(solid: NDArray[np.bool_], density: NDArray[np.float32], valid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """All but the air around the patient. A crop can cut through lung, so a space is outside only if it is empty."""
    empty = (ndimage.uniform_filter(density, 3) < AIR_BELOW) & valid  # smoothed, for noisy air
    spaces, count = ndimage.label(shrunk(~solid) & valid)
    sizes = np.bincount(spaces.ravel(), minlength=count + 1)
    open_to_edge = np.zeros(count + 1, dtype=bool)
    open_to_edge[spaces[grown(~valid) | _faces(solid.shape)]] = True
    is_empty = np.bincount(spaces[empty], minlength=count + 1) > 0.1 * sizes
    outside = open_to_edge & (is_empty | _is_haze(spaces, sizes, solid, density))
    outside[0] = False
    return _enclosed(solid) | ~grown(grown(outside[spaces]))


def _is_haze(
    spaces: NDArray[np.integer], sizes: NDArray[np.intp], solid: NDArray[np.bool_], density: NDArray[np.float32]
) -> NDArray[np.bool_]:
    """For each space: a mattress that a narrow field of view cuts off from the air, or the air of a cone-beam scan.

    Unlike a cut lung, it seldom has tissue on two opposite sides, and is lighter than the space that has most.
    """
    flanked = np.zeros_like(solid)
    for axis in range(3):
        behind = np.flip(np.logical_or.accumulate(np.flip(solid, axis), axis), axis)
        flanked |= np.logical_or.accumulate(solid, axis) & behind
    held = np.bincount(spaces[flanked & (spaces > 0)], minlength=len(sizes))
    means = np.bincount(spaces.ravel(), density.ravel(), len(sizes)) / np.maximum(sizes, 1)
    lung = held.argmax()
    is_large = held[lung] > 0.05 * np.count_nonzero(solid)  # or it is a pocket of gas, and no measure of lung
    return is_large & (held < sizes / 2) & (means < 0.7 * means[lung])


def _enclosed(solid: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """What tissue surrounds within a slice, in any direction. It finds lung that the airway joins to the outside."""
    enclosed = np.zeros_like(solid)
    for axis in range(3):
        in_plane = ndimage.generate_binary_structure(3, 1)
        np.moveaxis(in_plane, axis, 0)[[0, 2]] = False
        spaces, count = ndimage.label(~solid, in_plane)
        is_enclosed = np.ones(count + 1, dtype=bool)
        for other in {0, 1, 2} - {axis}:
            is_enclosed[spaces.take([0, -1], axis=other)] = False
        enclosed |= is_enclosed[spaces]
    return enclosed


def _faces(shape: tuple[int, ...]) -> NDArray[np.bool_]:
    faces = np.ones(shape, dtype=bool)
    faces[1:-1, 1:-1, 1:-1] = False
    return faces
