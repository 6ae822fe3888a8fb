"""The calls that made the stored folders, and putting those folders in another place."""

import functools
import hashlib
import io
import json
import lzma
import tarfile
from pathlib import Path

import density_matching as dm

HERE = Path(__file__).parent
FILES = ("study.tar.xz", "scene.mrb", "interface.json")
STUDY, SCENE, INTERFACE = (HERE / "0.1.0" / name for name in FILES)
ADDED_STUDY, ADDED_SCENE, ADDED_INTERFACE = (HERE / "0.4.0" / name for name in FILES)  # all that came up to then
NEUTRAL = "/study"  # stands for the folder in the archive's absolute paths
VOXEL = 10.0
# A stiff map makes a small file. The other settings are left to the defaults, which may change.
SETTINGS = {"resolution": VOXEL, "bending_weight": 50, "backend": "numpy", "threads": 1}
STILL = {"iterations": (0, 0, 0, 0), "alignment": "none"}  # for folders whose maps do not matter, and take no room
# In LPS, of the pair that 0.4.0 stored: how far its scans lie apart, and the line that corrects its map in the scene.
SHIFT, CORRECTION = (140.0, -70.0, 210.0), ((-58.0, -10.0, -108.0), (-67.0, -10.0, -108.0))
PHASES = ("p0", "p1", "p2")
TABLE = """case,fixed,moving,fixed_landmarks,moving_landmarks,preset,threshold
plain,inputs/p0.nrrd,inputs/p2.nrrd,inputs/p0.csv,inputs/p2.csv,,
tuned,inputs/p0.nrrd,inputs/p1.nrrd,,,lung-ct-fast,-400
waiting,inputs/p1.nrrd,inputs/p2.nrrd,,,,
"""


def run_cycle(root, name, **options):
    inputs = root / "inputs"
    given = {
        "phases": [inputs / f"{label}.nrrd" for label in PHASES],
        "reference": "p0",
        "landmarks": [inputs / f"{label}.csv" for label in PHASES],
        "incompressible_mask": inputs / "tumour.nrrd",
        "segments": inputs / "tumour.nrrd",
        "points": inputs / "p0.csv",
    }
    return dm.cycle(folder=root / name, **given | SETTINGS | options)


def run_cohort(root, scheduler, **options):
    return dm.batch(root / "pairs.csv", root / "cohort", scheduler=scheduler, **SETTINGS | options)


def stop_at_the_last_phase(report):
    if report.stage.endswith("(2 of 2)"):
        raise dm.Cancelled


@functools.cache
def _decompressed(path):
    return lzma.decompress(path.read_bytes())


def unpack(root, stored=STUDY):
    """As if the release had run in `root`."""
    with tarfile.open(fileobj=io.BytesIO(_decompressed(stored))) as archive:
        archive.extractall(root, filter="data")
    relocate(root, NEUTRAL, str(root))
    return root


def relocate(root, old, new):
    """Rewrites the absolute paths, and the two kinds of checksum that cover them.

    `recipes` holds the text that each cycle's checksum was taken of.
    """
    for path in root.rglob("*.json"):
        path.write_bytes(path.read_bytes().replace(f'"{old}/'.encode(), f'"{new}/'.encode()))
    for recipe in root.glob("recipes/*.json"):
        _seal(root / recipe.stem / "resume.json", "recipe", recipe)
    for state in root.glob("cohort/cases/*/case.json"):
        _seal(state, "record_sha256", state.with_name("result.json"))


def _seal(state, key, covered):
    content = json.loads(state.read_bytes()) | {key: hashlib.sha256(covered.read_bytes()).hexdigest()}
    state.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
