"""Undo and redo."""

from typing import Generic, TypeVar

T = TypeVar("T")

MOST_STEPS = 100


class History(Generic[T]):
    def __init__(self) -> None:
        self._steps: list[T] = []
        self._place = -1

    def record(self, value: T) -> None:
        """A new value ends the way forward."""
        if not self._steps or value != self._steps[self._place]:
            self._steps = [*self._steps[: self._place + 1], value][-MOST_STEPS:]
            self._place = len(self._steps) - 1

    def can_step(self, present: T, way: int) -> bool:
        """`way` is -1 or 1. `present` need not have been recorded yet."""
        if self._steps and present != self._steps[self._place]:
            return way < 0
        return 0 <= self._place + way < len(self._steps)

    def step(self, present: T, way: int) -> T:
        if not self.can_step(present, way):
            return present
        self.record(present)
        self._place += way
        return self._steps[self._place]
