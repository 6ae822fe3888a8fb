"""Declaring kernels, and compiling them or loading them from the cache."""

import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types

from ..._values.progress import Progress, ProgressCallback
from ..cache import cache_folder
from .simd import LANES

# Argument types. Arrays arrive flat, so that one signature serves every shape.
IN = types.Array(types.float32, 1, "C", readonly=True)
OUT = types.float32[::1]
SUMS = types.float64[:, ::1]
INDICES = types.Array(types.int32, 1, "C", readonly=True)
BYTES = types.Array(types.uint8, 1, "C", readonly=True)
SHAPE = types.UniTuple(types.intp, 3)
SHIFT = types.UniTuple(types.float64, 3)
COUNT, NUMBER, FLAG = types.intp, types.float64, types.boolean

# The whole package names the folder: Numba would notice a change in a kernel's own file only.
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
# So does the vectors' width: under NUMBA_CPU_NAME, Numba would share code between processors that differ in it.
CACHE = cache_folder(f"numba-{numba.__version__}-{LANES}-{_DIGEST.hexdigest()[:12]}")

_pending: list[tuple[Any, tuple[Any, ...]]] = []
_lock = threading.Lock()

inline = numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Any]:
    """Declares a function that Python calls. It can be called once `load_kernels` has run."""

    def declare(function: Callable[..., Any]) -> Any:
        # Numba reads its setting at this moment; other users of Numba in the process keep theirs.
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(CACHE or "")
        try:
            compiled = numba.njit(function, nogil=True, error_model="numpy", cache=CACHE is not None)
        finally:
            numba.config.CACHE_DIR = theirs
        _pending.append((compiled, argument_types))
        return compiled

    return declare


def load_kernels(progress: ProgressCallback) -> None:
    with _lock:
        count = len(_pending)
        while _pending:
            compiled, argument_types = _pending[0]
            if CACHE is None or not any(CACHE.glob(f"*/*.{compiled.__name__}-*.nbc")):
                progress(Progress("Compiling the fast kernels (first run only)", 1 - len(_pending) / count))
            try:
                compiled.compile(argument_types)
            except OSError:  # a full disk: the kernel is compiled, but not kept
                if not compiled.signatures:
                    raise
            compiled.disable_compile()
            _pending.pop(0)
