"""Verifies the cuda back end on this machine's card, then times it beside the processor. It needs no data.

The exit status is 0 if every comparison holds, 1 if one does not, and 2 if the card cannot be used.
"""

import argparse
import math
import sys
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
sys.path.insert(0, str(Path(__file__).parents[2] / "DensityMatching"))

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._backends import describe_backends, select_backend
from density_matching._backends.cuda.driver import find_card
from density_matching._backends.reference import ReferenceBackend
from density_matching._phantom import breathing_chest
from density_matching._values.settings import LEVELS
from support.card_masks import assert_same_masks
from support.kernel_cases import KERNEL_CASES, assert_same_results

PAPER_VOXELS, PAPER_RATE = 245 * 189 * 217, 400  # iterations a minute
MOST_APART = 0.1  # of a working voxel, on average in the lungs. Rounding sends long runs down slightly different paths.


def kernels_agree(cuda):
    differing = []
    cases = {name: partial(assert_same_results, name, cuda, ReferenceBackend()) for name in KERNEL_CASES}
    cases["masks"] = partial(assert_same_masks, cuda)
    for name, compare in cases.items():
        try:
            compare()
        except AssertionError as difference:
            differing.append(name)
            print(f"{name} DIFFERS from the numpy back end:{difference}")
    print(f"{len(cases) - len(differing)} of {len(cases)} kernel cases agree with the numpy back end.")
    return not differing


def methods_agree(chest, processor, methods, iterations):
    print(f"\n| Method | cuda, s | {processor}, s | Speed | Apart, mm | Error, mm | Repeats exactly | Verdict |")
    print("| --- " * 8 + "|")
    points = chest.lungs.grid.points()[chest.lungs.array > 0][::7]
    verdicts = []
    for method in methods:
        limit = {"iterations": (iterations,) * len(LEVELS[method])} if iterations else {}
        # The first run on the card is not timed: CuPy compiles its own small kernels during it.
        results = [
            dm.register(chest.inhale, chest.exhale, method=method, backend=name, **limit)
            for name in ("cuda", "cuda", processor)
        ]
        first, card, host = (contents_of(result).deformation.map_points(points) for result in results)
        apart, error = (np.linalg.norm(card - to, axis=1).mean() for to in (host, chest.deformation.map_points(points)))
        _, on_card, on_host = (each.record["seconds"]["prepare"] + each.record["seconds"]["solve"] for each in results)
        repeats = np.array_equal(first, card)
        verdicts.append(repeats and apart < MOST_APART * results[0].record["working_grid"]["spacing"][0])
        print(
            f"| {method} | {on_card:.2f} | {on_host:.2f} | {on_host / on_card:.1f} | {apart:.3f} | {error:.2f} "
            f"| {'yes' if repeats else 'NO'} | {'agrees' if verdicts[-1] else 'DIFFERS'} |",
            flush=True,
        )
    return all(verdicts)


def time_the_papers_algorithm(chest, processor, voxels, iterations):
    def finest_level(count, **settings):
        counts = (0,) * (len(LEVELS["flow"]) - 1) + (count,)
        record = dm.register(chest.inhale, chest.exhale, method="flow", iterations=counts, **settings).record
        return record["working_grid"], record["levels"][-1]

    grid, _ = finest_level(1, backend="cuda")
    resolution = grid["spacing"][0] * (math.prod(grid["size"]) / voxels) ** (1 / 3)
    print(f"\nThe paper gives {PAPER_RATE} iterations a minute of its algorithm on {PAPER_VOXELS:,} voxels.")
    for name in ("cuda", processor):
        try:
            grid, level = finest_level(iterations, backend=name, resolution=resolution)
        except dm.InputError as error:
            print(f"{name}: not timed, because {error}")
            continue
        rate = 60 * (len(level["energy"]) - 1) / level["seconds"]
        print(f"{name}: {rate:,.0f} iterations a minute on {math.prod(grid['size']):,} voxels", flush=True)


def main(command_line=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spacing", type=float, default=2.0, help="of the generated chest, in mm")
    parser.add_argument("--methods", nargs="+", choices=LEVELS, default=list(LEVELS))
    parser.add_argument("--iterations", type=int, help="on each level, in place of the method's own")
    parser.add_argument("--voxels", type=int, default=PAPER_VOXELS, help="on which to time the paper's algorithm")
    arguments = parser.parse_args(command_line)
    try:
        cuda = select_backend("cuda").backend
    except dm.InputError as error:
        print(error, file=sys.stderr)
        return 2
    processor = next(each for each in describe_backends() if each.available and each.name != "cuda")
    print(f"{find_card().in_detail()}; CuPy {cuda.xp.__version__}; beside the {processor.detail}.")
    chest = breathing_chest(arguments.spacing)
    verified = kernels_agree(cuda) & methods_agree(chest, processor.name, arguments.methods, arguments.iterations)
    time_the_papers_algorithm(chest, processor.name, arguments.voxels, arguments.iterations or 30)
    print("\nVerified." if verified else "\nNOT VERIFIED: use --backend cpu, and please report this output.")
    return 0 if verified else 1


if __name__ == "__main__":
    sys.exit(main())
