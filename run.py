"""Runs the demo or the tests on a machine that has only Python 3.11 or later.

    python run.py demo
    python run.py test [arguments for pytest]

Packages go into .venv beside this file. On Debian and Ubuntu, `test` also installs the system's part, with apt.
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = str(ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
PIP_INSTALL = [PYTHON, "-m", "pip", "install", "--quiet", "--no-compile"]  # most modules are never imported

SYSTEM_PACKAGES = {
    "rendering Slicer's views": "libegl1 libgl1 libgl1-mesa-dri libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon0",
    "text in pictures": "fonts-dejavu-core",
    "opening the report": "chromium",
    "checking DICOM output": "dicom3tools plastimatch",
    "running the GPU kernels on the processor": "g++",
    "a locale with decimal commas": "locales",
    "installing from a git URL": "git",
}


def install(requirement: str) -> None:
    if not Path(PYTHON).exists():
        venv.create(ENVIRONMENT, with_pip=True)
    sys.stderr.write(f"Installing into {ENVIRONMENT}\n")
    subprocess.run([*PIP_INSTALL, "--editable", requirement], cwd=ROOT, check=True)


def install_system_packages(wanted: list[str]) -> None:
    def is_installed(package: str) -> bool:
        query = subprocess.run(
            ["dpkg-query", "--show", "--showformat=${db:Status-Status}\n", package], capture_output=True
        )
        return b"installed" in query.stdout.split()

    if not shutil.which("apt-get"):
        sys.stderr.write(f"Some tests need this system's counterparts of: {' '.join(wanted)}\n")
    elif missing := [package for package in wanted if not is_installed(package)]:
        sys.stderr.write(f"Installing with apt: {' '.join(missing)}\n")
        apt = [*(["sudo"] if os.geteuid() else []), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        try:
            subprocess.run([*apt, "update"], check=True)
            subprocess.run([*apt, "install", "--yes", "--no-install-recommends", *missing], check=True)
        except (OSError, subprocess.CalledProcessError):
            sys.stderr.write("That failed, so the tests that need them will be skipped or fail.\n")


def main(arguments: list[str]) -> int:
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every process would compile all that it imports
    command = [PYTHON, "-m", "density_matching"]
    if arguments[:1] == ["demo"]:
        install(".")
        return subprocess.call([*command, "demo", "-o", "demo", "--overwrite", *arguments[1:]])
    if arguments[:1] == ["test"]:
        install_system_packages(" ".join(SYSTEM_PACKAGES.values()).split())
        install(".[test,test-cuda]" if sys.platform == "linux" else ".[test]")
        # OpenTPS reads back our DICOM registrations, and for that needs none of the old versions that it pins.
        subprocess.run([*PIP_INSTALL, "--no-deps", "--ignore-requires-python", "opentps-core==2.0.0"], check=True)
        subprocess.run([*command, "doctor"], check=True)  # compiles the kernels once, for all test processes
        one_thread = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}  # the processes already fill the cores
        pytest = [PYTHON, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile"]
        return subprocess.call([*pytest, *arguments[1:]], cwd=ROOT, env=os.environ | one_thread)
    sys.stderr.write(__doc__)
    return 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
