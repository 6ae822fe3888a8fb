"""Fills a folder with pairs of scans and with right and wrong maps between them, for `check.py` to judge.

Everything is seeded, and what the folder already holds is kept, so an interrupted run goes on where it stopped.
"""

import argparse
import os
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import numpy as np
import SimpleITK as sitk

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks import programs  # noqa: E402
from benchmarks.compare import for_peers, without_padding  # noqa: E402
from density_matching import Settings  # noqa: E402
from density_matching._commission.cases import own_cases  # noqa: E402
from density_matching._files.itk import field_of, image_of, volume_of  # noqa: E402
from density_matching._files.volumes import read_volume  # noqa: E402
from density_matching._register.anatomy import Anatomy  # noqa: E402
from density_matching._register.intensity import calibrate  # noqa: E402
from support import clinic, known_fields, real_ct  # noqa: E402

CREATIS, FOLLOW_UP, POPI = real_ct.PAIRS
TRUTH = "truth"
CHANGES = {
    "creatis": (CREATIS, ("effusion", "pressing_effusion", "metal")),
    "followup": (FOLLOW_UP, ("pneumonia", "new_tumour", "turned", "cone_beam")),
    "popi": (POPI, ("pneumonia", "effusion")),
}
FURTHER_CHANGES = {
    "rider-sliding": ("pneumonia", "cone_beam"),
    "lungdx-sliding": ("new_tumour", "turned"),
    "rider-bent": ("effusion", "turned"),
    "lungdx-bent": ("metal", "cone_beam"),
    "rider-patchy": ("drowned_base",),
    "lungdx-patchy": ("ground_glass",),
}
# Each scan of `--held-out` takes the next motion, the next two changes and the next program.
HELD_OUT = "heldout_"
HELD_OUT_CHANGES = ("pneumonia", "turned", "cone_beam", "effusion", "new_tumour", "pressing_effusion")
HELD_OUT_PROGRAMS = ("demons", "elastix", "greedy")
RELEASE = """
import sys, SimpleITK as sitk, density_matching as dm
sitk.WriteImage(dm.register(*sys.argv[1:3], threads=1).displacement(), sys.argv[3])
"""


def by_peer(program, **settings):
    def run(pair):
        centred, _ = for_peers(pair)
        shift = centred.moving_points[0] - pair.moving_points[0]
        found = program(centred.fixed, centred.moving, None, 1, **settings)
        field = real_ct.field_on(found, centred.fixed)
        return real_ct.with_array(sitk.GetArrayFromImage(field) - shift, field)

    return run


def by_us(**settings):
    def run(pair):
        import density_matching as dm

        return dm.register(pair.fixed, pair.moving, threads=1, **settings).displacement()

    return run


EVERYWHERE = {"ours": by_us(), "ours-stopped": by_us(iterations=(6, 4, 0, 0))}
PEERS = {
    "demons-poor": by_peer(programs.demons, levels=((4, 15),)),
    "demons": by_peer(programs.demons, levels=((4, 100), (2, 100), (1, 10))),
    "greedy-poor": by_peer(programs.greedy, iterations="12x2x0"),
    "elastix-poor": by_peer(programs.elastix, iterations=15),
    "greedy": by_peer(programs.greedy, iterations="100x60x10"),
    "elastix": by_peer(programs.elastix, iterations=400),
}
UNCHANGED = ("creatis", "followup", "popi")


def coarser(pair, factors):
    return real_ct.Pair(
        *(sitk.BinShrink(without_padding(scan), factors) for scan in (pair.fixed, pair.moving)),
        pair.fixed_points,
        pair.moving_points,
    )


def with_points(known):
    """A scan under a known map, with 200 points in its lungs."""
    points = real_ct.points_of(known.fixed, known.lungs, 200)
    return real_ct.Pair(known.fixed, known.moving, points, real_ct.mapped(known.truth, points)), known.truth


def sliding(scan):
    return with_points(known_fields.sliding(scan))


def bent(image):
    """In the posture that `commission` gives a user's scan."""
    scan = calibrate(volume_of(image), Settings())
    known = next(case for case in own_cases(scan, Anatomy(scan)) if case.title == "Bent posture").make()
    truth = sitk.DisplacementFieldTransform(sitk.Cast(field_of(known.truth), sitk.sitkVectorFloat64))
    fixed = image_of(known.fixed)
    return with_points(known_fields.Known(fixed, image_of(known.moving), truth, real_ct.lungs_of(fixed)))


def patchy(scan):
    return with_points(known_fields.patchy(scan))


def changed(parent, change):
    return clinic.changed(stored_pair(parent), change)[0], None


@cache
def chest_on_cubes(path):
    """The lungs and 30 mm around them, on voxels of 2 mm."""
    scan = calibrate(read_volume(path).oriented_like(), Settings())
    anatomy = Anatomy(scan)
    lungs, corners = anatomy.grid.to_points(np.argwhere(anatomy.lungs)), scan.volume.grid.corners()
    low = np.maximum(lungs.min(axis=0) - 30, corners.min(axis=0))
    high = np.minimum(lungs.max(axis=0) + 30, corners.max(axis=0))
    image = sitk.Clamp(image_of(scan.hu), sitk.sitkFloat32, -1000, 3000)
    size = ((high - low) // 2 + 1).astype(int).tolist()
    smooth = sitk.SmoothingRecursiveGaussian(image, 0.7)
    return sitk.Resample(smooth, size, sitk.Transform(), sitk.sitkLinear, low.tolist(), (2, 2, 2))


def held_out(paths, bed):
    """The recipes for scans that the check has never seen, and the programs that run on each pair."""
    made, peers = {}, {}
    for number, path in enumerate(paths):
        motion, name = (bent, patchy)[number % 2], f"{HELD_OUT}{number + 1}"
        for each in (sliding, motion):
            made[f"{name}-{each.__name__}"] = lambda each=each, path=path: each(chest_on_cubes(path))
        program = HELD_OUT_PROGRAMS[number % len(HELD_OUT_PROGRAMS)]
        peers[f"{name}-sliding"] = program, f"{program}-poor"
        for turn in (2 * number, 2 * number + 1):
            change, parent = HELD_OUT_CHANGES[turn % len(HELD_OUT_CHANGES)], f"{name}-{motion.__name__}"
            made[f"{parent}-{change}"] = partial(changed, bed / parent, change)
    return made, peers


def further_patients(data, bed):
    """Four of them. Their real pairs have no landmarks."""

    def read(path, factor=1):
        return sitk.BinShrink(sitk.Clamp(image_of(read_volume(data / path)), lowerBound=-1000), (factor, factor, 1))

    def real(folder, first, second, factor=1):
        scans = (read(f"{folder}/{name}.nii.gz", factor) for name in (first, second))
        return real_ct.Pair(*scans, np.empty((0, 3)), np.empty((0, 3))), None

    made = {
        "rider": partial(real, "rider-follow-up", "baseline", "followup", 2),
        "tcia117": partial(real, "tcia-4dlung-crops/patient117", "frame01", "frame06"),
        "tcia118": partial(real, "tcia-4dlung-crops/patient118", "frame08", "frame04"),
        "rider-sliding": lambda: sliding(read("rider-follow-up/baseline.nii.gz", 3)),
        "lungdx-sliding": lambda: sliding(read("tcia-lungdx-single/CT_dicom.zip", 2)),
        "rider-bent": lambda: bent(read("rider-follow-up/followup.nii.gz", 2)),
        "lungdx-bent": lambda: bent(read("tcia-lungdx-single/CT_dicom.zip", 2)),
        "rider-patchy": lambda: patchy(read("rider-follow-up/followup.nii.gz", 3)),
        "lungdx-patchy": lambda: patchy(read("tcia-lungdx-single/CT_dicom.zip", 2)),
    }
    for name, changes in FURTHER_CHANGES.items():
        made |= {f"{name}-{change}": partial(changed, bed / name, change) for change in changes}
    return made


def recipes(data, harder, bed):
    """By name, what makes each pair and, if it is known, its true map. A name starts with its patient."""

    def read(name, scans=None):
        return real_ct.read_pair(data / name, scans)

    made = {
        "creatis": lambda: read(CREATIS),
        "followup": lambda: read(FOLLOW_UP),
        "popi": lambda: read(POPI),
        "popi-T10-T60": lambda: read(POPI, ("T10", "T60")),
        "popi-T70-T20": lambda: read(POPI, ("T70", "T20")),
        "followup-swapped": lambda: read(FOLLOW_UP).swapped(),
        "creatis-thick": lambda: coarser(read(CREATIS), (1, 1, 3)),
        "creatis-coarse": lambda: coarser(read(CREATIS), (2, 2, 3)),
    }
    for folder in sorted(harder.iterdir()) if harder else ():
        made[f"creatis-harder-{folder.name}"] = partial(real_ct.read_pair, folder, real_ct.PAIRS[CREATIS])
    for patient, (name, changes) in CHANGES.items():
        for change in changes:
            made[f"{patient}-{change}"] = lambda name=name, change=change: clinic.changed(read(name), change)[0]
    fine = data / "popi-phase00-fullres" / "T00"
    known = {"popi-fine-sliding": lambda: sliding(sitk.BinShrink(real_ct.read_scan(fine)[70:450, 110:400], (2, 2, 1)))}
    return {name: lambda make=make: (make(), None) for name, make in made.items()} | known | further_patients(data, bed)


def stored_pair(folder):
    points = np.load(folder / "points.npz")
    scans = (sitk.ReadImage(folder / f"{role}.nrrd") for role in ("fixed", "moving"))
    return real_ct.Pair(*scans, points["fixed"], points["moving"])


def store_field(field, path):
    sitk.WriteImage(sitk.Cast(field, sitk.sitkVectorFloat32), path)


def fill(folder, make, peers, chosen, release):
    fields = folder / "fields"
    if not (folder / "points.npz").exists():
        fields.mkdir(parents=True, exist_ok=True)
        pair, truth = make()
        sitk.WriteImage(pair.fixed, folder / "fixed.nrrd")
        sitk.WriteImage(pair.moving, folder / "moving.nrrd")
        if truth:
            store_field(truth.GetDisplacementField(), fields / f"{TRUTH}.nrrd")
        np.savez(folder / "points.npz", fixed=pair.fixed_points, moving=pair.moving_points)
    pair = stored_pair(folder)
    for name, run in (EVERYWHERE | {name: PEERS[name] for name in peers}).items():
        if (not chosen or name in chosen) and not (fields / f"{name}.nrrd").exists():
            store_field(run(pair), fields / f"{name}.nrrd")
    if release and not (fields / "0.1.0.nrrd").exists():
        files = [folder / "fixed.nrrd", folder / "moving.nrrd", fields / "0.1.0.nrrd"]
        environment = os.environ | {"PYTHONPATH": str(release / "DensityMatching")}
        subprocess.run([sys.executable, "-c", RELEASE, *files], env=environment, check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bed", type=Path, help="the folder to fill")
    parser.add_argument("--data", type=Path, default=os.environ.get("DENSITY_MATCHING_DATA"))
    parser.add_argument("--harder", type=Path, help=f"further pairs, each in a folder laid out as {CREATIS}")
    parser.add_argument("--release", type=Path, help="a checkout of version 0.1.0, for its fields on changed anatomy")
    parser.add_argument("--held-out", nargs="+", type=Path, default=[], help="chest CTs of further patients")
    parser.add_argument("--pairs", nargs="+", default=[""], help="only the pairs whose names start so")
    parser.add_argument("--programs", nargs="+", choices=EVERYWHERE | PEERS)
    arguments = parser.parse_args()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    made, peers = held_out(arguments.held_out, arguments.bed)
    made = recipes(arguments.data or parser.error("give --data"), arguments.harder, arguments.bed) | made
    peers |= dict.fromkeys(UNCHANGED, PEERS)
    for name, make in made.items():
        if name.startswith(tuple(arguments.pairs)):
            release = arguments.release if "harder" in name or name.endswith(("pneumonia", "new_tumour")) else None
            fill(arguments.bed / name, make, peers.get(name, ()), arguments.programs, release)
            print(name, flush=True)


if __name__ == "__main__":
    main()
