"""Installing a faster back end without touching the packages that Slicer brings."""

import importlib.metadata
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from density_matching._host import InputError, Progress, ProgressCallback

PROTECTED = ("numpy", "scipy", "simpleitk", "vtk", "pydicom")


def install(progress: ProgressCallback, requirement: str) -> list[str]:
    """Plan, download, then install exactly what was planned. Returns what was installed, as `name==version`."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
        folder = Path(temporary)
        # pip runs in that folder, so that no path of the user's has to pass through Slicer's launcher.
        constraints, report, wheels = Path("constraints.txt"), Path("plan.json"), Path("wheels")
        pinned = "".join(f"{name}=={version}\n" for name, version in _protected_versions().items())
        (folder / constraints).write_text(pinned)

        def pip(*arguments: str | Path, meanwhile: Callable[[], object]) -> None:
            _run_pip([str(argument) for argument in arguments], folder / "pip.txt", requirement, meanwhile)

        pip(
            "install", "--dry-run", "--report", report, "--constraint", constraints, *requirement.split(),
            meanwhile=lambda: progress(Progress("Finding packages that fit Slicer", 0.1)),
        )  # fmt: skip
        planned = [entry["metadata"] for entry in json.loads((folder / report).read_text(encoding="utf-8"))["install"]]
        # The constraints cannot guard a package that pip has no record of.
        for package in planned:
            if package["name"].lower() in PROTECTED:
                raise InputError(f"{requirement} would replace Slicer's {package['name']}, so nothing was installed.")
        pins = [f"{package['name']}=={package['version']}" for package in planned]
        if pins:
            pip(
                "download", "--no-deps", "--dest", wheels, *pins,
                meanwhile=lambda: progress(Progress("Downloading", 0.4)),
            )  # fmt: skip
            progress(Progress("Installing", 0.9))
            # From here on Cancel is not heard: half a package would be worse than a whole one.
            files = [wheels / file.name for file in (folder / wheels).iterdir()]
            pip("install", "--no-deps", "--no-index", *files, meanwhile=lambda: None)
        return pins


def _protected_versions() -> dict[str, str]:
    versions = {}
    for name in PROTECTED:
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            continue
    return versions


def _run_pip(arguments: list[str], log: Path, requirement: str, meanwhile: Callable[[], object]) -> None:
    command = [sys.executable, "-m", "pip", *arguments, "--only-binary=:all:", "--disable-pip-version-check"]
    with log.open("wb") as output:
        pip = subprocess.Popen(
            command, cwd=log.parent, stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.STDOUT
        )
    try:
        while True:
            meanwhile()
            try:
                pip.wait(0.2)
                break
            except subprocess.TimeoutExpired:
                continue
    finally:
        pip.kill()
        pip.wait()
    if pip.returncode:
        said = log.read_text(encoding="utf-8", errors="replace")
        sys.stderr.write(said)
        cause = next((line[6:].strip() for line in said.splitlines() if line.startswith("ERROR:")), "pip failed")
        raise InputError(
            f"{requirement} could not be installed beside Slicer's own packages ({cause}); "
            "check the network connection, or carry on without it."
        )
