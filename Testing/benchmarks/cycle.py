"""One `cycle` against nine `register` commands on the POPI phases: time, landmark error and peak memory.

    python Testing/benchmarks/cycle.py [--threads N] [--repeats N]

DENSITY_MATCHING_DATA must hold popi-4d-dicom-lowres. The cycle's time includes what separate runs do not make: the
survey of the lungs, the mid-position image, the ventilation map and the plots.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

LABELS = [f"T{tenth}0" for tenth in range(10)]
REFERENCE = "T10"
MOVING = [label for label in LABELS if label != REFERENCE]


def run(*arguments):
    """Seconds, and the peak of resident memory in MB."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "density_matching", *map(str, arguments), "--quiet"]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    while True:
        try:
            peak = max(peak, process.memory_info().rss)
            errors = process.communicate(timeout=0.02)[1]
            break
        except (subprocess.TimeoutExpired, psutil.ZombieProcess):
            continue
    if process.returncode:
        sys.exit(errors)
    return time.perf_counter() - began, peak / 1e6


def separately(data, out, options, labels=MOVING):
    runs = [
        run(
            *("register", data / REFERENCE, data / label, "-o", out / "phases" / label, *options),
            *("--fixed-landmarks", data / f"{REFERENCE}_landmarks.csv"),
            *("--moving-landmarks", data / f"{label}_landmarks.csv"),
        )
        for label in labels
    ]
    return sum(seconds for seconds, _ in runs), max(peak for _, peak in runs)


def as_a_cycle(data, out, options, labels=LABELS):
    landmarks = [data / f"{label}_landmarks.csv" for label in labels]
    phases = [data / label for label in labels]
    return run("cycle", *phases, "-o", out, "--reference", REFERENCE, *options, "--landmarks", *landmarks)


def scores(out):
    """Seconds spent registering, and the mean and the worst phase's landmark error."""
    records = [json.loads((out / "phases" / label / "result.json").read_text()) for label in MOVING]
    errors = [record["measures"]["landmark_error_mean_mm"] for record in records]
    seconds = sum(record["seconds"]["prepare"] + record["seconds"]["solve"] for record in records)
    return seconds, np.mean(errors), max(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--threads", default="auto")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    data, options = Path(os.environ["DENSITY_MATCHING_DATA"]) / "popi-4d-dicom-lowres", ["--threads", arguments.threads]
    rows = {separately: [], as_a_cycle: []}
    with tempfile.TemporaryDirectory() as scratch:
        separately(data, Path(scratch, "compiling"), options, MOVING[:1])
        for repeat in range(arguments.repeats):
            for way, taken in rows.items():
                out = Path(scratch, f"{way.__name__}{repeat}")
                taken.append((*way(data, out, options), *scores(out)))
        _, of_four = as_a_cycle(data, Path(scratch, "four"), options, ["T10", "T30", "T60", "T80"])
    apart, together = (np.median(taken, axis=0) for taken in rows.values())
    print(f"{'':16}{'seconds':>9}{'peak MB':>9}{'registering':>13}{'mean mm':>9}{'worst mm':>10}")
    for name, row in (("nine runs", apart), ("cycle", together), ("cycle / nine", together / apart)):
        print(f"{name:16}{row[0]:9.2f}{row[1]:9.2f}{row[2]:13.2f}{row[3]:9.3f}{row[4]:10.3f}")
    print(f"Peak memory with ten phases over that with four: {together[1] / of_four:.2f}")


if __name__ == "__main__":
    main()
