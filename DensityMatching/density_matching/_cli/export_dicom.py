"""`density-matching export-dicom`."""

import argparse
from pathlib import Path

from .apply import add_moved_scans
from .console import show
from .options import add_output

HELP = "Write a result of two DICOM series as a Deformable Spatial Registration object."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT -o FILE [options]"
    parser.add_argument("result", type=Path, metavar="RESULT", help="the folder that `register` wrote")
    add_output(parser, "FILE", "DICOM file to write")
    add_moved_scans(parser)


def run(arguments: argparse.Namespace) -> None:
    from .._api.apply import export_dicom

    warnings = export_dicom(
        arguments.result,
        arguments.output,
        overwrite=arguments.overwrite,
        fixed=arguments.fixed,
        moving=arguments.moving,
    )
    lines = [
        "The fixed scan is the registered image, and the moving scan the source",
        "SlicerRT loads such an object the opposite way: click Invert in the Transforms module, then apply it to the "
        "moving scan",
        f"Output: {arguments.output}",
    ]
    show(lines, warnings)
