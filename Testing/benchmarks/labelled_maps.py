"""The maps of one pair of the test bed, each called wrong, good or neither. Nothing here asks the check.

Every map is held against the pair's *reference*, which is the first of these:

1. Its true map, if the pair was made with one.
2. The reference of the pair that it was made from, if the landmarks show that the change moved nothing, or moved all
   rigidly. So our map of a coarsened or a changed pair is judged by what the clean scans showed.
3. Our own map.

A map is *wrong* if some ball 40 mm across is over 5 mm off on average in lung or bone. It is *good* if it does not
fold, no such ball is over 3 mm off, and the pair has landmarks, of which at most one in fifty, or one, misses by 5 mm.
"""

import zlib
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

from density_matching import Settings
from density_matching._files.transforms import read_deformation
from density_matching._files.volumes import read_volume
from density_matching._register.anatomy import Anatomy
from density_matching._register.cone_beam import calibrate_pair
from density_matching._register.folds import Folds
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planted_faults import with_push, with_swirl

PITCH, RADIUS, WRONG, GOOD = 5.0, 20.0, 5.0, 3.0  # mm
PLANTED = 12  # for each pair
REFERENCE = "reference"


class Labelled(NamedTuple):
    name: str
    field: Deformation
    label: str
    worst: float  # mm, in any ball
    wrong_at: np.ndarray  # the centres of the balls that are wrong
    errors: np.ndarray  # at the pair's own landmarks


def reference_of(folder):
    """The map, and its name if it is one of the pair's own fields."""
    if (folder / "fields" / "truth.nrrd").exists():
        return read_deformation(folder / "fields" / "truth.nrrd"), "truth"
    parent = folder
    while "-" in parent.name and (parent == folder or not parent.exists()):
        parent = parent.with_name(parent.name.rpartition("-")[0])
    if parent != folder and parent.exists() and (motion := _motion_between(parent, folder)) is not None:
        field = reference_of(parent)[0]
        points = field.grid.points()
        landed = (points + field.displacement) @ motion[:3] + motion[3]
        return Deformation((landed - points).astype(np.float32), field.grid), REFERENCE
    return read_deformation(folder / "fields" / "ours.nrrd"), "ours"


def _motion_between(parent, child):
    """(4, 3): [x, 1] @ motion takes the parent's moving landmarks to the child's. None if no such matrix does."""
    before, after = (np.load(folder / "points.npz") for folder in (parent, child))
    if not len(after["fixed"]):
        return None
    gaps, rows = KDTree(before["fixed"]).query(after["fixed"])
    starts = np.pad(before["moving"][rows], ((0, 0), (0, 1)), constant_values=1)
    fitted = [np.linalg.lstsq(starts, after["moving"])[0]] if len(starts) > 8 else []
    fitting = (each for each in (np.eye(4, 3), *fitted) if np.abs(starts @ each - after["moving"]).max() < 0.02)
    return next(fitting, None) if gaps.max() < 0.02 else None


class Case:
    """One pair, with its lungs and bone on a lattice."""

    def __init__(self, folder, seed=0, only=None):
        """`seed` is for the planted errors. `only` names the one map that is wanted."""
        self.name, self.points = folder.name, dict(np.load(folder / "points.npz"))
        self.volumes = [read_volume(folder / f"{role}.nrrd") for role in ("fixed", "moving")]
        self.scans = calibrate_pair(*self.volumes, Settings())[:2]
        self.anatomies = tuple(map(Anatomy, self.scans))
        reference, self.best = reference_of(folder)

        anatomy, corners = self.anatomies[0], self.volumes[0].grid.corners()
        self.grid = Grid.of(np.ptp(corners, axis=0)[::-1] // PITCH + 1, PITCH, corners.min(axis=0))
        self.lattice = self.grid.points()
        self.landed = reference.map_points(self.lattice)
        valid = self.scans[1].valid
        moving = self.volumes[1].with_array(np.ones(self.volumes[1].grid.shape, bool) if valid is None else valid)
        shown = moving.sample(self.landed, nearest=True) & self._sampled(anatomy.valid)
        shown = ndimage.binary_erosion(shown, iterations=2)
        self.lungs = self._sampled(anatomy.lungs) & shown
        self.bone = self._sampled(ndimage.binary_opening(anatomy.body & (anatomy.density > 1.15), np.ones((1, 2, 2))))
        self.bone &= shown
        self._counts = [self._in_balls(tissue) for tissue in (self.lungs, self.bone)]

        fields = {path.stem: read_deformation(path) for path in sorted((folder / "fields").glob(f"{only or '*'}.nrrd"))}
        self.stored = [self._labelled(*each) for each in (fields if only else fields | {self.best: reference}).items()]
        self.planted = [] if only else [self._labelled(*each) for each in self._planted_in(reference, seed)]

    def _sampled(self, mask):
        return Volume(mask, self.anatomies[0].grid).sample(self.lattice, nearest=True)

    def _planted_in(self, reference, seed):
        """Pushes and swirls of 3 to 20 mm, in turn in lung, wall and spine."""
        random = np.random.default_rng(zlib.crc32(self.name.encode()) + seed)
        lungs, bone = self.lattice[self.lungs], self.lattice[self.bone]
        beside_lung = (ndimage.distance_transform_edt(~self.lungs, PITCH) < 20)[self.bone]
        # The follow-up pair shows one lung, with the spine at its left edge.
        middle = (
            np.percentile(lungs[:, 0], 99) if "followup" in self.name else np.percentile(lungs[:, 0], (2, 98)).mean()
        )
        is_spine = (np.abs(bone[:, 0] - middle) < 20) & (bone[:, 1] > np.median(lungs[:, 1]))
        sites = {"lung": lungs, "wall": bone[beside_lung & ~is_spine], "spine": bone[is_spine]}
        base = reference.resampled(self.grid)
        for number in range(PLANTED):
            site = list(sites)[number % 3]
            if len(sites[site]):
                fault, size = (with_push, with_swirl)[number // 3 % 2], random.uniform(3, 20)
                way = random.normal(size=3)
                shift = size * way / np.linalg.norm(way)
                yield (
                    f"planted {site} {size:.0f}",
                    fault(base, random.choice(sites[site]), shift, random.uniform(16, 28)),
                )

    @staticmethod
    def _in_balls(values):
        """The mean within RADIUS of each point of the lattice."""
        reach = round(RADIUS / PITCH)
        ball = np.linalg.norm(np.indices((2 * reach + 1,) * 3) - reach, axis=0) <= reach
        return fftconvolve(values.astype(np.float32), (ball / ball.sum()).astype(np.float32), "same")

    def _labelled(self, name, field):
        off, balls = np.zeros((2, *self.grid.shape))
        judged = self.lungs | self.bone
        off[judged] = np.linalg.norm(field.map_points(self.lattice[judged]) - self.landed[judged], axis=-1)
        for tissue, count, least in zip((self.lungs, self.bone), self._counts, (0.4, 0.04), strict=True):
            enough = tissue & (count > least)
            balls[enough] = self._in_balls(off * tissue)[enough] / count[enough]
        errors = np.linalg.norm(field.map_points(self.points["fixed"]) - self.points["moving"], axis=1)
        is_good = (
            balls.max() < GOOD
            and "planted" not in name
            and len(errors)
            and np.sum(errors > WRONG) <= max(1, 0.02 * len(errors))
            and not Folds.of(field, self.volumes[0].grid).total
        )
        label = "wrong" if balls.max() > WRONG else "good" if is_good else "between"
        return Labelled(name, field, label, balls.max(), self.lattice[balls > WRONG], errors)
