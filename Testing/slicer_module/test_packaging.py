"""The extension as CMake installs it."""

import ast
import os
import re
import shutil
import subprocess
import sys

from slicer_module import shipped_files
from slicer_module.shipped_files import MODULE, ROOT

ADVICE = "run: python Testing/slicer_module/shipped_files.py"

# Nothing but Slicer's own packages may be needed, in Slicer's process or in the worker.
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["numba", "llvmlite", "cupy", "matplotlib", "jinja2", "tqdm", "psutil"]))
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


def test_cmake_lists_every_shipped_file():
    assert shipped_files.files_listed() == shipped_files.files_on_disk(), ADVICE


def test_an_unlisted_file_is_noticed_and_the_script_lists_it(tmp_path):
    shutil.copy(MODULE / "CMakeLists.txt", tmp_path)
    (tmp_path / "package").mkdir()
    for name in ("package/new.py", "package/new.toml"):
        (tmp_path / name).touch()
    files, cmake = shipped_files.files_on_disk(tmp_path), tmp_path / "CMakeLists.txt"
    assert shipped_files.files_listed(tmp_path) != files
    cmake.write_text(shipped_files.with_file_lists(cmake.read_text(), files))
    assert shipped_files.files_listed(tmp_path) == ["package/new.py", "package/new.toml"]


def test_the_listed_files_alone_run_with_nothing_installed(tmp_path):
    installed, site = tmp_path / "installed modules é", tmp_path / "site"
    for name in shipped_files.files_listed():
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
    assert "True Install Numba…" in session.stdout


def test_the_index_finds_its_settings_and_pictures():
    text = (ROOT / "CMakeLists.txt").read_text()
    assert text == shipped_files.with_picture_addresses(text), ADVICE
    names = re.findall(r'^set\(EXTENSION_(\w+) ".+"\)$', text, re.MULTILINE)
    assert names == ["HOMEPAGE", "CONTRIBUTORS", "DESCRIPTION", "ICONURL", "SCREENSHOTURLS", "DEPENDS"]
    for picture in (shipped_files.ICON, *shipped_files.SCREENSHOTS, f"DensityMatching/{shipped_files.ICON}"):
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
