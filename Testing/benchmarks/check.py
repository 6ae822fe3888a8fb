"""How well `qa` tells wrong maps from right ones, on the folder that `wrong_maps.py` filled.

Besides the stored fields, seeded errors are planted in the best map of each pair. A map is *wrong* if some ball 40 mm
across is over 5 mm off on average in lung or bone, against the true map or, where none is known, against the best one.
It is *good* if it does not fold, no such ball is over 3 mm off, and at most one in fifty of the pair's own landmarks,
or one, is over 5 mm off.
"""

import argparse
import pickle
import sys
import zlib
from pathlib import Path

import numpy as np
from scipy import ndimage, stats
from scipy.signal import fftconvolve
from scipy.spatial import KDTree

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks.compare import print_table  # noqa: E402
from density_matching import Settings  # noqa: E402
from density_matching._files.transforms import read_deformation  # noqa: E402
from density_matching._files.volumes import read_volume  # noqa: E402
from density_matching._qa.assessment import assess, with_automatic_limits  # noqa: E402
from density_matching._qa.automatic import find_matches  # noqa: E402
from density_matching._qa.check import check_deformation  # noqa: E402
from density_matching._qa.field import WrittenField  # noqa: E402
from density_matching._qa.findings import OUTSIDE, judge_regions  # noqa: E402
from density_matching._qa.tolerances import Tolerances  # noqa: E402
from density_matching._register.anatomy import Anatomy  # noqa: E402
from density_matching._register.cone_beam import calibrate_pair  # noqa: E402
from density_matching._register.folds import Folds  # noqa: E402
from density_matching._values.grid import Grid  # noqa: E402
from density_matching._values.volume import Volume  # noqa: E402
from support.planted_faults import with_push, with_swirl  # noqa: E402

PITCH, RADIUS, WRONG, GOOD = 5.0, 20.0, 5.0, 3.0  # mm
PLANTED = 12  # for each pair
WHOLE = ("creatis", "followup", "popi", "popi-T10-T60", "popi-T70-T20", "followup-swapped")  # the data sets as they are


class Case:
    """One pair, with its lungs and bone on a lattice."""

    def __init__(self, folder, quick):
        self.name, self.points = folder.name, dict(np.load(folder / "points.npz"))
        self.volumes = [read_volume(folder / f"{role}.nrrd") for role in ("fixed", "moving")]
        self.scans = calibrate_pair(*self.volumes, Settings())[:2]
        self.anatomies = tuple(map(Anatomy, self.scans))
        self.matches = find_matches(self.scans, self.anatomies, quick=quick)  # they do not depend on the map
        self.limits = with_automatic_limits(Tolerances(), self.scans, self.matches)
        self.fields = {path.stem: read_deformation(path) for path in sorted((folder / "fields").iterdir())}
        self.best = "truth" if "truth" in self.fields else "ours"

        anatomy, corners = self.anatomies[0], self.volumes[0].grid.corners()
        self.grid = Grid.of(np.ptp(corners, axis=0)[::-1] // PITCH + 1, PITCH, corners.min(axis=0))
        self.lattice = self.grid.points()
        self.landed = self.fields[self.best].map_points(self.lattice)
        valid = self.scans[1].valid
        moving = self.volumes[1].with_array(np.ones(self.volumes[1].grid.shape, bool) if valid is None else valid)
        shown = moving.sample(self.landed, nearest=True) & self._sampled(anatomy.valid)
        self.shown = ndimage.binary_erosion(shown, iterations=2)
        self.lungs = self._sampled(anatomy.lungs) & self.shown
        self.bone = self._sampled(ndimage.binary_opening(anatomy.body & (anatomy.density > 1.15), np.ones((1, 2, 2))))
        self.bone &= self.shown

    def _sampled(self, mask):
        return Volume(mask, self.anatomies[0].grid).sample(self.lattice, nearest=True)

    def planted(self):
        """Pushes and swirls of 3 to 20 mm, in turn in lung, wall and spine."""
        random = np.random.default_rng(zlib.crc32(self.name.encode()))
        lungs, bone = self.lattice[self.lungs], self.lattice[self.bone]
        beside_lung = (ndimage.distance_transform_edt(~self.lungs, PITCH) < 20)[self.bone]
        # The follow-up pair shows one lung, with the spine at its left edge.
        middle = (
            np.percentile(lungs[:, 0], 99) if "followup" in self.name else np.percentile(lungs[:, 0], (2, 98)).mean()
        )
        is_spine = (np.abs(bone[:, 0] - middle) < 20) & (bone[:, 1] > np.median(lungs[:, 1]))
        sites = {"lung": lungs, "wall": bone[beside_lung & ~is_spine], "spine": bone[is_spine]}
        base = self.fields[self.best].resampled(Grid.of(self.grid.shape, PITCH, self.grid.origin))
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

    def ball_errors(self, field):
        """At each point of lung or bone, the mean error over the same tissue within RADIUS."""
        errors = np.linalg.norm(field.map_points(self.lattice) - self.landed, axis=-1)
        reach = round(RADIUS / PITCH)
        ball = np.linalg.norm(np.indices((2 * reach + 1,) * 3) - reach, axis=0) <= reach
        means = np.zeros(errors.shape)
        for tissue, least in ((self.lungs, 0.4), (self.bone, 0.04)):
            total, count = (fftconvolve(each * 1.0, ball, "same") for each in (errors * tissue, tissue))
            enough = tissue & (count > least * ball.sum())
            means[enough] = total[enough] / count[enough]
        return means

    def automatic_mean(self, found):
        """The lungs' figure. Where a pair's own landmarks keep to bone or to one change, that of the same part."""
        in_lung = Volume(self.anatomies[0].lungs, self.anatomies[0].grid).sample(self.points["fixed"], nearest=True)
        if in_lung.mean() < 0.3 and len(in_lung) > 200:
            return next(row["mean_mm"] for row in found.measures["regions"] if row["kind"] == "bone")
        gaps = KDTree(self.points["fixed"]).query(self.matches.fixed)[0]
        if np.mean(gaps[self.matches.in_lung] < 2 * RADIUS) > 0.7 or self.name in WHOLE:
            return found.measures["estimate_mm"]
        near = found.misses.lengths[self.matches.in_lung & (gaps < RADIUS)]
        return np.hypot(near.mean(), found.measures["allowance_mm"]) if len(near) else None

    def all_scored(self):
        """Errors are planted only in a map that passes, or any of them would count as found."""
        rows = {name: self.scored(name, field) for name, field in self.fields.items()}
        planted = () if rows[self.best]["fails_locally"] else self.planted()
        return [*rows.values(), *(self.scored(*each) for each in planted)]

    def scored(self, name, field):
        balls = self.ball_errors(field)
        label = (
            "wrong" if balls.max() > WRONG else "good" if balls.max() < GOOD and "planted" not in name else "between"
        )
        errors = np.linalg.norm(field.map_points(self.points["fixed"]) - self.points["moving"], axis=1)
        if label == "good" and np.sum(errors > WRONG) > max(1, 0.02 * len(errors)):
            label = "between"
        if label == "good" and Folds.of(field, self.volumes[0].grid).total:
            label = "between"
        if label == "good":  # it has to pass every finding, not only those by region
            check = check_deformation(*self.volumes, field, matches=self.matches)
            found, findings, places = check.assessment, check.findings, check.places
        else:
            found = assess(self.scans, self.anatomies[0], WrittenField.of(field), self.matches, self.limits)
            findings, places = list(judge_regions(found.measures, self.limits)), found.places
        gaps = np.linalg.norm(self.lattice[balls > WRONG] - places[0].position_lps_mm, axis=1) if places else []
        return {
            "pair": self.name,
            "map": name,
            "label": label,
            "worst": balls.max(),
            "outside": [f"{each.title} {each.value_text}" for each in findings if each.status == OUTSIDE],
            "located": min(gaps, default=np.inf) <= RADIUS,
            "automatic": self.automatic_mean(found),
            "fails_locally": any(each.status == OUTSIDE and each.region for each in findings),
            "errors": errors,
            "bounds": found.bound.volume.sample(self.points["fixed"], outside=np.inf),
            "lung_bound": np.median(found.bound.volume.sample(self.lattice[self.lungs])),
        }


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({100 * np.mean(flags):.0f} %)" if flags else "–"


def figures(rows):
    wrong, good = ([row for row in rows if row["label"] == label] for label in ("wrong", "good"))
    whole = [row for row in rows if "planted" not in row["map"]]  # a planted error may lie between the landmarks
    automatic, own = np.transpose([(row["automatic"] or np.nan, row["errors"].mean()) for row in whole])
    plain = np.isin([row["pair"] for row in whole], WHOLE)
    is_close = abs(automatic - own) <= np.maximum(0.5, own / 4)
    errors, bounds = (np.concatenate([row[key] for row in rows]) for key in ("errors", "bounds"))
    is_off = errors > 3
    held = np.concatenate([row["errors"] <= row["bounds"] for row in good])
    lung_bounds = [row["lung_bound"] for row in good]
    return {
        "Wrong maps with a finding outside tolerance": share([bool(row["outside"]) for row in wrong]),
        "The same, with the first place in the region": share(
            [bool(row["outside"] and row["located"]) for row in wrong]
        ),
        "Good maps with a finding outside tolerance": share([bool(row["outside"]) for row in good]),
        "Mean error within 0.5 mm or 25 % of the data set's": share(list(is_close[plain])),
        "Its rank correlation over fields": f"{stats.spearmanr(automatic[plain], own[plain])[0]:.2f}",
        "Within 0.5 mm or 25 %, on changed pairs": share(list(is_close[~plain])),
        "Landmarks within the bound": f"{100 * np.mean(errors <= bounds):.1f} %",
        "The same on good maps": f"{100 * held.mean():.1f} %",
        "Median bound in the lungs of good maps": f"{min(lung_bounds):.1f} to {max(lung_bounds):.1f} mm",
        "Area under the ROC curve, for errors over 3 mm": "%.3f"
        % (stats.mannwhitneyu(bounds[is_off], bounds[~is_off])[0] / (is_off.sum() * (~is_off).sum())),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bed", type=Path)
    parser.add_argument("--pairs", nargs="+", default=[""], help="only the pairs whose names start so")
    parser.add_argument("--quick", action="store_true", help="with the landmarks of the quick form")
    parser.add_argument(
        "--reuse", action="store_true", help="take the scores of a pair from the last run, if it has any"
    )
    arguments = parser.parse_args()
    rows = []
    for folder in sorted(arguments.bed.iterdir()):
        if folder.name.startswith(tuple(arguments.pairs)):
            scores = folder / ("quick.pickle" if arguments.quick else "scores.pickle")
            if not (arguments.reuse and scores.exists()):
                scores.write_bytes(pickle.dumps(Case(folder, arguments.quick).all_scored()))
            rows += pickle.loads(scores.read_bytes())
    for row in rows:
        if (row["label"] == "good" and row["outside"]) or (
            row["label"] == "wrong" and not (row["outside"] and row["located"])
        ):
            print(f"{row['pair']}, {row['map']}: {row['label']}, {row['worst']:.1f} mm; {row['outside'] or 'passed'}")
    patients = sorted({row["pair"].partition("-")[0] for row in rows})
    columns = [figures([row for row in rows if row["pair"].startswith(patient)]) for patient in (*patients, "")]
    print_table(["Measure", *patients, "All"], ([title, *(each[title] for each in columns)] for title in columns[0]))


if __name__ == "__main__":
    main()
