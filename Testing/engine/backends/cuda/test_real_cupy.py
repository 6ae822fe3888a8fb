"""What NVIDIA's compiler and the real CuPy can show without a card."""

import ctypes
import inspect
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import density_matching
from density_matching._backends import select_backend
from density_matching._backends.cuda import driver, failures, kernels
from fake_gpu import library, memory, plugged_in

pytestmark = pytest.mark.slow

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


@pytest.fixture
def cupy(need):
    need(find_spec("cupy"), "CuPy, from the extra test-cuda")
    import cupy

    return cupy


def nvrtc_of(version, need):
    found = [path for folder in sys.path for path in Path(folder).glob(f"nvidia/*/lib/libnvrtc.so.{version}")]
    need(found, f"NVRTC {version}, from the extra test-cuda")
    for builtins in found[0].parent.glob("libnvrtc-builtins.so.*"):  # NVRTC looks for it by name alone
        ctypes.CDLL(str(builtins))
    return ctypes.CDLL(str(found[0]))


def architectures_of(nvrtc):
    count = ctypes.c_int()
    nvrtc.nvrtcGetNumSupportedArchs(ctypes.byref(count))
    numbers = (ctypes.c_int * count.value)()
    nvrtc.nvrtcGetSupportedArchs(numbers)
    return list(numbers)


def compiled(nvrtc, source, options):
    """The status and the log."""
    program, size = ctypes.c_void_p(), ctypes.c_size_t()
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), source.encode("ascii"), b"all.cu", 0, None, None) == 0
    status = nvrtc.nvrtcCompileProgram(
        program, len(options), (ctypes.c_char_p * len(options))(*map(str.encode, options))
    )
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    log = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetProgramLog(program, log)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    return status, log.value.decode()


@pytest.mark.parametrize("end", ["oldest", "newest"])
@pytest.mark.parametrize("version", driver.OLDEST_CAPABILITY)
def test_nvrtc_compiles_every_kernel_without_a_warning_or_a_spill(need, version, end):
    nvrtc = nvrtc_of(version, need)
    major, minor = driver.OLDEST_CAPABILITY[version]
    architecture = 10 * major + minor if end == "oldest" else max(architectures_of(nvrtc))
    assert end == "oldest" or architecture >= 120
    options = (*kernels.OPTIONS, *ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v")
    status, log = compiled(nvrtc, kernels.source(), options)
    assert status == 0, log
    # NVRTC 12.8 and later say this of any program, even an empty one.
    assert [line for line in log.splitlines() if "warning" in line and "Architectures prior to" not in line] == []
    entries = re.findall(r"Compiling entry function '(\w+)'", log)
    assert sorted(entries) == sorted(re.findall(r"^KERNEL (\w+)", kernels.source(), re.MULTILINE))
    assert re.findall(r"(\d+) bytes stack frame", log) == ["0"] * len(entries)


def test_cupy_finds_all_that_it_needs_to_compile_in_the_wheels(cupy):
    """Its own kernels include these headers. It is told the architecture, for which it would ask a card."""
    script = (
        "import cupy; from cupy._core import core; from density_matching._backends.cuda import kernels\n"
        "cupy.cuda.compiler._get_arch_for_options_for_nvrtc = lambda arch: (f'-arch=sm_{arch}', 'cubin')\n"
        "options = core.assemble_cupy_compiler_options(kernels.OPTIONS)\n"
        "for step in ('add_runtime_include_dirs', 'add_cupy_include_dirs'):  # from CuPy 14.3 on\n"
        "    options = getattr(core, step, tuple)(options)\n"
        "names = 'cupy/complex.cuh cupy/carray.cuh cupy/cuda_workaround.h cub/block/block_reduce.cuh'.split()\n"
        "headers = ''.join(f'#include <{name}>\\n' for name in names)\n"
        "for source in (headers, kernels.source()): cupy.cuda.compiler.compile_using_nvrtc(source, options, '86')"
    )
    folder = Path(density_matching.__file__).parents[1]
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def parameters_of(function):
    try:
        return list(inspect.signature(function).parameters)
    except ValueError:  # Cython puts the signature in the first line of the docstring
        return re.findall(r"(\w+)(?:=[^,]*)?(?:,|$)", re.search(r"\((.*)\)", function.__doc__)[1])


def test_every_name_and_keyword_of_the_stand_in_is_in_cupy(cupy):
    def compare(ours, real):
        for name, member in vars(ours).items():
            theirs = getattr(real, name)
            if isinstance(member, SimpleNamespace):
                compare(member, theirs)
            elif isinstance(theirs, cupy.ufunc):
                assert (theirs.nin, theirs.nout) == (getattr(np, name).nin, 1)
                assert "out (cupy.ndarray)" in theirs.__call__.__doc__
            elif isinstance(member, type) and issubclass(member, Exception):
                assert issubclass(theirs, member.__base__)
            elif callable(member) and member is not library.ndarray and (used := inspect.signature(member).parameters):
                known = parameters_of(theirs)
                positional = [each for each in used if used[each].kind != inspect.Parameter.KEYWORD_ONLY]
                assert set(used) <= set(known), name
                assert positional == known[: len(positional)], name

    compare(library.cupy, cupy)
    array_members = set(vars(library.ndarray)) - {"__module__", "__dict__", "__weakref__", "__static_attributes__"}
    assert array_members - {"__firstlineno__"} <= set(dir(cupy.ndarray))
    assert {name for name in vars(memory.MemoryPool) if name[0] != "_"} - {"reset", "adopt"} <= set(
        dir(cupy.cuda.MemoryPool)
    )
    assert parameters_of(cupy.RawKernel.__call__)[1:4] == ["grid", "block", "args"]
    assert parameters_of(cupy.RawModule.get_function)[1:] == ["name"]


def test_the_stand_in_has_every_function_that_shared_code_calls():
    """Also on a path that no test takes. The reference's kernels are left out: the back end replaces them."""
    package = Path(density_matching.__file__).parent
    files = [
        path for path in package.rglob("*.py") if not {"reference", "_values"} & set(path.relative_to(package).parts)
    ]
    used = {name for path in files for name in re.findall(r"\b(?:xp|_?cupy)\.(\w+)", path.read_text("utf-8"))}
    assert "where" in used
    assert used <= set(vars(library.cupy))


def test_the_real_errors_of_a_full_card_are_recognised(cupy):
    for error in (cupy.cuda.memory.OutOfMemoryError(2, 1), cupy.cuda.runtime.CUDARuntimeError(2)):
        assert isinstance(error, failures.device_errors(cupy))
        assert failures.reason_for(error, "it").startswith("it ran out of memory")


def test_the_real_cupy_falls_back_when_it_cannot_reach_the_card(cupy, build_folder):
    if driver.has_card():
        pytest.skip("This machine has a card.")
    with plugged_in(build_folder), pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", cupy)
        assert "CuPy failed on Pretend GPU, 8.0 GB (cudaErrorInsufficientDriver" in select_backend().unused_card
