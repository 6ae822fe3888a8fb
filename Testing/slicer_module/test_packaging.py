"""The extension as CMake installs it."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
MODULE = ROOT / "DensityMatching"

# In the place of Slicer's macro, with its arguments: it notes the files that it is given.
PROJECT = """
cmake_minimum_required(VERSION 3.20.6)
project(Host LANGUAGES NONE)
macro(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(GIVEN "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  file(WRITE "${CMAKE_BINARY_DIR}/scripts" "${GIVEN_SCRIPTS}")
  file(WRITE "${CMAKE_BINARY_DIR}/resources" "${GIVEN_RESOURCES}")
endmacro()
add_subdirectory("${MODULE}" module)
"""
LITTER = (
    "__pycache__/DensityMatching.cpython-312.pyc",
    "density_matching/_backends/cpu/__pycache__/flow.step-12.py312.nbi",
    "density_matching/old.pyc",
    "density_matching/_version.py~",
    "density_matching/_version.py.orig",
    "density_matching/.DS_Store",
    "density_matching.egg-info/PKG-INFO",
    ".mypy_cache/3.12/cache.py",
)

# Nothing but Slicer's own packages may be needed, in Slicer's process or in the worker.
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["llvmlite", "cupy", "matplotlib", "jinja2", "tqdm", "psutil"]))
sys.path[:] = [entry for entry in sys.path if entry != {checkout!r}]
"""
SESSION = """
import sys
sys.path[:0] = sys.argv[1:]
import slicer_host
application = slicer_host.start()
from slicer_host.binding import slot_errors
from slicer_host.user import User
import DensityMatching, density_matching
assert DensityMatching.__file__.startswith(sys.argv[1]) and density_matching.__file__.startswith(sys.argv[1])

user = User(application, application.open_module("DensityMatching"))
example = user.widget.logic.load_example(8)
user.pick("fixed", example.inhale)
user.pick("moving", example.exhale)
user.click("apply")
user.wait()
assert not slot_errors and not application.errors, (slot_errors, application.errors)
assert "SimpleITK" not in sys.modules, "only the worker needs it, and it is slow to import"
print(user["apply_status"].text, user["summary"].text, user["install"].visible, user["install"].text)
"""


def cmake(*arguments):
    if not (shutil.which("cmake") or os.environ.get("CI")):
        pytest.skip("CMake is not installed")
    done = subprocess.run(["cmake", *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def configure(module, folder):
    (folder / "CMakeLists.txt").write_text(PROJECT)
    cmake("-S", folder, "-B", folder / "build", f"-DMODULE={module.as_posix()}")


def shipped(folder, kind):
    return set((folder / "build" / kind).read_text("utf-8").split(";"))


def test_cmake_ships_every_source_and_resource_and_no_litter(tmp_path):
    module = tmp_path / ".hidden checkout é" / "DensityMatching"
    shutil.copytree(MODULE, module, ignore=shutil.ignore_patterns("__pycache__", ".*", "*.egg-info", "*.orig", "*~"))
    files = {path.relative_to(module).as_posix() for path in module.rglob("*") if path.is_file()} - {"CMakeLists.txt"}
    scripts = {name for name in files if name.endswith(".py")}
    for name in LITTER:
        (module / name).parent.mkdir(parents=True, exist_ok=True)
        (module / name).touch()
    configure(module, tmp_path)
    assert (shipped(tmp_path, "scripts"), shipped(tmp_path, "resources")) == (scripts, files - scripts)

    (module / "density_matching/new.py").touch()
    cmake("--build", tmp_path / "build")  # nobody has to configure again
    assert shipped(tmp_path, "scripts") == scripts | {"density_matching/new.py"}


def test_the_shipped_files_alone_run_with_nothing_installed(tmp_path):
    installed, site = tmp_path / "installed modules é", tmp_path / "site"
    configure(MODULE, tmp_path)
    for name in shipped(tmp_path, "scripts") | shipped(tmp_path, "resources"):
        (installed / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(MODULE / name, installed / name)
    site.mkdir()
    (site / "sitecustomize.py").write_text(WITHOUT_EXTRAS.format(checkout=str(MODULE)))
    session = subprocess.run(
        [sys.executable, "-c", SESSION, installed, ROOT / "Testing"],
        env={**os.environ, "PYTHONPATH": str(site), "PYTHONUTF8": "1"},
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert session.returncode == 0, session.stderr
    assert "Moving “Exhale” onto fixed “Inhale”" in session.stdout
    assert "True Install llvmlite…" in session.stdout


def test_the_index_finds_its_settings_and_pictures():
    text = (ROOT / "CMakeLists.txt").read_text()
    settings = dict(re.findall(r'^set\(EXTENSION_(\w+) "(.+)"\)$', text, re.MULTILINE))
    assert list(settings) == ["HOMEPAGE", "CONTRIBUTORS", "DESCRIPTION", "ICONURL", "SCREENSHOTURLS", "DEPENDS"]
    addresses = [settings["ICONURL"], *settings["SCREENSHOTURLS"].split()]
    pictures = [address.removeprefix(f"{settings['HOMEPAGE']}/raw/main/") for address in addresses]
    for picture in (*pictures, f"DensityMatching/{pictures[0]}"):
        assert (ROOT / picture).read_bytes().startswith(b"\x89PNG")
    assert [path.name for path in MODULE.glob("*.py")] == ["DensityMatching.py"], "Slicer would load the others too"


def test_shipped_code_knows_no_host_and_the_worker_no_slicer():
    for path in MODULE.rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
        assert not imported & {"PyQt5", "slicer_host", "slicer_core"}, path
        if "worker" in path.relative_to(MODULE).parts:
            assert not imported & {"slicer", "vtk", "qt", "ctk"}, path
