"""The `cuda` back end. CuPy is imported only once the driver has shown a card."""

from ..._values.progress import Progress, ProgressCallback
from ..protocol import Unavailable
from .backend import CudaBackend
from .check import check_against_processor
from .driver import Card, find_card
from .failures import gist, is_out_of_memory, reason_for
from .paths import choose_kernel_cache, give_nvrtc_plain_paths

# The check is short, so each process makes it, and no stored verdict can outlive a card, a driver or a library.
_checked: set[tuple[int, Card]] = set()


def open_cuda(threads: int, progress: ProgressCallback) -> CudaBackend:
    card = find_card()
    advice = "pip install " + " ".join(f'"{requirement}"' for requirement in card.requirements())
    progress(Progress("Starting the GPU", 0.0))
    choose_kernel_cache()
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise Unavailable(f"CuPy is not installed; for {card}, run {advice}") from error
        raise Unavailable(f"CuPy does not load ({gist(error)}); for {card}, run {advice}") from error
    try:
        give_nvrtc_plain_paths(cupy.cuda.compiler)
        ordinal = cupy.cuda.runtime.getDevice()
        card = find_card(ordinal)
        backend = CudaBackend(cupy, card, threads)
        if (ordinal, card) not in _checked:
            backend.run(check_against_processor)
    except Unavailable:
        raise
    except Exception as error:  # CuPy has no one class for a missing library or header, or a cache it cannot write
        reason = reason_for(error, str(card))
        raise Unavailable(reason if is_out_of_memory(error) else f"{reason}; it needs what {advice} brings") from error
    _checked.add((ordinal, card))
    return backend
