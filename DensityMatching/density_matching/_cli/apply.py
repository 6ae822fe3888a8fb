"""`density-matching apply`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from .console import progress_display, show
from .options import add_output

if TYPE_CHECKING:
    from .._api.carried import Carried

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
    add_uncertainty(parser)
    add_moved_scans(parser)


def add_carrying(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dose-method",
        choices=("direct", "energy-mass"),
        help="interpolate the dose (the default), or move energy and mass and divide them where they arrive",
    )
    parser.add_argument("--grid", metavar="FILE", help="a volume or RTDOSE on the target scan whose grid to write on")
    parser.add_argument("--ignore-references", action="store_true", help="do not check which scan an input lies on")


def add_uncertainty(parser: argparse.ArgumentParser) -> argparse._MutuallyExclusiveGroup:
    """Returns the flags that say where the bound comes from."""
    group = parser.add_argument_group("uncertainty", "That of labels or a dose goes into the folder FILE.uncertainty.")
    group.add_argument(
        "--structures",
        action="append",
        metavar="REGIONS",
        help="regions on the scan that the dose is carried to, for dose-volume histograms with bands; may be repeated",
    )
    bounds = group.add_mutually_exclusive_group()
    bounds.add_argument("--no-uncertainty", dest="uncertainty", action="store_false", help="leave it out")
    bounds.add_argument(
        "--error-bound",
        metavar="BOUND",
        help="in place of the result's own: millimetres, a volume of them on the fixed scan, or a folder from `qa`",
    )
    return bounds


def show_carried(carried: "Carried", output: Path) -> None:
    beside = [f"Uncertainty: {carried.uncertainty_folder}"] if carried.uncertainty_folder else []
    show([*carried.summary(), *beside, f"Output: {output}"], carried.warnings)


def add_moved_scans(parser: argparse.ArgumentParser) -> None:
    for role in ("fixed", "moving"):
        parser.add_argument(f"--{role}", metavar="SCAN", help=f"the {role} scan, if it has been moved since `register`")


def run(arguments: argparse.Namespace) -> None:
    from .._api.apply import apply

    names = ("to", "output", "overwrite", "kind", "dose_method", "grid", "outside", "series", "fixed", "moving")
    more = ("ignore_references", "uncertainty", "error_bound", "structures")
    options = {name: getattr(arguments, name) for name in (*names, *more)}
    with progress_display(arguments.quiet) as progress:
        carried = apply(arguments.result, arguments.input, progress=progress, **options)
    show_carried(carried, arguments.output)
