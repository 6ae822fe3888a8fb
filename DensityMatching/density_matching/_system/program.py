"""What concerns a whole process of ours."""

import ctypes
import gc
import importlib
import importlib.util
import os
import sys
from contextlib import suppress

from .memory import share_heap, spare_address_space


def tune_process() -> None:
    """Before NumPy is imported. A library must leave this to its caller."""
    gc.set_threshold(200_000)  # the libraries bring many objects, and none is garbage
    sys.setswitchinterval(5e-4)  # or a thread that imports holds up one that computes for 5 ms at every array
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "8")  # its idle threads would spin on the cores that we need
    share_heap()
    spare_address_space()


def return_freed_memory() -> None:
    """To the system. The C library keeps it for the thread that freed it."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):  # only glibc has it
            ctypes.CDLL(None).malloc_trim(0)


def defer_imports(package: str, *names: str) -> None:
    """Submodules that are imported, but never used. One loads on its first use, which is not safe among threads."""
    parent = importlib.import_module(package)
    for name in names:
        if f"{package}.{name}" not in sys.modules and (spec := importlib.util.find_spec(f"{package}.{name}")):
            assert spec.loader
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(parent, name, module)
