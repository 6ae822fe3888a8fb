"""Declaring kernels, compiling them or loading them from the cache, and calling them."""

import ctypes
import functools
import hashlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import llvmlite
import numpy as np
from llvmlite import binding, ir

from ..._values.progress import Progress, ProgressCallback
from .. import protocol
from ..cache import cache_folder
from .memory import Memory
from .simd import BYTE, F64, FEATURES, I64, Code
from .translation import ELEMENTS, NO_MEMORY, translate


class ArrayOf(NamedTuple):
    dtype: Any
    is_written: bool = False
    ndim: int = 1

    def holds(self, array: Any) -> bool:
        fits = isinstance(array, np.ndarray) and array.dtype == self.dtype and array.ndim == self.ndim
        return fits and (array.flags.carray if self.is_written else array.flags.c_contiguous)


# Argument types. Arrays arrive flat, so that one signature serves every shape. A list of types takes a tuple.
IN, OUT, SUMS = ArrayOf(np.float32), ArrayOf(np.float32, True), ArrayOf(np.float64, True, 2)
INDICES, LISTED, BYTES = ArrayOf(np.int32), ArrayOf(np.int32, True), ArrayOf(np.uint8)
COUNT, NUMBER, FLAG = int, float, bool
SHAPE, SHIFT = [int] * 3, [float] * 3

COMPILING = "Compiling the fast kernels (first run only)"
PROCESSOR = binding.get_host_cpu_name(), FEATURES
DECLARED: list["Kernel"] = []

_PASSED_AS = {int: (ctypes.c_int64, I64), float: (ctypes.c_double, F64), bool: (ctypes.c_int64, I64)}
_AS_OBJECT = ctypes.py_object, BYTE.as_pointer()
_lock = threading.Lock()
F = TypeVar("F")


def inline(function: F) -> F:
    """Marks a function that only kernels call."""
    return function


def kernel(*argument_types: Any) -> Callable[[Callable[..., Any]], Any]:
    """Declares a function that Python calls. `translation` says what it may contain."""

    def declare(function: Callable[..., Any]) -> Kernel:
        DECLARED.append(Kernel(function, argument_types))
        return DECLARED[-1]

    return declare


def load_kernels(progress: ProgressCallback) -> None:
    """All that have been declared so far. Any other is loaded at its first call."""
    missing = [each for each in DECLARED if not each.load(may_compile=False)]
    loading: list[Future[Any]] = []
    with ThreadPoolExecutor(1, "density-matching") as beside:  # LLVM works on one while Python translates the next
        for done, each in enumerate(missing):
            progress(Progress(COMPILING, done / len(missing)))
            loading.append(beside.submit(each.load, source=each.translated()))
            wait(loading[:-1])
    for job in loading:
        job.result()


class Kernel:
    """It runs without the interpreter's lock."""

    def __init__(self, function: Callable[..., Any], types: tuple[Any, ...]) -> None:
        self._function, self._types = function, types
        self._native: Any = None
        self.name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        flat = [part for kind in types for part in (kind if isinstance(kind, list) else [kind])]
        self._c_types, self._llvm_types = zip(*(_PASSED_AS.get(kind, _AS_OBJECT) for kind in flat), strict=True)
        self._arrays = [(place, kind) for place, kind in enumerate(flat) if isinstance(kind, ArrayOf)]

    def __call__(self, *arguments: Any) -> float:
        flat: list[Any] = []
        for kind, value in zip(self._types, arguments, strict=True):
            if type(kind) is not list:
                flat.append(bool(value) if kind is bool else value)
            elif len(value) == len(kind):
                flat.extend(value)
            else:
                raise TypeError(f"{self.name} needs {len(kind)} values, not {len(value)}")
        for place, kind in self._arrays:
            if not kind.holds(flat[place]):
                raise TypeError(f"{self.name} needs a contiguous {kind}")
        if (result := (self._native or self.load())(*flat)) == NO_MEMORY:
            raise MemoryError
        return result

    def load(self, *, may_compile: bool = True, source: str | None = None) -> Any:
        """What ctypes calls, or None."""
        with _lock:
            if self._native:
                return self._native
            if code := _cached(self.name) or (may_compile and _kept(self.name, _compiled(source or self.translated()))):
                _engine().add_object_file(binding.ObjectFileRef.from_data(code))
                _engine().finalize_object()
                address = _engine().get_function_address(self.name)
                self._native = ctypes.CFUNCTYPE(ctypes.c_double, *self._c_types)(address)
        return self._native

    def translated(self) -> str:
        """As LLVM's instructions."""
        source = ir.Module()
        entry = ir.Function(source, ir.FunctionType(F64, self._llvm_types), self.name)
        entry.attributes.add("nounwind")
        code, given = Code(entry.append_basic_block()), iter(entry.args)
        translate(self._function, code, [_received(code, kind, given) for kind in self._types])
        return str(source)


def _compiled(source: str) -> bytes:
    module, machine = binding.parse_assembly(source), _machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_interleaving = False  # they gain nothing, and a first run waits for them
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return machine.emit_object(module)


def _received(code: Code, kind: Any, given: Iterator[Any]) -> Any:
    if isinstance(kind, list):
        return tuple(_received(code, part, given) for part in kind)
    if not isinstance(kind, ArrayOf):
        return code.operate("!=", next(given), 0) if kind is bool else next(given)
    # NumPy's C interface: after Python's header an array has its data, the number of its axes, and their lengths.
    fields = code.bitcast(code.gep(next(given), [I64(object.__basicsize__)]), I64.as_pointer().as_pointer())
    start, lengths = (code.load(code.gep(fields, [I64(field)])) for field in (0, 2))
    shape, element = (code.load(code.gep(lengths, [I64(axis)])) for axis in range(kind.ndim)), ELEMENTS[kind.dtype]
    return Memory(code.bitcast(start, element.as_pointer()), element, *shape)


def _machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(*PROCESSOR, opt=3, codemodel="jitdefault", jit=True)


@functools.cache
def _engine() -> Any:
    for name in ("PyMem_RawMalloc", "PyMem_RawCalloc", "PyMem_RawFree"):
        binding.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine())


@functools.cache
def kernel_folder() -> Path | None:
    """Named after all that the machine code depends on."""
    sources = [path.read_bytes() for path in (*sorted(Path(__file__).parent.glob("*.py")), Path(protocol.__file__))]
    digest = hashlib.sha256(repr((binding.get_process_triple(), PROCESSOR, object.__basicsize__)).encode())
    digest.update(b"".join(sources))
    return cache_folder(f"llvmlite-{llvmlite.__version__}-{digest.hexdigest()[:12]}")


def _cached(name: str) -> bytes | None:
    """A file begins with the checksum of the rest, since damaged code would end the process, or compute wrongly."""
    with suppress(OSError):
        if folder := kernel_folder():
            stored = (folder / name).read_bytes()
            return stored[32:] if stored[:32] == hashlib.sha256(stored[32:]).digest() else None
    return None


def _kept(name: str, code: bytes) -> bytes:
    with suppress(OSError):  # a full disk only makes the next run compile again
        if folder := kernel_folder():
            (folder / name).write_bytes(hashlib.sha256(code).digest() + code)
    return code
