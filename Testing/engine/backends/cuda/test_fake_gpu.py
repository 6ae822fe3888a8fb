"""The stand-in refuses what a card would refuse or get wrong."""

import numpy as np
import pytest

from fake_gpu import kernels
from fake_gpu.library import cupy

pytestmark = pytest.mark.slow

SOURCE = """
#define KERNEL extern "C" void
KERNEL fill(float* target, float value) { target[threadIdx.x] = value; }
KERNEL leave_early(float* target) { if (threadIdx.x != 1) __syncthreads(); }
KERNEL race(float* target) { __shared__ float last; last = threadIdx.x; __syncthreads(); *target = last; }
"""
HOST = np.ones(4, dtype=np.float32)


@pytest.fixture
def module(gpu):
    return cupy.RawModule(code=SOURCE, options=("--std=c++17",))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda array: array + HOST,
        lambda array: HOST * array,
        lambda array: array.__iadd__(HOST),
        lambda array: array.__setitem__(slice(None), HOST),
        lambda array: cupy.maximum(array, HOST),
        lambda array: cupy.stack([array, HOST]),
        lambda array: cupy.where(HOST > 0, array, array),
        lambda array: cupy.ascontiguousarray(HOST),
        lambda array: np.asarray(array),
        lambda array: np.asarray(array.max()),
        lambda array: HOST.copy().__setitem__(slice(None), array),
    ],
)
def test_host_and_device_arrays_do_not_mix(misuse):
    with pytest.raises(TypeError):
        misuse(cupy.asarray(HOST))


@pytest.mark.parametrize(
    ("use", "expected"),
    [
        (lambda array: array[1:][None], {}),
        (lambda array: cupy.asarray(HOST), {"uploads": 1, "uploaded": 16}),
        (lambda array: 2 * array + array, {"launches": 2, "touched": 32 + 48}),
        (lambda array: array.__setitem__(slice(2), 0), {"launches": 1, "touched": 8}),
        (lambda array: cupy.sqrt(array, out=array), {"launches": 1, "touched": 32}),
        (lambda array: float(array[0]), {"downloads": 1, "downloaded": 4, "synchronisations": 1}),
        (
            lambda array: bool(array.all()),
            {"launches": 2, "touched": 17, "downloads": 1, "downloaded": 1, "synchronisations": 1},
        ),
    ],
)
def test_traffic_is_counted(gpu, use, expected):
    array = cupy.asarray(HOST)
    gpu.traffic.clear()
    use(array)
    assert gpu.traffic == expected


def test_what_a_card_would_not_repeat_is_refused():
    bins, halves = cupy.zeros(4, np.int32), cupy.asarray(HOST / 2)
    assert cupy.bincount(bins, 2 * halves).get().tolist() == [4]
    with pytest.raises(ValueError, match="order of the threads"):
        cupy.bincount(bins, halves)
    with pytest.raises(ValueError, match="repeats"):
        cupy.put(halves, bins, halves)


def test_arguments_must_fit_the_signature(module):
    fill, array, two = module.get_function("fill"), cupy.zeros(4, np.float32), np.float32(2)
    fill((1,), (4,), (array, two))
    assert array.get().tolist() == [2, 2, 2, 2]
    wrong_arrays = [(each, two) for each in (HOST, array[::2], array.astype(np.float64), two)]
    for arguments in (*wrong_arrays, (array, 2.0), (array, np.int32(2)), (array, array)):
        with pytest.raises(TypeError, match="fill takes"):
            fill((1,), (2,), arguments)
    with pytest.raises(ValueError, match="longer"):
        fill((1,), (2,), (array,))
    for grid in ((0,), (1, 65536)):
        with pytest.raises(ValueError, match="refuses the grid"):
            fill(grid, (2,), (array, two))


def test_a_barrier_that_one_thread_skips_is_caught(module):
    with pytest.raises(AssertionError, match="same barriers"):
        module.get_function("leave_early")((1,), (4,), (cupy.zeros(1, np.float32),))


def test_a_race_shows_when_the_order_is_turned(module, monkeypatch):
    array = cupy.zeros(1, np.float32)
    for backwards, winner in ((False, 3), (True, 0)):
        monkeypatch.setattr(kernels, "backwards", backwards)
        module.get_function("race")((1,), (4,), (array,))
        assert float(array[0]) == winner
