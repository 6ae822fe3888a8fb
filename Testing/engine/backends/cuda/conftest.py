import os
import shutil
import sys

import pytest

import density_matching as dm
from density_matching._values.settings import LEVELS
from fake_gpu import plugged_in


@pytest.fixture(scope="session")
def need():
    """Skips a test for want of a tool, or fails it in CI."""

    def check(found, what):
        if not found:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"This needs {what}.")

    return check


@pytest.fixture(scope="session")
def build_folder(need, tmp_path_factory):
    need(sys.platform == "linux" and shutil.which("g++"), "Linux with g++")
    return tmp_path_factory.mktemp("fake_gpu")


@pytest.fixture
def gpu(build_folder):
    """A pretend card, which has passed its self-check."""
    with plugged_in(build_folder) as plugged:
        yield plugged


@pytest.fixture
def new_gpu(build_folder):
    with plugged_in(build_folder, checked=False) as plugged:
        yield plugged


@pytest.fixture(scope="session")
def register(a_small_chest):
    """A few iterations on every level of a coarse grid."""

    def run(method="refined", each=2, moving=a_small_chest.exhale, **keywords):
        keywords = {"resolution": 12.0, "iterations": (each,) * len(LEVELS[method]), "threads": 1} | keywords
        return dm.register(a_small_chest.inhale, moving, method=method, **keywords)

    return run
