"""Compiling the `.cu` files, and launching their kernels."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..protocol import Array

FILES = ("common.cu", "sums.cu", "images.cu", "masks.cu", "flow.cu", "shape.cu", "match.cu")
OPTIONS = ("--std=c++17",)
BLOCK = 256  # threads
TILE = 64  # the side of the square of results that one block of the cosine transform computes
MOST_SUMMING_BLOCKS = 1024  # fills any card, and is the same on all, so that the order of a sum is too

_TYPES = {"int": np.int32, "float": np.float32, "float2": np.float32, "double": np.float64, "bool": np.bool_}
_KERNEL = re.compile(r"^KERNEL (\w+)\((.*?)\)", re.MULTILINE | re.DOTALL)
_PARAMETER = re.compile(rf"\s*(const )?({'|'.join(_TYPES)})(\*?) (?:__restrict__ )?(\w+)")


def source() -> str:
    parts = [f'#line 1 "{name}"\n{Path(__file__).with_name(name).read_text("ascii")}' for name in FILES]
    return "".join([f"constexpr int BLOCK = {BLOCK}, TILE = {TILE};\n", *parts])


def blocks_for(items: int, per_block: int = BLOCK) -> int:
    return -(-items // per_block)


class Kernels:
    """CuPy hands a kernel raw bytes, whatever its signature. So each argument is fitted to the signature here."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        text = source()
        module = cupy.RawModule(code=text, options=OPTIONS)
        self._kernels = {
            name: (module.get_function(name), _PARAMETER.findall(parameters))
            for name, parameters in _KERNEL.findall(text)
        }

    def launch(self, name: str, grid: tuple[int, ...], *arguments: Any) -> None:
        kernel, parameters = self._kernels[name]
        fitted = []
        for (is_const, type_name, is_pointer, parameter), argument in zip(parameters, arguments, strict=True):
            dtype = _TYPES[type_name]
            if not is_pointer:
                argument = dtype(argument)
            elif argument.dtype != dtype or not (is_const or argument.flags.c_contiguous):
                raise TypeError(f"{parameter} of {name} must be a contiguous array of {type_name}")
            elif not argument.flags.c_contiguous:
                argument = self._cupy.ascontiguousarray(argument)
            fitted.append(argument)
        if all(grid):  # CUDA refuses an empty grid
            kernel(grid, (BLOCK,), tuple(fitted))

    def for_each(self, name: str, items: int, *arguments: Any) -> None:
        """One thread for each item."""
        self.launch(name, (blocks_for(items),), *arguments)

    def totals(self, name: str, items: int, *arguments: Any, sums: int, least: bool = False) -> list[float]:
        """For a kernel whose last parameter takes the partial results of some sums, then perhaps of a minimum."""
        return self.totals_on_card(name, items, *arguments, sums=sums, least=least).get().tolist()

    def totals_on_card(self, name: str, items: int, *arguments: Any, sums: int, least: bool = False) -> Array:
        count, blocks = sums + least, min(max(blocks_for(items), 1), MOST_SUMMING_BLOCKS)
        partials, totals = (self._cupy.empty(shape, dtype=np.float64) for shape in ((count, blocks), count))
        self.launch(name, (blocks,), *arguments, partials)
        self.launch("finish_totals", (count,), partials, blocks, sums, totals)
        return totals

    def result(self, *shape: int) -> Array:
        """An array for a kernel to fill."""
        return self._cupy.empty(shape, dtype=np.float32)
