"""Fixtures shared by every suite."""

import os
from importlib.util import find_spec
from pathlib import Path

import pytest

from density_matching import _phantom
from density_matching._backends import select_backend
from density_matching._backends.cuda.driver import has_card
from density_matching._phantom import breathing_chest


@pytest.fixture(scope="session", autouse=True)
def _vessels_grown_once():
    """They take most of the time for a chest, and are the same at any depth of breath."""
    grow, grown = _phantom._vessel_trees, {}

    def copies(anatomy, random):
        key = anatomy.grid, str(random.bit_generator.state)
        if key not in grown:
            grown[key] = grow(anatomy, random)
        return [array.copy() for array in grown[key]]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_phantom, "_vessel_trees", copies)
        yield


@pytest.fixture(scope="session")
def data_set():
    """Finds a folder of real CT by name. Without it a test is skipped, or fails in CI."""

    def find(name):
        root = os.environ.get("DENSITY_MATCHING_DATA")
        if root and (Path(root) / name).is_dir():
            return Path(root).resolve() / name
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        return give_up(f"DENSITY_MATCHING_DATA has no data set {name}")

    return find


@pytest.fixture(scope="session")
def a_chest():
    """The generated chest with 3 mm voxels."""
    return breathing_chest(3.0)


@pytest.fixture(scope="session")
def a_small_chest():
    """The generated chest with 6 mm voxels, for tests that are not about accuracy."""
    return breathing_chest(6.0)


@pytest.fixture(scope="module")
def _coarse_mid_position():
    """For files that are not about that image. Its maps take a third of a small cycle's time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("density_matching._cycle.mid_position.MOST_POINTS", 0)
        yield


_INSTALLED = {"numpy": True, "cpu": find_spec("llvmlite"), "cuda": has_card() and find_spec("cupy")}


@pytest.fixture(scope="session", params=[name for name, installed in _INSTALLED.items() if installed])
def backend(request):
    """Each back end that this machine has. One that is installed but does not work fails the test."""
    return select_backend(request.param, threads=2).backend
