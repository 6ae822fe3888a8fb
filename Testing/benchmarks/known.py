"""The Jacobian and the pleura against exact truth: real CT under known fields, beside greedy, elastix and ANTs.

It takes the right half of the chest, which keeps ANTs within minutes. Every Jacobian, ours too, is SimpleITK's, from
the transform. Nothing is timed.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import SimpleITK as sitk

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks.compare import grown, limit_threads, print_table, without_padding  # noqa: E402
from benchmarks.programs import MASK_MARGINS, OURS, PEERS  # noqa: E402
from support import known_fields, real_ct  # noqa: E402

# Each with the figures that it gives.
FIELDS = {
    "patchy": (known_fields.patchy, ("r", "slope")),
    "thick": (partial(known_fields.patchy, slice_mm=4), ("r, 4 mm", "slope, 4 mm")),
    "sliding": (known_fields.sliding, ("lung side, mm", "wall side, mm", "both sides, mm")),
}
PROGRAMS = ["ants-mask", "greedy", "greedy-mask", "elastix-mask", "lung-ct"]


def figures_of(data, name, field):
    known = known_fields.right_half(
        FIELDS[field][0](without_padding(sitk.ReadImage(data / "creatis-p5-2mm" / "T50.nii.gz")))
    )
    mask = None
    if name in MASK_MARGINS:
        mask = grown(real_ct.with_array(known.lungs.astype("uint8"), known.fixed), MASK_MARGINS[name])
    transform = (OURS | PEERS)[name](known.fixed, known.moving, mask, 1)
    if field == "sliding":
        return *known.pleural_errors(transform), known.pleural_error(transform)
    return known.log_jacobian_fit(real_ct.jacobian_on(transform, known.fixed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    parser.add_argument("--programs", nargs="+", choices=OURS | PEERS, default=PROGRAMS)
    arguments = parser.parse_args()
    data = arguments.data or parser.error("give --data")
    limit_threads(1)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = {name: [pool.submit(figures_of, data, name, field) for field in FIELDS] for name in arguments.programs}
        print_table(
            ["Program", *(title for _, titles in FIELDS.values() for title in titles)],
            ([name, *(f"{each:.3f}" for run in fields for each in run.result())] for name, fields in runs.items()),
        )


if __name__ == "__main__":
    main()
