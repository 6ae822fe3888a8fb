"""`density-matching qa`."""

import argparse
from pathlib import Path

from .._qa.tolerances import NAMES as TOLERANCES
from .._values.errors import InputError
from .._values.presets import PRESETS
from .console import progress_display, show
from .options import REGIONS, flag_of
from .repeats import Named
from .strict import add_strict, status_of

HELP = "Check a result, or the field of any program: a verdict by region, an error map and a report."

_INPUTS = {
    "fixed": ("SCAN", "the fixed scan; for a result, only if it has moved"),
    "moving": ("SCAN", "the moving scan, likewise"),
    "field": ("FILE", "field or transform that takes fixed points to moving points; repeat it for a chain"),
    "fixed_landmarks": ("FILE", "points in the fixed scan; a result brings its own"),
    "moving_landmarks": ("FILE", "the same points in the moving scan"),
    "reverse_field": ("FILE", "a separate registration from moving to fixed, for the inverse consistency"),
    "fixed_series": ("SERIES", "number, description or UID, where --fixed holds several DICOM series"),
    "moving_series": ("SERIES", "the same for --moving"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s RESULT [options]\n       %(prog)s --fixed SCAN --moving SCAN --field FILE -o OUT [options]"
    parser.add_argument("result", nargs="?", type=Path, metavar="RESULT", help="a folder that `register` wrote")
    parser.add_argument("-o", "--output", type=Path, metavar="OUT", help="folder to write; by default RESULT/qa")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier output there")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    add_strict(parser)
    inputs = parser.add_argument_group("inputs", REGIONS)
    for name, (metavar, help) in _INPUTS.items():
        inputs.add_argument(flag_of(name), metavar=metavar, help=help)
    inputs.add_argument(
        "--segment", action="append", nargs="+", default=[], metavar=("NAME FIXED_MASK", "MOVING_MASK"),
        help="a region with findings of its own; with both masks, also Dice and distances; may be repeated",
    )  # fmt: skip
    inputs.add_argument(
        "--preset", choices=PRESETS, metavar="NAME", help="with --field: how to read the scans and register them back"
    )
    checks = parser.add_argument_group("checks")
    checks.add_argument("--inverse-consistency", action="store_true", help="register in the other direction too")
    checks.add_argument("--threads", type=int, metavar="N", help="for that registration. Default: one for each core.")
    checks.add_argument("--tolerances", type=Path, metavar="FILE", help="CSV with the columns measure and limit")
    checks.add_argument(
        "--tolerance", action=Named, default=[], type=_limit, metavar="NAME=LIMIT",
        help=f"one limit, which overrides the file; may be repeated. Names: {', '.join(TOLERANCES)}",
    )  # fmt: skip
    report = parser.add_argument_group("report", "Without these, nothing that is written names the patient.")
    report.add_argument("--patient", metavar="TEXT", help="a name or ID to put at its head")
    report.add_argument("--show-paths", action="store_true", help="include paths, UIDs and whole landmark labels")


def run(arguments: argparse.Namespace) -> int:
    from .._api.qa import qa
    from .._files.output import check_folder
    from .._files.results import QA_FOLDER
    from .._qa.findings import OUTSIDE
    from .._qa.inputs import read_limits
    from .._qa.record import NAMES, REPORT
    from .._report.libraries import require
    from .._values.progress import Progress, part_of

    if arguments.result is None and arguments.output is None:
        raise InputError(
            "give a result folder, or --fixed, --moving, --field and -o (see `density-matching qa --help`)"
        )
    if arguments.result is not None and arguments.result.is_file():
        raise InputError(f"{arguments.result} is a file; give the folder that `register` wrote, or use --field.")
    output = arguments.output or arguments.result / QA_FOLDER
    require()
    check_folder(output, NAMES, arguments.overwrite)
    segments = {}
    for name, *masks in arguments.segment:
        if name in segments:
            raise InputError(f'Two segments are named "{name}"; give each its own name.')
        segments[name] = tuple(masks)
    with progress_display(arguments.quiet) as progress:
        check = qa(
            arguments.result,
            segments=segments,
            inverse_consistency=arguments.inverse_consistency,
            tolerances=read_limits(arguments.tolerances or {}) | dict(arguments.tolerance),
            preset=arguments.preset,
            threads=arguments.threads,
            progress=part_of(progress, 0.0, 0.7),
            **{name: getattr(arguments, name) for name in _INPUTS},
        )
        progress(Progress("Writing the report", 0.7))
        check.save(output, overwrite=arguments.overwrite, patient=arguments.patient, show_paths=arguments.show_paths)
    show([*check.summary(), f"Report: {output / REPORT}"], check.warnings)
    return status_of(arguments, any(finding["status"] == OUTSIDE for finding in check.findings))


def _limit(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip().replace("-", "_"), float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a name and a number, as in dice=0.85, not {text!r}") from None
