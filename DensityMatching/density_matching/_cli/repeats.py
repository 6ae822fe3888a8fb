"""Flags that are given more than once. Left to itself, argparse keeps the last value and says nothing."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .._values.errors import InputError, SettingError
from .console import tell

CHAINS = ("field", "reverse_field", "initial_transform")


class CarefulParser(argparse.ArgumentParser):
    """A second transform continues a chain. Any other value wins, with a warning: scripts append flags to override."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.given: dict[str, Any] = {}
        for name in (None, "store"):
            self.register("action", name, _Single)

    def parse_known_args(self, *arguments: Any, **options: Any) -> Any:
        self.given = {}
        return super().parse_known_args(*arguments, **options)


@contextmanager
def telling_of_overrides(parsed: argparse.Namespace) -> Iterator[None]:
    """They come at the end like all warnings, or within the one line of a failure."""
    notes = getattr(parsed, "overridden", [])
    try:
        yield
    except InputError as error:
        if not notes or isinstance(error, SettingError):
            raise
        raise InputError(" ".join([str(error), *notes])) from error
    for note in notes:
        tell(f"Warning: {note}", sys.stderr)


class _Single(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if self.dest in CHAINS and self.dest in parser.given:
            earlier = parser.given[self.dest]
            values = parser.given[self.dest] = [*(earlier if isinstance(earlier, list) else [earlier]), values]
        else:
            _take(self, parser, namespace, values)
        setattr(namespace, self.dest, values)


class Switch(argparse.BooleanOptionalAction):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        super().__call__(parser, namespace, values, option_string)
        _take(self, parser, namespace, option_string)


class Named(argparse._AppendAction):
    """Collects (name, value) pairs, of which the last for each name counts."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        pairs, (name, value) = getattr(namespace, self.dest) or [], values
        if (earlier := dict(pairs).get(name, value)) != value:
            _note(namespace, f"{option_string} {name}", earlier, value)
        super().__call__(parser, namespace, values, option_string)


def _take(action: argparse.Action, parser: CarefulParser, namespace: argparse.Namespace, value: Any) -> None:
    if action.dest in parser.given and (earlier := parser.given[action.dest]) != value:
        flag = next((each for each in action.option_strings if each.startswith("--")), action.dest)
        _note(namespace, flag, earlier, value)
    parser.given[action.dest] = value


def _note(namespace: argparse.Namespace, flag: str, earlier: Any, value: Any) -> None:
    vars(namespace).setdefault("overridden", []).append(
        f"{flag} is given twice; {_shown(value)} replaces {_shown(earlier)}."
    )


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_shown, value))
    return "auto" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
