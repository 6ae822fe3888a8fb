"""Where the time goes: the command beside greedy's, its first run, the hot kernel, and the flow's iterations."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import SimpleITK as sitk

sys.path.insert(0, str(Path(__file__).parents[1]))

import density_matching as dm
from benchmarks import roofline
from benchmarks.compare import grown, lung_mask, without_padding
from benchmarks.programs import MASK_MARGINS
from density_matching._api.result import contents_of
from density_matching._solvers import flow

THREADS = 2
PAPER_SIZE = (245, 189, 217)
USUAL = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
# From files to a field, and then to the warped scan and the Jacobian. Ours also writes an inverse and checks itself.
GREEDY = f"""
from picsl_greedy import GreedyFloat3D
program = GreedyFloat3D()
program.execute("-threads {THREADS} -V 0 -i fixed.nii.gz moving.nii.gz -gm mask.nii.gz -m NCC 2x2x2 -n 100x100x40 "
    "-s 3vox 1vox -o warp.nii.gz")
program.execute("-threads {THREADS} -V 0 -rf fixed.nii.gz -rm moving.nii.gz warped.nii.gz -rj jacobian.nii.gz "
    "-r warp.nii.gz")
"""


def seconds(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def python(*arguments, folder, **environment):
    line = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(line, check=True, capture_output=True, cwd=folder, env=USUAL | environment)


def our_command(paths, folder, **environment):
    flags = ("-o", "out", "--overwrite", "--backend", "cpu", "--threads", THREADS)
    return python("-m", "density_matching", "register", *paths, *flags, folder=folder, **environment)


def beside_greedy(paths, scans, folder):
    """Greedy's scans have their padding cut off, and its mask is made beforehand."""
    fixed, moving = map(without_padding, scans)
    mask = grown(lung_mask(fixed), MASK_MARGINS["greedy-mask"])
    for name, image in (("fixed", fixed), ("moving", moving), ("mask", mask)):
        sitk.WriteImage(image, folder / f"{name}.nii.gz")
    ours, theirs = our_command(paths, folder), python("-c", GREEDY, folder=folder)
    ours()
    before, greedy, after = seconds(ours, 3), seconds(theirs, 1), seconds(ours, 3)
    whole = (before + after) / 2
    print(f"the command {whole:.2f} s; greedy's with a mask {greedy:.1f} s, {greedy / whole:.1f} times as long")


def first_run(paths, scans, folder):
    command = our_command(paths, folder, DENSITY_MATCHING_CACHE=str(folder / "cache"))
    first, later = seconds(command, 1), seconds(command, 3)
    size = sum(path.stat().st_size for path in (folder / "out").iterdir())
    print(f"the command {later:.2f} s and {size / 1e6:.1f} MB; the first ever run {first - later:.1f} s more")


def hot_kernel(paths, scans, folder):
    roofline.report(scans)


def flow_rate(paths, scans, folder):
    """On a block of the paper's size, cut from the scans at the spacing that just holds it."""
    blocks = [
        sitk.Resample(
            scan,
            PAPER_SIZE,
            sitk.Transform(),
            sitk.sitkLinear,
            scan.TransformIndexToPhysicalPoint((3, 6, 12)),
            [1.24] * 3,
        )
        for scan in scans
    ]
    maps = []
    for title, most_exact in (("flow", flow.MOST_EXACT), ("with exact steps", math.inf)):
        reports = {}

        def note(report, reports=reports):
            reports[report.level, report.iteration] = time.perf_counter()

        with mock.patch.object(flow, "MOST_EXACT", most_exact):
            result = dm.register(*blocks, "paper", resolution=1.24, backend="cpu", threads=THREADS, progress=note)
        registration = contents_of(result)._registration
        last, level = len(registration.levels) - 1, registration.levels[-1]
        count = len(level.energies) - 1
        rate, with_setup = 60 * count / (reports[last, count] - reports[last, 0]), 60 * count / level.seconds
        size = registration.working_grid.shape[::-1]
        print(f"{title} on {size}: {rate:.0f} iterations a minute; {with_setup:.0f} with the level's set-up")
        maps.append(registration.deformation.displacement)
    gaps = np.linalg.norm(maps[0] - maps[1], axis=-1)
    print(
        f"the maps differ by {gaps.mean():.3f} mm on average, by {gaps.max():.3f} mm at most, "
        f"and by over 0.05 mm at {100 * np.mean(gaps > 0.05):.2f} % of the points"
    )


PARTS = {"greedy": beside_greedy, "first-run": first_run, "kernel": hot_kernel, "flow": flow_rate}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    data = (arguments.data or parser.error("give --data")).resolve()
    paths = [data / "creatis-p5-2mm" / f"{phase}.nii.gz" for phase in ("T00", "T50")]
    scans = [sitk.ReadImage(path) for path in paths]
    for part in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[part](paths, scans, Path(folder))


if __name__ == "__main__":
    main()
