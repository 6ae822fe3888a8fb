import numpy as np
from scipy import ndimage

from density_matching._backends.reference import ReferenceBackend
from density_matching._register.folds import folded_cells
from density_matching._register.unfolding import unfolded
from density_matching._solvers.spline import Lattice, Spline
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid

NODES = Spline.nodes_over(0, np.full(3, 46), 2)


def twisted(degrees):
    """A cylinder turns within a wall that stands still. That keeps every volume, until it is sampled."""
    _, y, x = np.meshgrid(*NODES.positions, indexing="ij")
    place = (y - 23) + 1j * (x - 23)
    moved = place * np.expm1(1j * np.radians(degrees) * np.clip((16 - np.abs(place)) / 3, 0, 1))
    return Spline(NODES, np.array([0 * y, moved.real, moved.imag], dtype=np.float32))


def written(spline):
    return np.moveaxis(spline.at(Lattice.over(0, np.full(3, 46), 1), ReferenceBackend()), 0, -1)


def folds_of(spline):
    return folded_cells(Deformation(written(spline), Grid.of((47,) * 3, 1.0, (0, 0, 0), np.eye(3)))).array <= 0


def test_the_folds_of_a_steep_slide_go_and_all_else_stays():
    spline = twisted(55)
    folds, mended = folds_of(spline), unfolded(spline)
    assert folds.any()
    assert not folds_of(mended).any()
    changed = np.abs(written(mended) - written(spline)).max(axis=-1)[1:, 1:, 1:] > 0.01
    assert ndimage.distance_transform_edt(~folds)[changed].max() < 10


def test_a_map_without_folds_is_left_alone():
    spline = twisted(35)
    assert not folds_of(spline).any()
    assert unfolded(spline) is spline


def test_a_map_that_is_grossly_wrong_keeps_its_folds():
    field = np.zeros((3, *NODES.shape), dtype=np.float32)
    field[0] = -2 * (np.clip(NODES.positions[0], 8, 38) - 23)[:, None, None]
    assert folds_of(unfolded(Spline(NODES, field))).mean() > 0.4
