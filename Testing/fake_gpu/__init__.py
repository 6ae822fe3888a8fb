"""A GPU played by the processor: NVIDIA's driver, CuPy, and CUDA's threads, enough to run the shipped code unchanged.

It shows that the kernels and the code that launches them are right, and counts their traffic. It cannot time them.
"""

import ctypes
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from density_matching._backends import cuda

from . import kernels, library, memory, traffic


class FakeGpu:
    def __init__(self, driver_path):
        self.memory, self.launches, self.traffic = memory.pool, kernels.launches, traffic.counts
        self.downloads = traffic.downloads
        self._driver = ctypes.CDLL(str(driver_path))
        self.set_driver(status=0, version=13000, major=8, minor=6)

    def set_driver(self, **values):
        """The globals of driver.cpp."""
        for name, value in values.items():
            ctypes.c_int.in_dll(self._driver, f"fake_{name}").value = value


@contextmanager
def plugged_in(build_folder, flags=("-O1",), *, checked=True):
    """With `checked`, the card counts as having passed its self-check."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernels, "build", kernels.Build(Path(build_folder), flags))
        driver = kernels.build.library(Path(__file__).with_name("driver.cpp").read_text("ascii"))
        patch.setattr(cuda.driver, "LIBRARY", str(driver))
        patch.setitem(sys.modules, "cupy", library.cupy)
        memory.pool.reset()
        kernels.launches.clear()
        traffic.counts.clear()
        traffic.downloads.clear()
        gpu = FakeGpu(driver)
        patch.setattr(cuda, "_checked", {(0, cuda.find_card())} if checked else set())
        yield gpu
