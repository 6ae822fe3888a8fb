"""`density-matching register`."""

import argparse

from .console import progress_display, show
from .options import REGIONS, add_output, add_settings, changed_settings, flag_of
from .strict import add_strict, status_of

HELP = "Register two CT scans of one patient."
ROOM = 300e6  # bytes for the arrays of a whole run

INPUTS = {
    "fixed_landmarks": ("FILE", "points in the fixed scan; they only score the result"),
    "moving_landmarks": ("FILE", "the same points in the moving scan"),
    "fixed_guide_points": ("FILE", "points in the fixed scan that steer the map"),
    "moving_guide_points": ("FILE", "where they belong in the moving scan"),
    "fixed_guide_contours": ("FILE", "regions of the fixed scan that steer the map"),
    "moving_guide_contours": ("FILE", "the same structures on the moving scan"),
    "start_from": ("RESULT", "an earlier result for these scans, to correct in a fraction of the time"),
    "fixed_mask": ("FILE", "match only these voxels of the fixed scan"),
    "moving_mask": ("FILE", "match only these voxels of the moving scan"),
    "initial_transform": ("FILE", "transform to start from, from fixed points to moving points; repeat it for a chain"),
    "penalty_map": ("FILE", "your own penalty f on the fixed scan, in place of the logistic"),
    "incompressible_mask": ("FILE", "what must keep its volume in the fixed scan, such as a tumour"),
    "rigid_mask": ("FILE", "what must not deform in the fixed scan; each connected part moves as one piece"),
    "free_mask": ("FILE", "what may change volume freely in the fixed scan, such as bowel gas"),
    "fixed_series": ("SERIES", "number, description or UID, where FIXED holds several DICOM series"),
    "moving_series": ("SERIES", "the same for MOVING"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FIXED MOVING -o OUT [options]"
    parser.add_argument("fixed", metavar="FIXED", help="the scan that stays: NRRD, NIfTI, MetaImage or DICOM")
    parser.add_argument("moving", metavar="MOVING", help="the scan that is deformed onto it")
    add_output(parser)
    parser.add_argument("--dense-field", action="store_true", help="write the displacement on the fixed scan's grid")
    add_strict(parser, "a finding of the quick check")
    inputs = parser.add_argument_group("optional inputs", REGIONS)
    for name, (metavar, help) in INPUTS.items():
        inputs.add_argument(flag_of(name), metavar=metavar, help=help)
    inputs.add_argument(
        "--guide-names", nargs="+", action="extend", metavar="NAME",
        help="which of the guide contours to use; A=B pairs the fixed scan's A with the moving scan's B",
    )  # fmt: skip
    add_settings(parser)


def run(arguments: argparse.Namespace) -> int:
    from .._api.result import Result
    from .._files.results import check_result_folder
    from .._pair.register import Pair, register_pair
    from .._system.pages import large_pages

    check_result_folder(arguments.output, arguments.overwrite)
    pair = Pair(**{name: getattr(arguments, name) for name in ("fixed", "moving", *INPUTS, "guide_names")})
    with progress_display(arguments.quiet) as progress, large_pages(ROOM):
        result = Result(register_pair(pair, arguments.preset, changed_settings(arguments), progress, will_check=True))
        result.save(arguments.output, overwrite=arguments.overwrite, dense_field=arguments.dense_field)
    show([*result.summary(), f"Result: {arguments.output}"], result.warnings)
    return status_of(arguments, bool(result.verdict and result.verdict["outside_tolerance"]))
