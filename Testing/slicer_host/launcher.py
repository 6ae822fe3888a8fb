"""Slicer as a process sees it while the home module is entered, with the launcher that Slicer 5.10 has on Windows."""

import os
import shlex
import sys

# Every byte of an argument that is not ASCII arrives as a question mark.
PYTHON_SLICER = """#!/bin/sh
for argument; do shift; set -- "$@" "$(printf %s "$argument" | LC_ALL=C tr '\\200-\\377' '?')"; done
exec {python} "$@"
"""


def pretend_to_be_starting(monkeypatch, folder):
    for name, text in (
        ("PythonSlicer", PYTHON_SLICER.format(python=shlex.quote(sys.executable))),
        ("SlicerApp-real", "#!/bin/sh\nexit 1\n"),
    ):
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("ITK_AUTOLOAD_PATH", str(folder / "ITKFactories"))
    monkeypatch.setattr(sys, "executable", str(folder / "SlicerApp-real"))
