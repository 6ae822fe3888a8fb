"""Flags that several commands share. Those for settings follow from `Settings`."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .._values.presets import DEFAULT_PRESET, PRESETS
from .._values.settings import PARAMETERS, Parameter, Settings
from .repeats import Switch

AUTOMATIC = "auto"
REGIONS = "Masks and regions: a label map, .seg.nrrd, RTSTRUCT or DICOM SEG. FILE::NAME chooses by name."


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_output(parser: argparse.ArgumentParser, metavar: str = "OUT", help: str = "folder to write") -> None:
    parser.add_argument("-o", "--output", required=True, type=Path, metavar=metavar, help=help)
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output there")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")


def add_settings(parser: argparse.ArgumentParser, hidden: Collection[str] = ()) -> None:
    """`hidden` settings are still parsed, so that the command can say why it refuses them."""
    group = parser.add_argument_group("settings", "A preset, then changes to it. Defaults are those of lung-ct.")
    listing = " ".join(f"{name}: {preset.description}" for name, preset in PRESETS.items())
    group.add_argument("--preset", default=DEFAULT_PRESET, choices=PRESETS, metavar="NAME", help=listing)
    for name, parameter in PARAMETERS.items():
        help = argparse.SUPPRESS if name in hidden else _help(name, parameter)
        options: dict[str, Any] = {"default": argparse.SUPPRESS, "help": help}
        if parameter.kind is bool:
            options["action"] = Switch
        elif parameter.choices:
            options["choices"] = parameter.choices
        else:
            options["type"] = _reader(parameter)
            options["metavar"] = "N,N,..." if parameter.kind is tuple else parameter.unit.upper() or "N"
        group.add_argument(flag_of(name), **options)


def changed_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings that the user gave, to go on top of `arguments.preset`."""
    return {name: value for name, value in vars(arguments).items() if name in PARAMETERS}


def default_in_words(name: str) -> str:
    default = getattr(Settings(), name)
    if isinstance(default, bool):
        return "on" if default else "off"
    return PARAMETERS[name].automatic if default is None else f"{default:g}" if isinstance(default, float) else default


def _help(name: str, parameter: Parameter) -> str:
    return f"{parameter.help} Default: {default_in_words(name)}.".replace("%", "%%")


def _reader(parameter: Parameter) -> Callable[[str], Any]:
    wanted = {float: "a number, with a point for decimals", int: "a whole number", tuple: "whole numbers, as 40,40,30"}

    def read(text: str) -> Any:
        if parameter.automatic and text == AUTOMATIC:
            return None
        try:
            return tuple(map(int, text.split(","))) if parameter.kind is tuple else parameter.kind(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be {wanted[parameter.kind]}, not {text!r}") from None

    return read
