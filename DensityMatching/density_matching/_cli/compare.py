"""`density-matching compare`."""

import argparse

from .._paper.methods import NOT_OFFERED
from .._values.progress import Progress, part_of
from .console import progress_display, show
from .options import add_output, add_settings, changed_settings, flag_of
from .register import INPUTS

HELP = "Repeat the paper's comparison of a weighted penalty, a constant penalty and LDDMM, and draw its figures."

_OPTIONS = ("fixed_landmarks", "moving_landmarks", "fixed_series", "moving_series")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FIXED MOVING -o OUT [options]"
    parser.epilog = "--strength is the σ of the two penalties; LDDMM keeps its own. --iterations takes three numbers."
    parser.add_argument("fixed", metavar="FIXED", help="the scan that stays; full inhale in the paper")
    parser.add_argument("moving", metavar="MOVING", help="the scan that is deformed onto it")
    add_output(parser, help="folder for the page, the measures and the three results")
    inputs = parser.add_argument_group("optional inputs")
    for name in _OPTIONS:
        inputs.add_argument(flag_of(name), metavar=INPUTS[name][0], help=INPUTS[name][1])
    add_settings(parser, hidden=NOT_OFFERED)


def run(arguments: argparse.Namespace) -> None:
    from .._files.output import staged_folder
    from .._paper.comparison import run_comparison
    from .._paper.output import NAMES, PAGE, summary_of, write_comparison
    from .._report.libraries import require

    require()
    with (
        progress_display(arguments.quiet) as progress,
        staged_folder(arguments.output, NAMES, arguments.overwrite) as stage,
    ):
        comparison = run_comparison(
            arguments.fixed,
            arguments.moving,
            stage,
            arguments.preset,
            changed_settings(arguments),
            progress=part_of(progress, 0.0, 0.95),
            **{name: getattr(arguments, name) for name in _OPTIONS},
        )
        progress(Progress("Drawing the figures", 0.95))
        write_comparison(comparison, stage)
    show([*summary_of(comparison.record), "", f"Figures: {arguments.output / PAGE}"], comparison.record["warnings"])
