"""The shipped kernels and launches, run on the processor, against the numpy back end."""

import os
import subprocess
import sys

import numpy as np
import pytest

from density_matching._backends import select_backend
from density_matching._backends.cuda import kernels
from density_matching._backends.reference import ReferenceBackend
from fake_gpu import kernels as fake_kernels
from support.kernel_cases import KERNEL_CASES, assert_same_results, results_of, smooth_noise

pytestmark = pytest.mark.slow

SANITIZED = """
import sys
from density_matching._backends import select_backend
from density_matching._backends.cuda import kernels
from density_matching._backends.reference import ReferenceBackend
from fake_gpu import plugged_in
from support.card_masks import assert_same_masks
from support.kernel_cases import KERNEL_CASES, assert_same_results

with plugged_in(sys.argv[1], ("-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"), checked=False):
    backend = select_backend("cuda").backend
    for name in KERNEL_CASES:
        assert_same_results(name, backend, ReferenceBackend())
    assert_same_masks(backend)
    print("all agree", flush=True)
    short = backend.xp.zeros(1000, "float32")
    backend._kernels.for_each("add_scaled", 1001, short, 1.0, short, 1001)
"""


@pytest.fixture
def cuda(gpu):
    return select_backend("cuda").backend


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_a_kernel_matches_the_reference(cuda, name):
    assert_same_results(name, cuda, ReferenceBackend())


@pytest.mark.parametrize("name", KERNEL_CASES)
def test_the_order_of_threads_and_blocks_changes_no_bit(cuda, name, monkeypatch):
    forwards = results_of(name, cuda)
    monkeypatch.setattr(fake_kernels, "backwards", True)
    for result, expected in zip(results_of(name, cuda), forwards, strict=True):
        np.testing.assert_array_equal(result, expected)


@pytest.mark.parametrize("name", ["dot", "matcher", "shape_terms", "flow"])
def test_a_thread_takes_several_items_when_there_are_more_than_threads(cuda, name, monkeypatch):
    monkeypatch.setattr(kernels, "MOST_SUMMING_BLOCKS", 1)
    assert_same_results(name, cuda, ReferenceBackend())


def test_a_long_sum_keeps_what_float32_would_lose(cuda):
    values = np.ones(kernels.BLOCK * kernels.MOST_SUMMING_BLOCKS + 77, dtype=np.float32)
    values[0] = 2.0**20
    on_card = cuda.to_device(values)
    assert cuda.dot(on_card, on_card) == 2.0**40 + len(values) - 1


def test_the_cosine_transform_spans_several_tiles(cuda):
    field = smooth_noise(1, (3, 2 * kernels.TILE + 3, 23))
    found = cuda.to_host(cuda.cosine_transform(cuda.to_device(field)))
    np.testing.assert_allclose(found, ReferenceBackend().cosine_transform(field), atol=3e-5)


def test_a_matrix_may_have_empty_rows(cuda):
    values, matrix = smooth_noise(1, (3, 4, 5)), np.float32([[0, 0, 0, 0], [0, 2, 0, 1], [0, 0, 0, 3]])
    found = cuda.to_host(cuda.apply_matrix(cuda.to_device(values), 1, matrix))
    np.testing.assert_allclose(found, matrix @ values, atol=1e-6)


def test_a_strided_input_is_copied_and_a_wrong_array_is_refused(cuda):
    values = cuda.to_device(np.arange(6, dtype=np.float32))
    assert cuda.dot(values[::2], values[1::2]) == 0 * 1 + 2 * 3 + 4 * 5
    with pytest.raises(TypeError, match="target of add_scaled"):
        cuda.add_scaled(values[::2], 1.0, values[:3])
    with pytest.raises(TypeError, match="second of dot"):
        cuda.dot(values, values.astype(np.float64))


def test_no_kernel_strays_under_the_sanitizers_which_do_catch_one_that_does(build_folder):
    def path_of(library):
        return subprocess.check_output(["g++", f"-print-file-name={library}"], text=True).strip()

    environment = os.environ | {
        "LD_PRELOAD": f"{path_of('libasan.so')} {path_of('libstdc++.so')}",
        "ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    command = [sys.executable, "-c", SANITIZED, build_folder]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "all agree\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr
    assert "in add_scaled" in done.stderr
