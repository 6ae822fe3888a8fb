"""The module `cupy`, with only the functions and keywords that the engine uses.

test_real_cupy.py looks each of them up in the real package. Before you add one, read what CuPy's does.
"""

from types import SimpleNamespace

import numpy as np

from . import traffic
from .arrays import computed, fresh, ndarray, reduced, unwrapped
from .kernels import CompileException, RawModule
from .memory import OutOfMemoryError, pool


class CUDARuntimeError(RuntimeError):
    pass


class CUDADriverError(RuntimeError):
    pass


def _on_device(array):
    if not isinstance(array, ndarray):
        raise TypeError(f"Unsupported type {type(array)}")
    return array._values


def _ufunc(function):
    def apply(*operands, out=None):
        with np.errstate(all="ignore"):
            result = function(*map(unwrapped, operands), out=None if out is None else _on_device(out))
        if out is None:
            return computed(result, *operands)
        traffic.launch(result, *map(unwrapped, operands))
        return out

    return apply


def asarray(a):
    traffic.upload(a)
    return fresh(np.array(a, order="K"))


def ascontiguousarray(a):
    return a if _on_device(a).flags.c_contiguous else a.copy()


def empty(shape, dtype):
    """Poisoned, so that a value that no kernel wrote shows."""
    return fresh(np.full(shape, {"f": np.nan, "i": -(2**30), "b": True}[np.dtype(dtype).kind], dtype))


def empty_like(prototype):
    return fresh(np.full_like(_on_device(prototype), np.nan))


def zeros(shape, dtype):
    return computed(np.zeros(shape, dtype))


def ones(shape, dtype):
    return computed(np.ones(shape, dtype))


def full_like(a, fill_value):
    return computed(np.full_like(_on_device(a), fill_value))


def stack(tup, axis=0):
    return computed(np.stack([_on_device(array) for array in tup], axis), *tup, launches=len(tup))


def concatenate(tup):
    return computed(np.concatenate([_on_device(array) for array in tup]), *tup, launches=len(tup))


def where(condition, x, y):
    return computed(np.where(_on_device(condition), unwrapped(x), unwrapped(y)), condition, x, y)


def copyto(dst, src, *, where):
    np.copyto(_on_device(dst), unwrapped(src), where=_on_device(where))
    traffic.launch(*map(unwrapped, (dst, src, where)))


def clip(a, a_min, a_max):
    return computed(np.clip(_on_device(a), unwrapped(a_min), unwrapped(a_max)), a)


def take(a, indices, axis=None):
    """CuPy wraps an index that is out of range; here it is an error."""
    return computed(np.take(_on_device(a), _on_device(indices), axis), a, indices)


def put(a, ind, v):
    """Where an index repeats, a card would keep any of its values; here that is an error."""
    if len(np.unique(_on_device(ind))) < ind.size:
        raise ValueError("An index repeats.")
    np.put(_on_device(a), _on_device(ind), _on_device(v))
    traffic.launch(*map(unwrapped, (ind, v, v)))


def arange(start, *, dtype):
    return computed(np.arange(start, dtype=dtype))


def flip(a, axis):
    return ndarray(np.flip(_on_device(a), axis))


def count_nonzero(a):
    return reduced(np.count_nonzero(_on_device(a)), a)


def cumsum(a, *, dtype):
    return computed(np.cumsum(_on_device(a), dtype=dtype), a, launches=3)


def flatnonzero(a):
    """CuPy sums the mask up, and waits for the count."""
    int(cumsum(a.ravel() != 0, dtype=np.int32)[-1])
    return computed(np.flatnonzero(_on_device(a)), a)


def bincount(x, weights=None, minlength=None):
    """CuPy waits twice, to look at the numbers. It adds atomically, so only whole weights give a sum that repeats."""
    if bool((x < 0).any()):
        raise ValueError("The first argument of bincount must be non-negative")
    if weights is not None and (_on_device(weights) % 1).any():
        raise ValueError("The sum of these weights would depend on the order of the threads.")
    length, operands = max(int(x.max()) + 1, minlength or 0), (x,) if weights is None else (x, weights)
    return computed(np.bincount(*map(_on_device, operands), minlength=length), *operands, launches=2)


def median(a):
    """CuPy copies, partitions, takes a mean, and looks for NaN."""
    return computed(np.median(_on_device(a)), a, a, a, launches=8)


def pad(array, pad_width):
    """CuPy fills the whole, and copies the array into it."""
    return computed(np.pad(_on_device(array), pad_width), array, launches=2)


def gradient(f, *, axis):
    """CuPy subtracts, divides and copies, for the inside and for each face."""
    return computed(np.gradient(_on_device(f), axis=axis), f, launches=9)


def get_default_memory_pool():
    return pool


def get_default_pinned_memory_pool():
    return SimpleNamespace(free_all_blocks=lambda: None)


_FUNCTIONS = (
    asarray, ascontiguousarray, empty, empty_like, zeros, ones, full_like, stack, where, copyto, clip, take,
    put, arange, flip, count_nonzero, cumsum, flatnonzero, bincount, median, concatenate, pad, gradient,
    get_default_memory_pool, get_default_pinned_memory_pool,
)  # fmt: skip

cupy = SimpleNamespace(
    **{function.__name__: function for function in _FUNCTIONS},
    **{name: _ufunc(getattr(np, name)) for name in ("abs", "rint", "sqrt", "tanh", "subtract", "maximum", "minimum")},
    __version__="14 (stand-in)",
    ndarray=ndarray,
    RawModule=RawModule,
    cuda=SimpleNamespace(
        compiler=SimpleNamespace(CompileException=CompileException),
        driver=SimpleNamespace(CUDADriverError=CUDADriverError),
        memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
        runtime=SimpleNamespace(
            CUDARuntimeError=CUDARuntimeError,
            getDevice=lambda: 0,
            memGetInfo=lambda: (pool.capacity - pool.held, pool.capacity),
        ),
    ),
)
