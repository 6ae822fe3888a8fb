import pytest

from release import later, study


@pytest.fixture
def root(tmp_path):
    """All the folders that version 0.1.0 stored, with their inputs."""
    return study.unpack(tmp_path.resolve())


@pytest.fixture(params=["this version", "a later version"])
def any_version(request, monkeypatch):
    if request.param == "a later version":
        later.install(monkeypatch)
