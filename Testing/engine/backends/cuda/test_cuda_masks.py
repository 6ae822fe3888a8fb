"""Masks on the card against SciPy, and what is built on them against known answers."""

import numpy as np
import pytest
from scipy import ndimage

from density_matching._backends import select_backend
from density_matching._backends.reference import ReferenceBackend
from density_matching._solvers.refined.rigid import to_rigid
from density_matching._solvers.refined.surroundings import patient_and_devices
from density_matching._solvers.spline import Lattice
from fake_gpu import kernels as fake_kernels
from support.card_masks import assert_same_masks

pytestmark = pytest.mark.slow


@pytest.fixture
def cuda(gpu):
    return select_backend("cuda").backend


@pytest.mark.parametrize("backwards", [False, True])
def test_masks_and_their_parts_are_scipys_in_either_order_of_threads(cuda, backwards, monkeypatch):
    monkeypatch.setattr(fake_kernels, "backwards", backwards)
    assert_same_masks(cuda)


def test_the_card_finds_the_same_patient_gas_and_couch(cuda, gpu, a_chest):
    points = a_chest.exhale.grid.points()
    density = np.maximum(a_chest.exhale.array / np.float32(1000) + 1, 0)
    density[np.linalg.norm(points - (60, 0, -112), axis=-1) < 17] = 0
    density[:, :2] = 0.5
    valid = np.ones(density.shape, bool)
    found = patient_and_devices(cuda.to_device(density), cuda.to_device(valid), cuda)
    assert max(gpu.downloads) <= 8  # bytes
    for result, expected in zip(found, patient_and_devices(density, valid, ReferenceBackend()), strict=True):
        assert expected.min() < expected.max()
        np.testing.assert_allclose(cuda.to_host(result), expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", ["numpy", "cuda"])
def test_each_part_of_a_rigid_region_gets_the_motion_that_fits_it_best(gpu, name):
    backend, shape = select_backend(name).backend, (14, 15, 24)
    region = np.zeros(shape, dtype=np.float32)
    region[3:9, 4:11, 2:7] = region[5:12, 3:8, 15:21] = 1
    field = np.random.default_rng(0).normal(0, 0.003, (3, *shape)).astype(np.float32)  # too slight to move the region
    nodes = Lattice(np.zeros(3), 1, shape)
    rigid = field + backend.to_host(to_rigid(backend.to_device(field), nodes, backend.to_device(region), backend))
    parts, count = ndimage.label(ReferenceBackend().blur(region, 1) > 0.2)
    assert count == 2
    for inside in (parts == 1, parts == 2):
        places = np.argwhere(inside)
        modes = np.stack([*(axis + 0 * places for axis in np.eye(3)), *np.cross(np.eye(3)[:, None], places)], axis=-1)
        amounts = np.linalg.lstsq(modes.reshape(-1, 6), field[:, inside].T.ravel())[0]
        np.testing.assert_allclose(rigid[:, inside].T, modes @ amounts, atol=2e-7)
