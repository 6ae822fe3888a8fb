"""Where released scripts import `BreathingCycle` from."""

from .cycle.result import BreathingCycle

__all__ = ["BreathingCycle"]
