"""What CuPy raises when the card, the driver or the compiler fails, and how to say it."""

from typing import Any


def device_errors(cupy: Any) -> tuple[type[Exception], ...]:
    cuda = cupy.cuda
    return (
        cuda.memory.OutOfMemoryError,
        cuda.runtime.CUDARuntimeError,
        cuda.driver.CUDADriverError,
        cuda.compiler.CompileException,
    )


def is_out_of_memory(error: BaseException) -> bool:
    return "out of memory" in str(error).lower()  # the words of CuPy's pool, the runtime and the driver alike


def reason_for(error: BaseException, device: str) -> str:
    said = gist(error)
    if is_out_of_memory(error):
        return f"{device} ran out of memory; free some, or choose a coarser resolution"
    if type(error).__name__ == "CompileException":
        return f"the kernels did not compile for {device} ({said})"
    return f"CuPy failed on {device} ({said})"


def gist(error: BaseException) -> str:
    """One line of a message that may be a compiler's log or a page of advice."""
    lines = [line.strip() for line in str(error).splitlines() if any(map(str.isalpha, line))]
    causes = [line for line in lines if "error" in line.lower() and not line.endswith(":")]
    return next(iter(causes + lines), type(error).__name__)[:300]
