"""The air, couch, clothes and devices around the patient, which must not be matched."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._backends.protocol import Array, Backend
from ..._values.masks import doubled, grown, large_parts, shrunk
from ..pyramid import HALF, halved

SOLID, EMPTY = 0.55, 0.04  # densities, smoothed so far that a couch's shell is no longer solid
GAS, POCKET_SHARE = 0.15, 0.1
EMPTY_SHARE = 0.2
TOUCH = (1, 1.5, 7)  # a Gaussian in every fourth voxel; the couch is hidden under much of the back's width


def patient_and_devices(
    density: Array, valid: Array, backend: Backend
) -> tuple[NDArray[np.bool_], NDArray[np.bool_], NDArray[np.float32]]:
    """For every second voxel, the patient and the gas within; for every fourth, the rest's density, spread around."""
    smooth = backend.to_host(backend.blur(halved(density, backend), 1))
    measured = backend.to_host(halved(valid, backend))
    patient = _patient_of(smooth, measured)
    devices = (smooth * (measured & (smooth > 2 * EMPTY) & ~grown(grown(patient))))[::2, ::2, ::2]
    return patient, _gas_pockets(smooth, patient), ndimage.gaussian_filter(devices, TOUCH)


def _patient_of(smooth: NDArray[np.float32], measured: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """All but what can be seen from the sides, through space that is largely empty.

    To lose lung would be far worse than to keep some couch. Lines of sight cannot leak into it, as a flood could.
    """
    solid, empty = large_parts(smooth > SOLID, 0.02), (smooth < EMPTY) & measured
    matter = (smooth > 2 * EMPTY) & measured
    if np.count_nonzero(solid) < 0.1 * np.count_nonzero(matter):  # all but the lung was blanked out
        solid = matter
    views = np.zeros(smooth.shape, dtype=np.uint8)
    for axis in (1, 2):  # not from head to foot, where a scan cuts through the body
        length, meets = solid.shape[axis], solid.any(axis=axis, keepdims=True)
        places = np.arange(length, dtype=np.int16).reshape(-1, *[1] * (2 - axis))
        for seen, order in ((solid, places), (np.flip(solid, axis), places[::-1])):
            views += order < np.where(meets, seen.argmax(axis=axis, keepdims=True), length).astype(np.int16)
    # A crop exposes lung as well. That is seldom as empty as air, and the ribs hide it from most sides.
    spaces, count = ndimage.label(shrunk(views > 0) & measured)
    sizes, airy = (np.bincount(each, minlength=count + 1) for each in (spaces.ravel(), spaces[empty & (views > 1)]))
    is_air = airy > EMPTY_SHARE * sizes
    is_air[0] = False
    return ~((views > 0) & (grown(is_air[spaces]) | ~measured))


def _gas_pockets(smooth: NDArray[np.float32], patient: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """In the stomach and bowel: small beside the lungs, apart from them, and below their middle."""
    sparse = smooth[HALF]
    parts, count = ndimage.label((sparse < SOLID) & shrunk(patient)[HALF])
    layers, numbers = np.nonzero(parts)[0], parts[parts > 0]
    sizes, heights, gassy = (np.bincount(numbers, each, count + 1) for each in (None, layers, sparse[parts > 0] < GAS))
    means = heights / np.maximum(sizes, 1)
    is_gas = (gassy > 0) & (sizes < POCKET_SHARE * sizes.max()) & (means < means[sizes.argmax()])
    return doubled(grown(is_gas[parts]), smooth.shape) & (smooth < 0.85)


def clear_surroundings(density: Array, patient: NDArray[np.bool_], backend: Backend) -> None:
    """Puts air in their place. A voxel around the patient stays, which keeps the skin as it is."""
    density *= doubled_on_device(grown(patient), density.shape, backend)


def doubled_on_device(mask: NDArray[np.bool_], shape: tuple[int, ...], backend: Backend) -> Array:
    """A card is sent the small mask, which is an eighth of the bytes."""
    if backend.xp is np:
        return backend.to_device(doubled(mask, shape))
    result = backend.to_device(mask)
    for axis in (2, 1, 0):
        result = backend.xp.take(result, backend.to_device(np.arange(shape[axis], dtype=np.int32) // 2), axis)
    return result
