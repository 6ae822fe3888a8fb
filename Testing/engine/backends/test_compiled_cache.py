import functools
import importlib

import numpy as np
import pytest

from density_matching._backends import select_backend
from density_matching._backends.cache import cache_folder


def test_the_cache_is_in_the_chosen_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DENSITY_MATCHING_CACHE", str(tmp_path))
    assert cache_folder("kernels") == tmp_path / "kernels"


def test_a_folder_that_cannot_be_written_means_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DENSITY_MATCHING_CACHE", str(tmp_path / "file"))
    assert cache_folder("kernels") is None


@pytest.fixture
def compiling():
    pytest.importorskip("llvmlite")
    return importlib.import_module("density_matching._backends.cpu.compiling")


@pytest.fixture
def compiled_in(compiling, monkeypatch):
    """Takes a cache folder, runs a kernel as a new process would, and says whether that had to compile it."""
    from density_matching._backends.cpu import images

    def run(folder):
        fresh, reports = compiling.Kernel(images.dot._function, images.dot._types), []
        monkeypatch.setattr(compiling, "kernel_folder", lambda: folder)
        monkeypatch.setattr(compiling, "DECLARED", [fresh])
        monkeypatch.setattr(compiling, "_engine", functools.cache(new_engine))
        compiling.load_kernels(reports.append)
        assert fresh(*[np.arange(10, dtype=np.float32)] * 2) == 285
        return [report.stage for report in reports] == [compiling.COMPILING]

    new_engine = compiling._engine.__wrapped__
    return run


def test_kernels_are_kept_in_the_users_cache_and_not_in_the_package(compiling):
    select_backend("cpu")
    assert (compiling.kernel_folder() / "match_kernel.match_planes").is_file()
    assert compiling.kernel_folder().parent == cache_folder("")


def test_only_the_first_run_compiles(compiled_in, tmp_path):
    assert [compiled_in(tmp_path), compiled_in(tmp_path)] == [True, False]


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[:-9], lambda code: code[:99] + b"?" + code[100:]]
)
def test_damaged_code_is_compiled_again(compiled_in, tmp_path, damage):
    compiled_in(tmp_path)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [compiled_in(tmp_path), compiled_in(tmp_path)] == [True, False]


def test_a_run_does_without_a_cache(compiled_in, tmp_path):
    assert [compiled_in(None), compiled_in(tmp_path / "gone")] == [True, True]


def test_another_processor_has_another_folder(compiling, monkeypatch, tmp_path):
    monkeypatch.setenv("DENSITY_MATCHING_CACHE", str(tmp_path))
    own = compiling.kernel_folder.__wrapped__()
    monkeypatch.setattr(compiling, "PROCESSOR", ("nehalem", ""))
    assert compiling.kernel_folder.__wrapped__() != own
