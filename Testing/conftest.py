"""Fixtures shared by every suite."""

import os
from importlib.util import find_spec
from pathlib import Path

import pytest

from density_matching._backends import select_backend
from density_matching._backends.cuda.driver import has_card
from density_matching._phantom import breathing_chest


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


_INSTALLED = {"numpy": True, "cpu": find_spec("llvmlite"), "cuda": has_card() and find_spec("cupy")}


@pytest.fixture(scope="session", params=[name for name, installed in _INSTALLED.items() if installed])
def backend(request):
    """Each back end that this machine has. One that is installed but does not work fails the test."""
    return select_backend(request.param, threads=2).backend
