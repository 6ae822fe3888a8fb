"""`--strict`, for scripts that must stop at a wrong map."""

import argparse

OUTSIDE_TOLERANCE = 3


def add_strict(parser: argparse.ArgumentParser, what: str = "a finding") -> None:
    help = f"exit with status {OUTSIDE_TOLERANCE} if {what} is outside tolerance; the output is written all the same"
    parser.add_argument("--strict", action="store_true", help=help)


def status_of(arguments: argparse.Namespace, is_outside: bool) -> int:
    return OUTSIDE_TOLERANCE if arguments.strict and is_outside else 0
