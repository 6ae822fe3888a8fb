"""The test that users can run inside Slicer. It ends with a text for a bug report."""

import importlib.metadata
import platform
import time
import traceback
import unittest
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import slicer

from density_matching._host import __version__

from .accuracy import check_known_deformation
from .hands import Hands
from .tour import STEPS, check_all_were_used

PACKAGES = ("numpy", "scipy", "SimpleITK", "pydicom", "llvmlite")


def run(test: unittest.TestCase, logic: Any, panel: Any) -> tuple[bool, str]:
    """Whether all passed, and the text. It clears the scene, and goes on after a failure."""
    hands, lines, failures = Hands(panel), [], 0
    steps: dict[str, Callable[[], object]] = {
        "A known deformation": partial(check_known_deformation, test, logic),
        **{title: partial(step, hands) for title, step in STEPS.items()},
        "Every control was used": partial(check_all_were_used, hands),
    }
    with hands.at_work():
        for title, step in steps.items():
            began, outcome, details = time.monotonic(), "ok", []
            try:
                step()
            except Exception as error:
                failures, outcome, details = failures + 1, "FAILED", _described(error)
            lines += [f"{outcome:6} {title} ({time.monotonic() - began:.1f} s)", *(f"       {x}" for x in details)]
    text = [
        f"Density Matching {__version__} self-test: {f'{failures} FAILED' if failures else 'passed'}",
        f"Slicer {slicer.app.applicationVersion}, Python {platform.python_version()}, {platform.platform()}",
        ", ".join(f"{name} {_version_of(name)}" for name in PACKAGES),
        *panel.widgets["backends"].text.splitlines(),
        *lines,
        *(f"Left out: {name} ({why})" for name, why in hands.left_out.items()),
        f"Longest turn of the event loop: {hands.longest_turn:.2f} s",
    ]
    return not failures, "\n".join(text).replace(str(Path.home()), "~")


def _described(error: Exception) -> list[str]:
    frames = [each for each in traceback.extract_tb(error.__traceback__)[1:] if Path(each.filename).stem != "hands"][
        -4:
    ]
    return [f"{type(error).__name__}: {error}", *(f"at {Path(each.filename).name}:{each.lineno}" for each in frames)]


def _version_of(package: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "absent"
