"""`density-matching doctor`."""

import argparse
import platform

from .._version import __version__
from .console import progress_display, show

HELP = "Show versions and back ends, and why one is unavailable."

_PACKAGES = ("numpy", "scipy", "SimpleITK", "pydicom", "llvmlite", "matplotlib", "jinja2", "distributed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> None:
    from .._backends import describe_backends
    from .._backends.cache import cache_folder
    from .._backends.threads import core_count
    from .._system.memory import free_memory, tightest_limit

    with progress_display() as progress:
        backends = describe_backends(progress)
    memory, limit = free_memory(), tightest_limit()
    rows = {
        "DensityMatching": __version__,
        "Python": f"{platform.python_version()} on {platform.platform()}",
        **{package: _version_of(package) for package in _PACKAGES},
        "cupy": _version_of("cupy-cuda13x", "cupy-cuda12x", "cupy"),
        "Cores": str(core_count()),
        "Free memory": "unknown" if memory is None else f"{memory / 1e9:.1f} GB" + (f"; {limit}" if limit else ""),
        "GPU": _card(),
        "Compiled code": str(cache_folder("") or "no folder can be written; set DENSITY_MATCHING_CACHE"),
        **{f"Back end {b.name}": b.detail if b.available else f"unavailable: {b.detail}" for b in backends},
        "Back end auto": next(backend.name for backend in backends if backend.available),
    }
    show(f"{name:<16} {value}" for name, value in rows.items())


def _card() -> str:
    from .._backends.cuda.driver import find_card
    from .._backends.protocol import Unavailable

    try:
        return find_card().in_detail()
    except Unavailable as reason:
        return str(reason)


def _version_of(*names: str) -> str:
    """Of a package that may go by any of these names."""
    from importlib import metadata

    versions = (found.version for name in names for found in metadata.distributions(name=name))
    return next(versions, "not installed")
