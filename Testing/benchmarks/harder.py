"""Landmark error after simulated clinical changes to a real pair, beside greedy and elastix.

The changes are those of `support/clinic.py`, or with --pairs those of any other generator. Nothing is timed.
"""

import argparse
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks.compare import for_peers, grown, limit_threads, print_table  # noqa: E402
from benchmarks.programs import MASK_MARGINS, OURS, PEERS  # noqa: E402
from support import clinic, real_ct  # noqa: E402

CREATIS = "creatis-p5-2mm"


def simulated(data, change, seed):
    return clinic.changed(real_ct.read_pair(data / CREATIS), change, seed)[0]


def stored(folder, change, seed):
    return real_ct.read_pair(folder / str(seed) / change, real_ct.PAIRS[CREATIS])


def error_of(read, name, change, seed):
    """A peer gets a lung mask, unless most of the landmarks lie outside it."""
    pair = read(change, seed)
    if name in OURS:
        return pair.errors(OURS[name](pair.fixed, pair.moving, None, 1)).mean()
    pair, lungs = for_peers(pair)
    inside = [lungs[lungs.TransformPhysicalPointToIndex(point)] for point in pair.fixed_points.tolist()]
    mask = grown(lungs, MASK_MARGINS[f"{name}-mask"]) if np.mean(inside) > 0.5 else None
    return pair.errors(PEERS[name](pair.fixed, pair.moving, mask, 1)).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    parser.add_argument("--pairs", type=Path, help=f"holds folders SEED/CHANGE, each laid out as {CREATIS}")
    parser.add_argument("--changes", nargs="+")
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    peers = ["greedy", "elastix"]
    parser.add_argument("--programs", nargs="+", choices=[*OURS, *peers], default=["lung-ct", *peers])
    arguments = parser.parse_args()
    if arguments.pairs:
        read = partial(stored, arguments.pairs)
        changes = sorted(path.name for path in (arguments.pairs / str(arguments.seeds[0])).iterdir())
    else:
        read, changes = partial(simulated, arguments.data or parser.error("give --data or --pairs")), clinic.CHANGES
    limit_threads(1)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        runs = {
            change: [
                [pool.submit(error_of, read, name, change, seed) for seed in arguments.seeds]
                for name in arguments.programs
            ]
            for change in arguments.changes or changes
        }
        print(f"Mean landmark error in mm, over seeds {', '.join(map(str, arguments.seeds))}.\n")
        print_table(
            ["Change", *arguments.programs],
            (
                [change, *(f"{np.mean([run.result() for run in seeds]):.3f}" for seeds in programs)]
                for change, programs in runs.items()
            ),
        )


if __name__ == "__main__":
    main()
