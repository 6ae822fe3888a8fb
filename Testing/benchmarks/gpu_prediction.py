"""Predicts the default method's time on a card, from what it asks of the stand-in. It needs Linux and g++, no card."""

import argparse
import signal
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parents[2] / "DensityMatching"))

import density_matching as dm
import fake_gpu
from density_matching._api.result import contents_of
from density_matching._backends.cuda import kernels
from density_matching._phantom import breathing_chest

# docs/gpu.md gives the sources.
CALL = 15e-6  # seconds
BUS, MEMORY = 12e9, 300e9  # bytes a second
STAND_IN = str(Path(fake_gpu.__file__).parent)


def predicted(traffic):
    """For each row of the table in docs/gpu.md: what, how much of it, the assumed price, and the seconds."""
    launches, up, down, waits = (traffic[name] for name in ("launches", "uploads", "downloads", "synchronisations"))
    sent, fetched, touched = (traffic[name] for name in ("uploaded", "downloaded", "touched"))
    each, over_bus = f"{CALL * 1e6:.0f} µs each", f"{sent / 1e6:.0f} MB up, {fetched / 1e6:.0f} MB down"
    return [
        ("Launches, with CuPy's own", f"{launches:,}", each, CALL * launches),
        ("Transfers", f"{up:,} up, {down:,} down", each, CALL * (up + down)),
        ("Synchronisations", f"{waits:,}", each, CALL * waits),
        ("Bytes over the bus", over_bus, f"{BUS / 1e9:.0f} GB/s", (sent + fetched) / BUS),
        (
            "Bytes on the card, each operand once",
            f"{touched / 1e9:.1f} GB",
            f"{MEMORY / 1e9:.0f} GB/s",
            touched / MEMORY,
        ),
    ]


@contextmanager
def time_outside_the_stand_in():
    """Gives a list of stretches of processor time. They are sampled: a profiler would slow the Python that it times."""
    stretches, last = [], time.thread_time()

    def sample(_, frame):
        nonlocal last
        while frame and not frame.f_code.co_filename.startswith(STAND_IN):
            frame = frame.f_back
        before, last = last, time.thread_time()
        if not frame:
            stretches.append(last - before)

    signal.signal(signal.SIGPROF, sample)
    signal.setitimer(signal.ITIMER_PROF, 0.001, 0.001)
    try:
        yield stretches
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacing", type=float, default=1.872, help="of the generated chest, in mm")
    spacing = parser.parse_args().spacing
    chest = breathing_chest(spacing)
    kernels.MOST_SUMMING_BLOCKS = 1  # the same launches, which the stand-in plays far sooner
    with tempfile.TemporaryDirectory() as folder, fake_gpu.plugged_in(folder, ("-O2",)) as gpu:
        with time_outside_the_stand_in() as stretches:
            result = dm.register(chest.inhale, chest.exhale, backend="cuda", resolution=spacing, threads=1)
        traffic, peak = gpu.traffic.copy(), gpu.memory.peak
    voxels = contents_of(result)._registration.working_grid.voxel_count  # the record would first take the measures
    print(f"{voxels:,} voxels, and at most {peak / voxels:.0f} bytes a voxel on the card.\n")
    rows = [*predicted(traffic), ("The processor's own work", "measured", "one core", sum(stretches))]
    print("| What | Counted | Assumed | Predicted, s |\n| --- | ---: | --- | ---: |")
    for *words, seconds in rows:
        print("|", " | ".join(words), f"| {seconds:.2f} |")
    print(f"\nA PREDICTION, {sum(row[-1] for row in rows):.2f} s in all; no card was used.")


if __name__ == "__main__":
    main()
