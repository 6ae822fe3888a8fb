"""Asking NVIDIA's driver what card there is. It needs no CuPy, and takes no memory on the card."""

import ctypes
import sys
from dataclasses import dataclass

from ..._system.memory import how_to_get_more
from ..protocol import Unavailable

LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"

# For each major version of CUDA, newest first: the oldest compute capability for which it compiles.
OLDEST_CAPABILITY = {13: (7, 5), 12: (5, 0)}

_OUT_OF_MEMORY, _STUB_LIBRARY, _NO_DEVICE = 2, 34, 100  # of CUresult
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # of CUdevice_attribute


class NoCard(Unavailable):
    """There is no GPU to use, so nothing for the user to mend."""


@dataclass(frozen=True)
class Card:
    name: str
    memory: int  # bytes
    capability: tuple[int, int]
    driver: tuple[int, int]  # the newest CUDA that the driver runs

    def __str__(self) -> str:
        return f"{self.name}, {self.memory / 1e9:.1f} GB"

    def in_detail(self) -> str:
        return f"{self}, compute capability {_dotted(self.capability)}, driver for CUDA {_dotted(self.driver)}"

    def cuda_version(self) -> int:
        """The newest major version of CUDA that both the card and its driver run."""
        for version, oldest in OLDEST_CAPABILITY.items():
            if self.driver[0] >= version and self.capability >= oldest:
                return version
        if self.capability < oldest:
            have, need = _dotted(self.capability), _dotted(oldest)
            raise Unavailable(f"{self} has compute capability {have}, and {need} is the oldest supported")
        raise Unavailable(f"the driver of {self} stops at CUDA {_dotted(self.driver)}; update it to CUDA {version}")

    def requirements(self) -> tuple[str, str]:
        """For pip: CuPy, and the only parts of the CUDA toolkit that the back end uses."""
        version = self.cuda_version()
        return f"cupy-cuda{version}x==14.*", f"cuda-toolkit[cudart,nvrtc]=={version}.*"


def find_card(ordinal: int = 0) -> Card:
    try:
        driver = ctypes.CDLL(LIBRARY)
    except OSError:
        raise NoCard("no NVIDIA driver is installed") from None

    def call(function: str, *arguments: object) -> None:
        status = getattr(driver, function)(*arguments)
        if status in (_STUB_LIBRARY, _NO_DEVICE):
            raise NoCard("the NVIDIA driver shows no card")
        if status == _OUT_OF_MEMORY:  # it reserves many gigabytes of address space
            raise Unavailable(f"the NVIDIA driver has too little memory to start; {how_to_get_more()}")
        if status:
            raise Unavailable(f"the NVIDIA driver does not work ({function} gave error {status}); try a restart")

    def number(function: str, *arguments: object) -> int:
        answer = ctypes.c_int()
        call(function, ctypes.byref(answer), *arguments)
        return answer.value

    call("cuInit", 0)
    device, version = number("cuDeviceGet", ordinal), number("cuDriverGetVersion")
    name, memory = ctypes.create_string_buffer(256), ctypes.c_size_t()
    call("cuDeviceGetName", name, len(name), device)
    call("cuDeviceTotalMem_v2", ctypes.byref(memory), device)
    major, minor = (number("cuDeviceGetAttribute", part, device) for part in (_CAPABILITY_MAJOR, _CAPABILITY_MINOR))
    return Card(
        name.value.decode(errors="replace"), memory.value, (major, minor), (version // 1000, version % 1000 // 10)
    )


def has_card() -> bool:
    """Also true for a card whose driver is broken."""
    try:
        find_card()
    except Unavailable as reason:
        return not isinstance(reason, NoCard)
    return True


def _dotted(version: tuple[int, int]) -> str:
    return f"{version[0]}.{version[1]}"
