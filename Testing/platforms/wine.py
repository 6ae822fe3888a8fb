"""Runs `on_windows.py` with Windows' Python and wheels under Wine, on Debian or Ubuntu.

    python Testing/platforms/wine.py install FOLDER
    python Testing/platforms/wine.py test FOLDER [arguments for pytest]

`install` needs micromamba and pip. `test` installs Wine with apt if it is missing. All else stays in FOLDER.
"""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

from foreign import install_python, install_wheels

ROOT = Path(__file__).resolve().parents[2]
HOME = "Lünge 肺"  # stands for a user's name: the libraries, the product, the data and the temporary files lie in it
WHEELS = (
    *(line for line in (ROOT / ".ci/oldest.txt").read_text("utf-8").splitlines() if "==" in line),
    *("llvmlite", "tqdm", "matplotlib", "jinja2", "distributed", "pytest", "cupy-cuda12x==14.*"),
    # pip judges markers by the system that it runs on, so it would miss these.
    *("colorama", "nvidia-cuda-nvrtc-cu12", "nvidia-cuda-runtime-cu12"),
)
# Windows' clock ticks 64 times a second, and Wine's far more often. Dask waits for it to stand still, and never starts.
COARSE_CLOCK = "import functools, time\ntime.time = functools.partial(lambda fine: fine() * 64 // 1 / 64, time.time)\n"


def install(folder):
    python = folder / "python"
    install_python("win-64", python)
    shutil.rmtree(python / "lib", ignore_errors=True)  # pip, laid out for Linux; Wine could take it for Lib
    (python / "DLLs/_wmi.pyd").unlink()  # `platform` does without it, and Wine 8 lacks a function that it calls
    python = shutil.move(python, folder / HOME / "python")
    install_wheels(WHEELS, ["win_amd64"], python / "Lib/site-packages")


def test(folder, arguments):
    runpy.run_path(str(ROOT / "run.py"))["install_system_packages"](["wine", "wine64"])
    home = folder / HOME
    for name in ("DensityMatching", "Testing/platforms"):
        shutil.copytree(ROOT / name, home / name, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True)
    (home / "python/Lib/site-packages/sitecustomize.py").write_text(COARSE_CLOCK, "ascii")
    for name in ("temp", "cache"):
        (home / name).mkdir(exist_ok=True)
    environment = {name: os.environ[name] for name in ("PATH", "HOME") if name in os.environ} | {
        "LC_ALL": "C.UTF-8",  # for Wine's view of file names; Python's code page is then 1252
        "WINEPREFIX": str(folder / "prefix"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml,winedbg.exe,winemenubuilder.exe=",  # no downloads, debugger or menus
    }

    def run(*command):
        # Through a pipe, as Python under Wine cannot start on a file or a socket.
        with subprocess.Popen(
            command,
            cwd=home,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process:
            shutil.copyfileobj(process.stdout, sys.stdout.buffer)
        return process.returncode

    try:
        if not (folder / "prefix").exists():
            run("wine", "winecfg", "-v", "win10")
        pytest = [
            "-m",
            "pytest",
            "-q",
            "--durations=0",
            "--durations-min=1",
            "-p",
            "no:cacheprovider",
            "--disable-warnings",
        ]
        return run(
            "timeout", "400", "wine", "python/python.exe", *pytest, "Testing/platforms/on_windows.py", *arguments
        )
    finally:
        run("wineserver", "--kill")  # that of this prefix only


def main(arguments):
    if len(arguments) < 2 or arguments[0] not in ("install", "test"):
        return __doc__
    folder = Path(arguments[1]).resolve()
    (folder / HOME).mkdir(parents=True, exist_ok=True)
    return install(folder) if arguments[0] == "install" else test(folder, arguments[2:])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
