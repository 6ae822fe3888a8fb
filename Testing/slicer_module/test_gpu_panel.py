"""What the panel says of a card. The worker's jobs run in this process, where the pretend card is."""

import shutil
import sys

import pytest

from density_matching._values.progress import ignore_progress
from density_matching._values.settings import Settings
from DensityMatchingLib.worker.jobs import backends, register
from fake_gpu import plugged_in

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "linux" or not shutil.which("g++"), reason="no g++")]


@pytest.fixture
def gpu(tmp_path_factory):
    folder = tmp_path_factory.getbasetemp() / "panel_gpu"
    folder.mkdir(exist_ok=True)
    with plugged_in(folder) as plugged:
        yield plugged


def cupy_offers(monkeypatch, *installed):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(backends, "_is_installed", installed.__contains__)
    return [each["requirement"] for each in backends.describe(ignore_progress)["offers"] if each["title"] == "CuPy"]


def test_the_panel_names_the_card_or_says_why_it_is_idle(gpu, user, monkeypatch):
    user.wait()
    section = user.panel.speed
    section._show(backends.describe(ignore_progress))
    assert "cuda: ready (Pretend GPU, 8.0 GB)" in user["backends"].text
    cupy_offers(monkeypatch)
    section._show(backends.describe(ignore_progress))
    assert "cuda: not available (CuPy is not installed; for Pretend GPU, 8.0 GB" in user["backends"].text
    assert user["install"].text == "Install CuPy…"


def test_the_offer_fits_the_driver_and_is_made_only_where_it_would_help(gpu, monkeypatch):
    assert cupy_offers(monkeypatch) == ["cupy-cuda13x==14.* cuda-toolkit[cudart,nvrtc]==13.*"]
    assert cupy_offers(monkeypatch, "cupy-cuda13x") == cupy_offers(monkeypatch)
    assert cupy_offers(monkeypatch, "cupy-cuda13x", "cuda-toolkit") == []
    assert cupy_offers(monkeypatch, "cupy-cuda12x") == []
    gpu.set_driver(version=12040)
    assert cupy_offers(monkeypatch) == ["cupy-cuda12x==14.* cuda-toolkit[cudart,nvrtc]==12.*"]
    gpu.set_driver(version=11080)
    assert cupy_offers(monkeypatch) == []
    gpu.set_driver(status=100)
    assert cupy_offers(monkeypatch) == []


def test_a_job_leaves_no_array_on_the_card_and_passes_on_why_it_fell_back(gpu, a_small_chest):
    settings = Settings(resolution=12.0, iterations=(1,) * len(Settings().levels))
    inputs = (ignore_progress, a_small_chest.inhale, a_small_chest.exhale, "lung-ct", settings, True)
    assert register.register(*inputs)["record"]["backend"]["name"] == "cuda"
    assert gpu.memory.held == 0
    gpu.memory.capacity = 1000
    assert any(each.startswith("The GPU was not used: Pretend GPU") for each in register.register(*inputs)["warnings"])
