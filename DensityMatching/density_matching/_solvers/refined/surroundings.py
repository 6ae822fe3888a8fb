"""The air, couch, clothes and devices around the patient, which must not be matched."""

import numpy as np
from scipy import ndimage

from ..._backends.filters import through
from ..._backends.protocol import Array, Backend
from ..pyramid import HALF, halved

SOLID, EMPTY = 0.55, 0.04  # densities, smoothed so far that a couch's shell is no longer solid
GAS, POCKET_SHARE = 0.15, 0.1
EMPTY_SHARE = 0.2
TOUCH = (1, 1.5, 7)  # a Gaussian in every fourth voxel; the couch is hidden under much of the back's width


def patient_and_devices(density: Array, valid: Array, backend: Backend) -> tuple[Array, Array, Array]:
    """For every second voxel, the patient and the gas within; for every fourth, the rest's density, spread around."""
    smooth, measured, grown = backend.blur(halved(density, backend), 1), halved(valid, backend), backend.masks.grown
    patient = _patient_of(smooth, measured, backend)
    devices = smooth[HALF] * (measured & (smooth > 2 * EMPTY) & ~grown(grown(patient)))[HALF]
    gaussians = [
        ndimage.gaussian_filter1d(np.eye(length, dtype=np.float32), sigma, axis=0)  # with longer tails than `blur`
        for length, sigma in zip(devices.shape, TOUCH, strict=True)
    ]
    return patient, _gas_pockets(smooth, patient, backend), through(devices, gaussians, backend)


def _patient_of(smooth: Array, measured: Array, backend: Backend) -> Array:
    """All but what can be seen from the sides, through space that is largely empty.

    To lose lung would be far worse than to keep some couch. Lines of sight cannot leak into it, as a flood could.
    """
    xp, masks = backend.xp, backend.masks
    solid, empty = masks.large_parts(smooth > SOLID, 0.02), (smooth < EMPTY) & measured
    matter = (smooth > 2 * EMPTY) & measured
    if xp.count_nonzero(solid) < 0.1 * xp.count_nonzero(matter):  # all but the lung was blanked out
        solid = matter
    views = xp.zeros(smooth.shape, dtype=np.uint8)
    for axis in (1, 2):  # not from head to foot, where a scan cuts through the body
        length, meets = solid.shape[axis], solid.any(axis=axis, keepdims=True)
        places = xp.arange(length, dtype=np.int16).reshape(-1, *[1] * (2 - axis))
        for seen, order in ((solid, places), (xp.flip(solid, axis), places[::-1])):
            views += order < xp.where(meets, seen.argmax(axis=axis, keepdims=True), length).astype(np.int16)
    # A crop exposes lung as well. That is seldom as empty as air, and the ribs hide it from most sides.
    spaces, count = masks.parts(masks.shrunk(views > 0) & measured)
    others, airy = xp.bincount((2 * spaces + (empty & (views > 1))).ravel(), minlength=2 * count + 2).reshape(-1, 2).T
    is_air = airy > EMPTY_SHARE * (others + airy)
    is_air[0] = False
    return ~((views > 0) & (masks.grown(xp.take(is_air, spaces)) | ~measured))


def _gas_pockets(smooth: Array, patient: Array, backend: Backend) -> Array:
    """In the stomach and bowel: small beside the lungs, apart from them, and below their middle."""
    xp, masks, sparse = backend.xp, backend.masks, smooth[HALF]
    parts, count = masks.parts((sparse < SOLID) & masks.shrunk(patient)[HALF])
    if not count:
        return xp.zeros(smooth.shape, dtype=bool)
    voxels = xp.flatnonzero(parts)
    numbers, layers = xp.take(parts, voxels), voxels // parts[0].size
    # Whole numbers, whose sums a card finds the same in any order.
    sizes, heights, gassy = (
        xp.bincount(numbers, each, count + 1) for each in (None, layers, xp.take(sparse < GAS, voxels))
    )
    means = heights / xp.maximum(sizes, 1)
    is_gas = (gassy > 0) & (sizes < POCKET_SHARE * sizes.max()) & (means < xp.take(means, sizes.argmax()))
    return masks.doubled(masks.grown(xp.take(is_gas, parts)), smooth.shape) & (smooth < 0.85)


def clear_surroundings(density: Array, patient: Array, backend: Backend) -> None:
    """Puts air in their place. A voxel around the patient stays, which keeps the skin as it is."""
    density *= backend.masks.doubled(backend.masks.grown(patient), density.shape)
