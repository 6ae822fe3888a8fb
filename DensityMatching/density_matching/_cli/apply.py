"""`density-matching apply`."""

import argparse
from pathlib import Path

from .console import progress_display, show
from .options import add_output

HELP = "Carry an image, labels, structures, a dose or points from one scan of a result to the other."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT INPUT --to {fixed,moving} -o FILE [options]"
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder that `register` wrote")
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a volume, .seg.nrrd, RTSTRUCT, DICOM SEG, RTDOSE or file of points; FILE::NAME takes only that region",
    )
    parser.add_argument(
        "--to", required=True, choices=("fixed", "moving"), help="the scan to carry it to; INPUT lies on the other one"
    )
    add_output(parser, "FILE", "file to write, in the format that its name ends in; .dcm is RTDOSE or RTSTRUCT")
    parser.add_argument("--kind", choices=("image", "labels", "dose", "points"), help="by default, found from INPUT")
    parser.add_argument("--outside", type=float, metavar="VALUE", help="for what an image does not cover; -1000 or 0")
    parser.add_argument("--series", metavar="SERIES", help="number, description or UID, if INPUT holds several series")
    add_carrying(parser)
    add_moved_scans(parser)


def add_carrying(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dose-method",
        choices=("direct", "energy-mass"),
        help="interpolate the dose (the default), or move energy and mass and divide them where they arrive",
    )
    parser.add_argument("--grid", metavar="FILE", help="a volume or RTDOSE on the target scan whose grid to write on")
    parser.add_argument("--ignore-references", action="store_true", help="do not check which scan an input lies on")


def add_moved_scans(parser: argparse.ArgumentParser) -> None:
    for role in ("fixed", "moving"):
        parser.add_argument(f"--{role}", metavar="SCAN", help=f"the {role} scan, if it has been moved since `register`")


def run(arguments: argparse.Namespace) -> None:
    from .._api.apply import apply

    names = ("to", "output", "overwrite", "kind", "dose_method", "grid", "outside", "series", "fixed", "moving")
    options = {name: getattr(arguments, name) for name in (*names, "ignore_references")}
    with progress_display(arguments.quiet) as progress:
        carried = apply(arguments.result, arguments.input, progress=progress, **options)
    show([*carried.summary(), f"Output: {arguments.output}"], carried.warnings)
