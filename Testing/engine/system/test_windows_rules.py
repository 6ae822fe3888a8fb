"""What Wine does not enforce, played here: access lists and the longest path. And what needs no Windows to show."""

import os
import sys
import tempfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement

import density_matching as dm
from density_matching._backends.cache import cache_folder
from density_matching._backends.cuda import paths
from density_matching._cli.main import main
from density_matching._files.access import first_bytes, itk_can_open, scratch_folder
from density_matching._files.folder_names import folder_name
from density_matching._files.output import check_file, check_folder, staged_folder
from density_matching._files.recorded import _whereabouts
from density_matching._system import windows


@pytest.fixture
def as_windows(monkeypatch):
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "long_paths_are_enabled", lambda: False)


@pytest.fixture
def denied(tmp_path, monkeypatch):
    """A folder that an access list denies. It looks writable, so on Windows `tempfile` tries name after name."""
    (folder := tmp_path / "denied").mkdir()
    real_open, tries = os.open, []

    def guarded(path, *arguments, **keywords):
        if not Path(path).is_relative_to(folder):
            return real_open(path, *arguments, **keywords)
        tries.append(path)
        assert len(tries) < 10, "it would go on for ever"
        raise PermissionError(13, "Permission denied", path)

    monkeypatch.setattr(os, "open", guarded)
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(tempfile, "_O_TMPFILE_WORKS", False, raising=False)
    return folder


def test_a_denied_folder_is_refused_at_once(denied, monkeypatch):
    with pytest.raises(dm.InputError, match=r"out cannot be written \(Permission denied\)"):
        check_folder(denied / "out", ["a"], overwrite=False)
    with pytest.raises(dm.InputError, match=r"out.nrrd cannot be written \(Permission denied\)"):
        check_file(denied / "out.nrrd", overwrite=False)
    monkeypatch.setenv("DENSITY_MATCHING_CACHE", str(denied))
    assert cache_folder("kernels") is None


def test_cupy_keeps_its_kernels_in_memory_if_its_cache_is_denied(denied, monkeypatch):
    for cache, in_memory in ((denied.parent / "new", None), (denied / "kernels", "1")):
        monkeypatch.setattr(os, "environ", {"CUPY_CACHE_DIR": str(cache)})
        paths.choose_kernel_cache()
        assert os.environ.get("CUPY_CACHE_IN_MEMORY") == in_memory


def test_the_scratch_folder_is_plain_and_writable_or_the_user_is_told(as_windows, denied, tmp_path, monkeypatch):
    (own := tmp_path / "Lünge").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(own))
    monkeypatch.setenv("PUBLIC", str(denied))
    monkeypatch.setenv("PROGRAMDATA", str(tmp_path))
    with scratch_folder() as folder:
        assert folder.parent == tmp_path
    monkeypatch.delenv("PROGRAMDATA")
    with pytest.raises(OSError, match="set TEMP"), scratch_folder():
        pass


def test_a_long_output_is_refused_first_with_a_length_that_will_do(as_windows, tmp_path):
    def folder_of(length):
        return tmp_path / ("x" * (length - len(str(tmp_path)) - 1))

    names = ["displacement.nrrd"]  # 17 letters
    with pytest.raises(dm.InputError, match=r"259 characters .* by at least 9,"):
        check_folder(folder_of(250), names, overwrite=False)
    check_folder(folder_of(241), names, overwrite=False)
    folder_of(241).mkdir()  # the stage now lies within it
    with pytest.raises(dm.InputError, match="by at least 25,"):
        check_folder(folder_of(241), names, overwrite=False)
    folder_of(216).mkdir()
    with staged_folder(folder_of(216), names, overwrite=False) as stage:
        assert len(str(stage / names[0])) == 259


def test_a_long_input_is_not_said_to_be_missing(as_windows, tmp_path):
    path = tmp_path / ("x" * 200) / ("y" * 60)
    assert not itk_can_open(path)
    with pytest.raises(dm.InputError, match="longer than the 259 characters"):
        first_bytes(path)


def test_nvrtc_is_given_one_plain_copy_of_nested_headers(as_windows, tmp_path):
    (inner := tmp_path / "Lünge" / "include" / "cub").mkdir(parents=True)
    (inner / "a.h").write_text("a")
    given = []
    compiler = SimpleNamespace(nvrtc=SimpleNamespace(compileProgram=lambda _, options: given.extend(options)))
    paths.give_nvrtc_plain_paths(compiler)
    compiler.nvrtc.compileProgram(0, (f"-I{inner}", "-ftz=true", f"-I{inner.parent}"))
    assert given == [f"{given[2]}{os.sep}cub", "-ftz=true", given[2]]
    assert given[2].isascii()
    assert Path(given[0][2:], "a.h").read_text() == "a"


def test_a_result_from_windows_finds_the_inputs_that_came_with_it(tmp_path):
    (tmp_path / "inputs").mkdir()
    (tmp_path / "inputs/a.nrrd").touch()
    entry = {"path": "C:\\" + "肺\\" * 100 + "a.nrrd", "name": "inputs\\a.nrrd"}
    assert _whereabouts(tmp_path, entry) == tmp_path / "inputs/a.nrrd"


def test_no_folder_is_named_as_a_device():
    assert [folder_name(name) for name in ("COM1", "com²", "Lpt³.x", "company")] == [
        "_COM1",
        "_com²",
        "_Lpt³.x",
        "company",
    ]


def test_a_windowed_program_needs_no_streams(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", None)
    assert main(["register", "no.nrrd", "no.nrrd", "-o", str(tmp_path / "out")]) == 2


@pytest.mark.parametrize(
    ("system", "machine", "python", "allowed"),
    [
        ("darwin", "x86_64", "3.12", [["0.45.1"]]),
        ("darwin", "x86_64", "3.14", []),
        ("darwin", "arm64", "3.12", [["0.45.1", "0.46"]]),
        ("win32", "AMD64", "3.14", [["0.45.1", "0.46"]]),
    ],
)
def test_llvmlite_is_required_wherever_it_has_a_wheel(system, machine, python, allowed):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text("utf-8"))["project"]
    where = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    required = [each for each in map(Requirement, project["dependencies"]) if each.name == "llvmlite"]
    assert [
        list(each.specifier.filter(["0.45.1", "0.46"])) for each in required if each.marker.evaluate(where)
    ] == allowed
