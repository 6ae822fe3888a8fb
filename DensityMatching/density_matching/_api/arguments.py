"""What several functions of the interface accept alike."""

import os

from .._files.access import PathLike
from .._values.errors import InputError
from .result import Result, load


def as_result(given: Result | PathLike) -> Result:
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(f"The result is of type {type(given).__name__}; give a Result or its folder.")
    return given if isinstance(given, Result) else load(given)
