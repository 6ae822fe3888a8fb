"""Each way in which a card can be of no use: `auto` carries on and says why, and `cuda` refuses."""

import json
import logging
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from density_matching import InputError
from density_matching._api.result import contents_of
from density_matching._backends import select_backend
from density_matching._backends.cuda import driver, kernels
from density_matching._cli.main import main
from density_matching._register import memory
from fake_gpu import kernels as fake_kernels
from fake_gpu.library import CUDARuntimeError, cupy

slow = pytest.mark.slow


def raising(error):
    def fail(*arguments, **keywords):
        raise error

    return fail


@pytest.fixture
def assert_falls_back(register, caplog, tmp_path):
    def check(reason):
        register(each=1).save(tmp_path / "out")
        record = json.loads((tmp_path / "out" / "result.json").read_text("utf-8"))
        assert record["backend"]["name"] != "cuda"
        assert reason in record["backend"]["notes"][0]
        assert any(each.startswith("The GPU was not used: ") and reason in each for each in record["warnings"])
        assert any(level == logging.WARNING and reason in text for _, level, text in caplog.record_tuples)
        with pytest.raises(InputError, match="backend cuda is unavailable") as refusal:
            register(each=1, backend="cuda")
        assert reason in str(refusal.value)

    return check


def test_without_a_driver_there_is_a_note_but_no_warning_and_cupy_is_not_loaded(monkeypatch, caplog):
    monkeypatch.setattr(driver, "LIBRARY", "no-such-driver")
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    selection = select_backend()
    assert selection.notes[0] == "cuda is unavailable: no NVIDIA driver is installed"
    assert not any("GPU" in warning for warning in selection.warnings)
    assert not caplog.records
    assert "cupy" not in sys.modules
    with pytest.raises(InputError, match="no NVIDIA driver"):
        select_backend("cuda")


@slow
def test_a_driver_without_a_card_needs_no_warning(gpu):
    gpu.set_driver(status=100)
    selection = select_backend()
    assert (selection.notes[0], selection.unused_card) == ("cuda is unavailable: the NVIDIA driver shows no card", None)
    assert not driver.has_card()


@slow
def test_auto_takes_a_card_that_works_and_checks_every_kernel_once(new_gpu):
    assert select_backend().backend.name == "cuda"
    launches = new_gpu.launches.copy()
    assert len(launches) == kernels.source().count("\nKERNEL ")
    assert new_gpu.memory.held == 0
    assert select_backend().warnings == []
    assert new_gpu.launches == launches
    new_gpu.set_driver(version=13010)
    select_backend()
    assert new_gpu.launches == launches + launches


@slow
@pytest.mark.parametrize(
    ("state", "reason"),
    [
        ({"status": 803}, "the NVIDIA driver does not work (cuInit gave error 803)"),
        ({"version": 11080}, "stops at CUDA 11.8; update it"),
        ({"major": 3, "minor": 7}, "compute capability 3.7, and 5.0 is the oldest"),
    ],
)
def test_a_broken_or_old_driver_or_an_old_card(gpu, assert_falls_back, state, reason):
    gpu.set_driver(**state)
    assert_falls_back(reason)


@slow
def test_cupy_is_missing(gpu, monkeypatch, assert_falls_back):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert_falls_back('CuPy is not installed; for Pretend GPU, 8.0 GB, run pip install "cupy-cuda13x==14.*"')


@slow
def test_cupy_does_not_load(gpu, monkeypatch, tmp_path, assert_falls_back):
    (tmp_path / "cupy.py").write_text(
        "raise ImportError('\\n=====\\nFailed to import CuPy.\\n\\nOriginal error:\\n  ImportError: no libcudart\\n')"
    )
    monkeypatch.delitem(sys.modules, "cupy")
    monkeypatch.syspath_prepend(tmp_path)
    assert_falls_back("CuPy does not load (ImportError: no libcudart)")


@slow
def test_a_library_is_missing(gpu, monkeypatch, assert_falls_back):
    monkeypatch.setattr(cupy.RawModule, "get_function", raising(RuntimeError('Failure finding "libnvrtc.so.13"')))
    assert_falls_back('(Failure finding "libnvrtc.so.13"); it needs what pip install')


@slow
def test_the_kernels_do_not_compile(gpu, monkeypatch, assert_falls_back):
    monkeypatch.setattr(kernels, "source", lambda: "#error no such card\nKERNEL dot(int count);")
    assert_falls_back("the kernels did not compile for Pretend GPU, 8.0 GB (")


@slow
def test_the_card_computes_a_wrong_gradient(new_gpu, monkeypatch, assert_falls_back):
    wrong = kernels.source().replace("/ norm * strain[axis]", "/ -norm * strain[axis]")
    monkeypatch.setattr(kernels, "source", lambda: wrong)
    assert_falls_back("failed its self-check: the gradient differs from the processor's")


@slow
def test_the_self_check_notices_any_kernel_that_does_nothing(new_gpu, monkeypatch):
    launch = fake_kernels.RawKernel.__call__
    for idle in select_backend().backend._kernels._kernels:
        monkeypatch.setattr("density_matching._backends.cuda._checked", set())
        monkeypatch.setattr(
            fake_kernels.RawKernel, "__call__", lambda self, *rest, idle=idle: self.name == idle or launch(self, *rest)
        )
        assert "failed its self-check" in select_backend().unused_card, idle


@slow
@pytest.mark.parametrize("bound", ["capacity", "limit"])
def test_too_little_memory_is_seen_before_the_run(gpu, assert_falls_back, bound):
    setattr(gpu.memory, bound, 500_000)
    assert_falls_back("has 0.0005 GB free, and a resolution of 12 mm needs")
    assert not gpu.launches


@slow
def test_memory_runs_out_during_the_run(gpu, register, monkeypatch, assert_falls_back):
    register(each=1)
    monkeypatch.setitem(memory.CARD_BYTES_A_VOXEL, "refined", 1)
    gpu.memory.capacity = gpu.memory.peak - 1
    gpu.launches.clear()
    assert_falls_back("Pretend GPU, 8.0 GB ran out of memory")
    assert gpu.launches
    assert gpu.memory.held == 0


@slow
def test_the_card_fails_during_the_run(gpu, monkeypatch, assert_falls_back):
    monkeypatch.setattr(cupy.ndarray, "get", raising(CUDARuntimeError("cudaErrorLaunchTimeout: the launch timed out")))
    assert_falls_back("CuPy failed on Pretend GPU, 8.0 GB (cudaErrorLaunchTimeout: the launch timed out)")


@slow
def test_a_full_card_does_not_cost_a_finished_result_its_images(gpu, register):
    roomy, cramped = register(each=1), register(each=1, backend="cuda")
    expected = contents_of(roomy).volume("warped").array
    gpu.memory.capacity = 1000
    np.testing.assert_allclose(contents_of(cramped).volume("warped").array, expected, atol=0.05)
    assert any("not used to warp the moving scan" in each and "out of memory" in each for each in cramped.warnings)


@slow
def test_doctor_names_the_card_and_its_memory(new_gpu, capsys):
    main(["doctor"])
    rows = {line[:16].strip(): line[17:] for line in capsys.readouterr().out.splitlines()}
    assert rows["GPU"] == "Pretend GPU, 8.0 GB, compute capability 8.6, driver for CUDA 13.0"
    assert (rows["Back end cuda"], rows["Back end auto"]) == ("Pretend GPU, 8.0 GB", "cuda")


@pytest.mark.parametrize(
    ("capability", "newest", "extra"),
    [
        ((8, 6), (13, 0), "cuda13"),
        ((7, 5), (14, 1), "cuda13"),
        ((8, 6), (12, 4), "cuda12"),
        ((7, 0), (13, 0), "cuda12"),
    ],
)
def test_the_packages_fit_both_the_card_and_its_driver(capability, newest, extra):
    project = tomllib.loads((Path(__file__).parents[4] / "pyproject.toml").read_text("utf-8"))["project"]
    assert list(driver.Card("", 0, capability, newest).requirements()) == project["optional-dependencies"][extra]
