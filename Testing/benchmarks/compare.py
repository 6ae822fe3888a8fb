"""Runs DensityMatching beside greedy, elastix, ANTs and SimpleITK's demons, on the same data and threads.

Programs take turns, each run in a process of its own. The time is from images in memory to a transform, after a
warm-up on a small copy. Peers get help that is not timed: padding cut off, the scans shifted onto each other, and a
lung mask where the row says so. We get the files as they are.
"""

import argparse
import multiprocessing
import os
import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks.programs import MASK_MARGINS, OURS, PEERS  # noqa: E402
from support import dirlab, real_ct  # noqa: E402

REFERENCE = "greedy-mask"


def without_padding(image):
    hu = sitk.GetArrayViewFromImage(image)
    used = np.flatnonzero(np.ptp(hu, axis=(1, 2)))
    return sitk.Clamp(image[:, :, int(used[0]) : int(used[-1]) + 1], sitk.sitkFloat32, -1000, 3000)


def lung_mask(image):
    from density_matching import Settings
    from density_matching._files.itk import volume_of
    from density_matching._register import anatomy, intensity

    lungs = anatomy.lung_mask(intensity.calibrate(volume_of(image), Settings())).array
    return real_ct.with_array(lungs.astype(np.uint8), image)


def grown(mask, margin):
    """By at least a voxel, unless the margin is 0."""
    distances = ndimage.distance_transform_edt(sitk.GetArrayViewFromImage(mask) == 0, mask.GetSpacing()[::-1])
    return real_ct.with_array((distances <= (margin and max(margin, *mask.GetSpacing()))).astype(np.uint8), mask)


def for_peers(pair):
    """The pair with its padding cut off and, if their headers differ, its lungs' centres on each other."""
    fixed, moving = without_padding(pair.fixed), without_padding(pair.moving)
    mask, shift = lung_mask(fixed), np.zeros(3)
    if pair.fixed.GetOrigin() != pair.moving.GetOrigin():
        centres = [
            each.TransformContinuousIndexToPhysicalPoint(ndimage.center_of_mass(sitk.GetArrayViewFromImage(each))[::-1])
            for each in (grown(mask, 4), grown(lung_mask(moving), 4))
        ]
        shift = np.subtract(*centres)
        moving.SetOrigin((moving.GetOrigin() + shift).tolist())
    return real_ct.Pair(fixed, moving, pair.fixed_points, pair.moving_points + shift), mask


def limit_threads(threads):
    """For the processes that are started from here on."""
    for variable in ("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[variable] = str(threads)


def print_table(titles, rows):
    for row in chain([titles, ["---"] * len(titles)], rows):
        print("| " + " | ".join(row) + " |", flush=True)


def peak_memory():
    """In bytes. Linux only: elsewhere the figure includes the parent process."""
    status = Path("/proc/self/status")
    return 1024 * int(re.search(r"VmHWM:\s+(\d+)", status.read_text())[1]) if status.exists() else float("nan")


def run_once(name, pair, mask, threads):
    program = (OURS | PEERS)[name]
    small = [
        image and sitk.Shrink(image, [max(1, n // 32) for n in image.GetSize()])
        for image in (pair.fixed, pair.moving, mask)
    ]
    if not name.startswith(("elastix", "ants")):
        program(*small, threads)
    elif name.startswith("ants"):
        import ants  # noqa: F401
    else:
        import itk

        itk.ElastixRegistrationMethod  # noqa: B018 (ITK loads its modules on first use)
    began = time.perf_counter()
    transform = program(pair.fixed, pair.moving, mask, threads)
    seconds, memory = time.perf_counter() - began, peak_memory()
    # ITK's field is zero outside its grid, which would pass for a fold at the faces.
    inner = (slice(1, -1),) * 3
    jacobian = real_ct.jacobian_on(transform, pair.fixed)[inner]
    change = np.abs(jacobian[real_ct.tissue_of(pair.fixed)[inner]] - 1).mean()
    return pair.errors(transform).mean(), np.count_nonzero(jacobian <= 0), change, seconds, memory


def compare(title, pair, names, repeats, threads):
    peer_pair, lungs = for_peers(pair)
    masks = {name: grown(lungs, MASK_MARGINS[name]) for name in names if name in MASK_MARGINS}
    runs = {name: [] for name in names}
    for _ in range(repeats):
        for name in names:
            inputs = (pair, None) if name in OURS else (peer_pair, masks.get(name))
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                runs[name].append(pool.submit(run_once, name, *inputs, threads).result())
    medians = {name: np.median(results, axis=0) for name, results in runs.items()}
    rows = []
    for name, (error, folds, change, seconds, memory) in medians.items():
        speed = f"{medians[REFERENCE][3] / seconds:.1f}" if REFERENCE in medians else ""
        rows.append(
            (name, f"{error:.3f}", f"{folds:,.0f}", f"{change:.3f}", f"{seconds:.2f}", speed, f"{memory / 1e9:.2f}")
        )
    print(f"\n{title}\n")
    print_table(["Program", "Error, mm", "Folded voxels", "Tissue change", "Time, s", "Speed", "Peak memory, GB"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    parser.add_argument("--sets", nargs="+", choices=real_ct.PAIRS, default=list(real_ct.PAIRS))
    parser.add_argument("--dirlab", type=Path, help="a folder of DIR-Lab 4D-CT cases, to use in place of --data")
    parser.add_argument("--programs", nargs="+", choices=OURS | PEERS, default=list(OURS | PEERS))
    parser.add_argument("--directions", nargs="+", choices=("forward", "swapped"), default=("forward", "swapped"))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--threads", type=int, default=2)
    arguments = parser.parse_args()
    limit_threads(arguments.threads)

    if arguments.dirlab:
        numbers = dirlab.find_cases(arguments.dirlab) or parser.error(f"{arguments.dirlab} holds no DIR-Lab case")
        pairs = ((f"DIR-Lab case {number}", dirlab.read_case(arguments.dirlab, number)) for number in numbers)
    elif arguments.data:
        pairs = ((name, real_ct.read_pair(arguments.data / name)) for name in arguments.sets)
    else:
        parser.error("give --data or --dirlab")
    print(f"{arguments.threads} threads; medians of {arguments.repeats}; speed is relative to {REFERENCE}.")
    for name, pair in pairs:
        for direction in arguments.directions:
            oriented = pair if direction == "forward" else pair.swapped()
            compare(f"{name}, {direction}", oriented, arguments.programs, arguments.repeats, arguments.threads)


if __name__ == "__main__":
    main()
