"""Runs `kernels.py` on an emulated ARM processor, on Debian or Ubuntu.

    python Testing/platforms/arm.py FOLDER

It needs micromamba and pip, and installs QEMU with apt if that is missing. All else stays in FOLDER.
"""

import os
import runpy
import subprocess
import sys
from pathlib import Path

from foreign import PYTHON, install_python, install_wheels

HERE = Path(__file__).resolve().parent


def install(python):
    runpy.run_path(str(HERE.parents[1] / "run.py"))["install_system_packages"](["qemu-user", "libstdc++6-arm64-cross"])
    site = python / f"lib/python{PYTHON}/site-packages"
    if not (site / "llvmlite").exists():
        install_python("linux-aarch64", python)
        install_wheels(["llvmlite", "scipy"], ["manylinux_2_28_aarch64", "manylinux2014_aarch64"], site)


def main(arguments):
    if len(arguments) != 1:
        return __doc__
    folder = Path(arguments[0]).resolve()
    install(folder / "python")
    environment = os.environ | {"DENSITY_MATCHING_CACHE": str(folder / "cache"), "OPENBLAS_NUM_THREADS": "1"}
    emulator = ["qemu-aarch64", "-cpu", "neoverse-n1", "-L", "/usr/aarch64-linux-gnu"]
    return subprocess.call([*emulator, folder / f"python/bin/python{PYTHON}", HERE / "kernels.py"], env=environment)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
