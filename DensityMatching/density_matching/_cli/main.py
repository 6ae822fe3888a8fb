"""Parsing the command line, and turning failures into one sentence and an exit status."""

import argparse
import gc
import importlib
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from .._values.errors import InputError, SettingError
from .._version import __version__
from .options import flag_of

PROGRAM = "density-matching"
BAD_INPUT, INTERRUPTED = 2, 130

COMMANDS = (
    "register",
    "demo",
    "qa",
    "commission",
    "cycle",
    "apply",
    "sum-dose",
    "export-dicom",
    "batch",
    "compare",
    "doctor",
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")


def build_parser() -> argparse.ArgumentParser:
    # No abbreviations: a flag added later would break the scripts that use them.
    parser = _Parser(
        prog=PROGRAM,
        description="Lung CT registration that conserves mass and lets only the lungs change volume.",
        epilog=f"To try it without data: {PROGRAM} demo -o demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f".{name.replace('-', '_')}", __package__)
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name that the terminal cannot show must not end the run
            stream.reconfigure(errors="backslashreplace")
    try:
        parsed = build_parser().parse_args(arguments)
        return parsed.run(parsed) or 0
    except SettingError as error:
        return _fail(f"{flag_of(error.name)} {error.cause}", BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except MemoryError:
        return _fail("the memory ran out; close other programs, or give a coarser --resolution.", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted.", INTERRUPTED)


def run_as_program() -> NoReturn:
    """`main`, for a process that ends with it. Collecting the libraries' many objects would cost half a second."""
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    sys.exit(status)


def _fail(message: str, status: int) -> int:
    print(f"{PROGRAM}: {message}", file=sys.stderr)
    return status
