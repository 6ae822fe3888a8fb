"""Keeping CuPy to paths that work.

On Windows, NVRTC opens no file whose path has a letter outside ASCII. CuPy's headers, which its own kernels include,
and the temporary folder usually lie under the user's name.
"""

import os
import shutil
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..._system import windows
from ..._system.folders import is_writable, plain_temporary_folder


def choose_kernel_cache() -> None:
    """Call it before CuPy is imported. With a cache that it cannot write, CuPy fails, or on Windows tries for ever."""
    usual = os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache")  # noqa: PTH111 (as CuPy)
    if not is_writable(Path(usual)):
        os.environ["CUPY_CACHE_DIR"], os.environ["CUPY_CACHE_IN_MEMORY"] = tempfile.gettempdir(), "1"


def give_nvrtc_plain_paths(compiler: Any) -> None:
    """`compiler` is the module `cupy.cuda.compiler`, which has no setting for these paths."""
    if windows.IS_WINDOWS and hasattr(compiler, "nvrtc") and not isinstance(compiler.nvrtc, PlainNvrtc):
        compiler.nvrtc = PlainNvrtc(compiler.nvrtc)


class PlainNvrtc:
    """Stands between CuPy and NVRTC. CuPy looks in its cache first, so only a first run pays for a copy."""

    def __init__(self, nvrtc: Any) -> None:
        self._nvrtc = nvrtc
        self._copies: dict[Path, tempfile.TemporaryDirectory[str]] = {}  # they go with the process
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nvrtc, name)

    def createProgram(self, source: str, name: str, *headers: Any) -> Any:
        return self._nvrtc.createProgram(source, name if name.isascii() else "kernel.cu", *headers)

    def compileProgram(self, program: Any, options: Sequence[str]) -> Any:
        folders = {option: Path(option[2:]) for option in options if option.startswith("-I") and not option.isascii()}
        with self._lock:  # outer folders first, so that one copy serves those within it
            plain = {option: f"-I{self._plain(folders[option])}" for option in sorted(folders, key=len)}
        return self._nvrtc.compileProgram(program, tuple(plain.get(option, option) for option in options))

    def _plain(self, folder: Path) -> Path:
        if not folder.is_dir():
            return folder
        copied = next((each for each in self._copies if folder.is_relative_to(each)), folder)
        if copied not in self._copies:
            copy = plain_temporary_folder()
            shutil.copytree(copied, copy.name, copy_function=shutil.copyfile, dirs_exist_ok=True)
            self._copies[copied] = copy
        return Path(self._copies[copied].name, folder.relative_to(copied))
