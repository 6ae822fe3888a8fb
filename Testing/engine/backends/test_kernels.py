import numpy as np
import pytest
from scipy import ndimage

from density_matching._backends import select_backend
from density_matching._backends.filters import spline_matrix
from density_matching._backends.reference import ReferenceBackend
from density_matching._backends.threads import Threads
from support.kernel_cases import KERNEL_CASES, SHAPE, assert_same_results, results_of, smooth_noise


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_a_kernel_agrees_with_the_reference(name, backend):
    if backend.name == "numpy":
        pytest.skip("this is the reference")
    assert_same_results(name, backend, ReferenceBackend())


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_the_thread_count_changes_no_bit(name, monkeypatch):
    pytest.importorskip("llvmlite")
    monkeypatch.setattr(Threads, "LEAST_WORK", 1)
    one, five = (results_of(name, select_backend("cpu", threads).backend) for threads in (1, 5))
    for first, second in zip(one, five, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("sigma", [0.8, 1, 1.5])
def test_blur_is_scipys_gaussian(sigma, backend):
    volume = smooth_noise(1, SHAPE)
    blurred = backend.to_host(backend.blur(backend.to_device(volume), sigma))
    np.testing.assert_allclose(blurred, ndimage.gaussian_filter(volume, sigma, truncate=2), atol=1e-5)


def test_warp_is_scipys_linear_interpolation(backend):
    volume, displacement = smooth_noise(1, (9, 8, 20)), smooth_noise(2, (3, *SHAPE), 4)
    warped = backend.warp(backend.to_device(volume[None]), backend.to_device(displacement), 0.5, (1.0, -2.0, 0.25), 0.8)
    positions = 0.8 * np.indices(SHAPE) + 0.5 * displacement + np.reshape([1, -2, 0.25], (3, 1, 1, 1))
    expected = ndimage.map_coordinates(volume, positions, order=1, mode="nearest")
    np.testing.assert_allclose(backend.to_host(warped)[0], expected, atol=2e-5)


def test_the_determinant_of_a_linear_map(backend):
    matrix = np.array([[1.1, 0.2, -0.1], [0.0, 0.8, 0.3], [0.15, -0.2, 1.3]])
    displacement = np.tensordot(matrix - np.eye(3), np.indices(SHAPE), 1).astype(np.float32)
    jacobian = backend.to_host(backend.determinant(backend.to_device(displacement)))
    np.testing.assert_allclose(jacobian, np.linalg.det(matrix), atol=1e-5)


def test_the_spline_matrix_is_scipys_cubic_interpolation():
    line, positions = np.random.default_rng(0).normal(size=40), np.linspace(0, 39, 93)
    expected = ndimage.map_coordinates(line, [positions], order=3, mode="mirror")
    np.testing.assert_allclose(spline_matrix(40, positions) @ line, expected, atol=1e-3)


def test_the_settled_field_of_a_linear_one(backend):
    slopes = np.array([[0.1, 0.3, -0.1], [0.0, -0.2, 0.1], [0.15, -0.2, 0.2]])
    field = np.tensordot(slopes, np.indices((30, 30, 30)) - 15, 1).astype(np.float32)
    found = backend.to_host(backend.settled(backend.to_device(field), (5, 6, 19), -1.0, (12.0, 11.0, 10.0), 0.5))
    places = 0.5 * np.indices((5, 6, 19)) + np.reshape([-3, -4, -5], (3, 1, 1, 1))
    np.testing.assert_allclose(found, np.tensordot(np.linalg.solve(np.eye(3) + slopes, slopes), places, 1), atol=2e-3)
