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


def test_kernels_are_kept_in_the_users_cache_and_not_in_the_package():
    numba = pytest.importorskip("numba")
    from density_matching._backends.cpu import compiling, match_kernel

    select_backend("cpu")
    assert any(compiling.CACHE.glob("*/match_kernel.match_planes-*.nbc"))
    assert compiling.CACHE.parent == cache_folder("")
    assert match_kernel.match_planes.stats.cache_path.startswith(str(compiling.CACHE))
    assert str(compiling.CACHE) != numba.config.CACHE_DIR
