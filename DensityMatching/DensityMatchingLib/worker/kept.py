"""What the worker keeps from job to job, so that a live change sends and prepares nothing twice.

The scene holds all that it is made from, so nothing is lost with the worker.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from density_matching._host import Grid

T = TypeVar("T")

values: dict[str, Any] = {}
_derived: dict[str, tuple[object, Any]] = {}


@dataclass(frozen=True, eq=False)
class Kept:
    """An input. Job functions get its value; without one, the last value of that name."""

    name: str
    grid: Grid | None  # the value's, for Slicer's side
    value: Any = None


def derived(name: str, source: object, make: Callable[[], T]) -> T:
    """`make()`, unless the last thing of that name was made from an equal source."""
    if name not in _derived or _derived[name][0] != source:
        _derived.pop(name, None)
        _derived[name] = (source, make())
    return _derived[name][1]
