"""Where the time goes: the command's overhead, the hot kernel against the memory's speed, and the flow's iterations."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import SimpleITK as sitk

import density_matching as dm
from density_matching._backends import cpu
from density_matching._backends.cpu import match

THREADS = 2
PAPER_SIZE = (245, 189, 217)


def seconds(function, repeats=5):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def command_overhead(paths, scans):
    usual = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def command(*arguments, **environment):
        line = [sys.executable, "-m", "density_matching", *map(str, arguments)]
        return lambda: subprocess.run(line, check=True, capture_output=True, env=usual | environment)

    def register():
        dm.register(*scans, backend="cpu", threads=THREADS)

    with tempfile.TemporaryDirectory() as folder:
        arguments = ("register", *paths, "-o", f"{folder}/out", "--overwrite", "--backend", "cpu", "--threads", THREADS)
        turns = [(seconds(register, 1), seconds(command(*arguments), 1)) for _ in range(11)]
        registration, whole = np.median(turns, axis=0)
        first = seconds(command(*arguments, DENSITY_MATCHING_CACHE=f"{folder}/cache"), 1)
    print(f"dm.register {registration:.2f} s; the command {whole - registration:.2f} s more")
    print(f"the first ever run {first - whole:.1f} s more again; --help {seconds(command('--help')):.2f} s")


def hot_kernel(scans):
    """The least that one evaluation must move: for each sample, two weights and two values of each scan."""
    calls = []

    class Timed(match.CpuMatcher):
        def __init__(self, threads, inputs):
            super().__init__(threads, inputs)
            self.samples = np.count_nonzero(inputs.mass_weight + inputs.detail_weight)

        def __call__(self, *arguments):
            began = time.perf_counter()
            result = super().__call__(*arguments)
            calls.append((self.samples, time.perf_counter() - began))
            return result

    with mock.patch.object(cpu, "CpuMatcher", Timed):
        dm.register(*scans, backend="cpu", threads=1)  # on two, the lungs' and the wall's passes would run at once
    samples = max(calls)[0]
    each = np.median([spent for count, spent in calls if count == samples])
    traffic = samples * 4 * 6 / each

    block = np.ones(2**27, dtype=np.float32)
    bandwidth = block.nbytes / seconds(block.max)
    print(f"match kernel: {samples:,} samples in {1e3 * each:.2f} ms, at least {traffic / 1e9:.1f} GB/s")
    print(f"memory reads {bandwidth / 1e9:.1f} GB/s, which is {bandwidth / traffic:.1f} times as much")


def flow_rate(scans):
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
    result = dm.register(*blocks, "paper", resolution=1.24, backend="cpu", threads=THREADS)
    level, size = result.record["levels"][-1], result.record["working_grid"]["size"]
    print(f"flow on {size}: {60 * (len(level['energy']) - 1) / level['seconds']:.0f} iterations a minute")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    data = parser.parse_args().data or parser.error("give --data")
    paths = [data / "creatis-p5-2mm" / f"{phase}.nii.gz" for phase in ("T00", "T50")]
    scans = [sitk.ReadImage(path) for path in paths]
    command_overhead(paths, scans)
    hot_kernel(scans)
    flow_rate(scans)


if __name__ == "__main__":
    main()
