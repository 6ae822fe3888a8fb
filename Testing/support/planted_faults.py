"""Faults to plant in a good field. Each is applied first, so it lies where it is put in the fixed scan."""

import numpy as np

from density_matching._values.deformation import Deformation


def _after(field, centre, width, shift_of):
    grid, centre = field.grid, np.asarray(centre, dtype=float)
    reach = 4 * width / np.array(grid.spacing)
    middle = grid.to_indices(centre)
    box = tuple(
        slice(max(int(low), 0), int(high) + 1) for low, high in zip(middle - reach, middle + reach, strict=True)
    )
    points = grid.cropped(box).points()
    offsets = points - centre
    weight = np.exp(-np.sum(offsets**2, axis=-1, keepdims=True) / (2 * width**2))
    displacement = field.displacement.copy()
    displacement[box] = field.map_points(points + weight * shift_of(offsets)) - points
    return Deformation(displacement, grid)


def with_local_error(field, centre, shift=(3.0, 0.0, 4.0)):
    return _after(field, centre, 12.0, lambda offsets: np.array(shift))


def with_fold(field, centre):
    return _after(field, centre, 4.0, lambda offsets: offsets * [-1.6, 0, 0])


def with_swelling(field, centre, volume=1.3):
    return _after(field, centre, 15.0, lambda offsets: offsets * (volume ** (1 / 3) - 1))


def with_ras_vectors(field):
    return Deformation(field.displacement * np.float32([-1, -1, 1]), field.grid)


def with_push(field, centre, shift, width):
    return _after(field, centre, width, lambda offsets: np.array(shift))


def with_swirl(field, centre, shift, width):
    """A push whose tissue flows back around it, so that no volume changes to first order."""
    shift = np.array(shift)

    def flow(offsets):
        squared, along = np.sum(offsets**2, axis=-1, keepdims=True), (offsets @ shift)[..., None]
        return shift + (along * offsets - squared * shift) / (2 * width**2)

    return _after(field, centre, width, flow)
