"""Where compiled code is kept between runs."""

import os
import sys
from pathlib import Path

from .._system.folders import probe


def cache_folder(name: str) -> Path | None:
    """A folder of this user's own that can be written to, or None. The package's folder often cannot."""
    try:
        folder = _root() / name
        folder.mkdir(parents=True, exist_ok=True)
        probe(folder)
    except (OSError, RuntimeError):  # the latter: no home folder
        return None
    return folder


def _root() -> Path:
    if chosen := os.environ.get("DENSITY_MATCHING_CACHE"):
        return Path(chosen)
    variable, default = {"win32": ("LOCALAPPDATA", "AppData/Local"), "darwin": ("", "Library/Caches")}.get(
        sys.platform, ("XDG_CACHE_HOME", ".cache")
    )
    return Path(os.environ.get(variable) or Path.home() / default) / "density-matching"
