"""How well `qa` tells wrong maps from right ones, on the folder that `wrong_maps.py` filled.

`labelled_maps.py` says which are which, and plants errors in the best map of each pair.
"""

import argparse
import pickle
import re
import sys
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

sys.path[:0] = [str(Path(__file__).parents[1]), str(Path(__file__).parents[2] / "DensityMatching")]

from benchmarks.compare import print_table  # noqa: E402
from benchmarks.labelled_maps import RADIUS, Case  # noqa: E402
from benchmarks.wrong_maps import EVERYWHERE, HELD_OUT, store_field, stored_pair  # noqa: E402
from density_matching._qa.assessment import assess, with_automatic_limits  # noqa: E402
from density_matching._qa.automatic import find_matches  # noqa: E402
from density_matching._qa.check import check_deformation  # noqa: E402
from density_matching._qa.field import WrittenField  # noqa: E402
from density_matching._qa.findings import OUTSIDE, judge_regions  # noqa: E402
from density_matching._qa.tolerances import Tolerances  # noqa: E402
from density_matching._values.volume import Volume  # noqa: E402

WHOLE = ("creatis", "followup", "popi", "popi-T10-T60", "popi-T70-T20", "followup-swapped")  # the data sets as they are
EXACT = "sliding|bent|patchy"  # pairs whose points no person set
COLUMNS = {
    "CREATIS": "^creatis",
    "Follow-up": "^followup",
    "POPI": "^popi",
    "Four more patients": "^(rider|lungdx|tcia)",
    "All seven": f"^(?!{HELD_OUT})",
    "Held out": f"^{HELD_OUT}",
}


def scores_of(case, quick):
    """Planted errors count only if their reference passes, or any of them would count as found."""
    matches = find_matches(case.scans, case.anatomies, quick=quick)  # they do not depend on the map
    rows = {each.name: scored(case, matches, each, quick) for each in case.stored}
    planted = case.planted if case.planted and not rows[case.best]["fails_locally"] else ()
    return [*rows.values(), *(scored(case, matches, each, quick) for each in planted)]


def scored(case, matches, given, quick):
    if given.label == "good" and not quick:  # it has to pass every finding, not only those by region
        check = check_deformation(*case.volumes, given.field, matches=matches)
        found, findings, places = check.assessment, check.findings, check.places
    else:
        limits = with_automatic_limits(Tolerances(), case.scans, matches)
        found = assess(case.scans, case.anatomies[0], WrittenField.of(given.field), matches, limits)
        findings, places = list(judge_regions(found.measures, limits)), found.places
    gaps = np.linalg.norm(given.wrong_at - places[0].position_lps_mm, axis=1) if places else []
    return {
        "pair": case.name,
        "map": given.name,
        "label": given.label,
        "worst": given.worst,
        "first": np.round(places[0].position_lps_mm).tolist() if places else None,
        "outside": [f"{each.title} {each.value_text}" for each in findings if each.status == OUTSIDE],
        "located": min(gaps, default=np.inf) <= RADIUS,
        "said_checked": Volume(found.bound.checked, found.bound.grid).sample(given.wrong_at, nearest=True),
        "automatic": automatic_means(case, matches, found, given.field) if len(given.errors) else None,
        "fails_locally": any(each.status == OUTSIDE and each.region for each in findings),
        "errors": given.errors,
        "bounds": found.bound.volume.sample(case.points["fixed"], outside=np.inf),
        "lung_bound": np.median(found.bound.volume.sample(case.lattice[case.lungs])),
    }


def automatic_means(case, matches, found, field):
    """Twice the figure of the report, for the lungs or for bone, unless the pair's own landmarks keep to one change.

    Errors vary steeply there. So then it is taken over all automatic points near those, and over the nearest to each.
    """
    anatomy, points = case.anatomies[0], case.points["fixed"]
    if Volume(anatomy.lungs, anatomy.grid).sample(points, nearest=True).mean() < 0.3 and len(points) > 200:
        return [next(row["mean_mm"] for row in found.measures["regions"] if row["kind"] == "bone")] * 2
    starts, ends = matches.vessels
    gaps = KDTree(points).query(starts)[0]
    if np.mean(gaps < 2 * RADIUS) > 0.7 or case.name in WHOLE:
        return [found.measures["estimate_mm"]] * 2
    errors = np.linalg.norm(field.map_points(starts) - ends, axis=1)
    parts = errors[gaps < RADIUS], errors[KDTree(starts).query(points)[1]]
    return [np.hypot(each.mean(), found.measures["allowance_mm"]) if len(each) else None for each in parts]


def share(flags):
    return f"{sum(flags)} of {len(flags)} ({100 * np.mean(flags):.1f} %)" if flags else "–"


def span(lengths):
    return f"{min(lengths):.1f} to {max(lengths):.1f} mm" if lengths else "–"


def rank_correlation(first, second):
    return f"{stats.spearmanr(first, second, nan_policy='omit')[0]:.2f}" if len(first) > 2 else "–"


def area_under_curve(off, others):
    return f"{stats.mannwhitneyu(off, others)[0] / (off.size * others.size):.3f}" if off.size else "–"


def figures(rows):
    wrong, good = ([row for row in rows if row["label"] == label] for label in ("wrong", "good"))
    # A planted error may lie between the landmarks.
    whole = [row for row in rows if "planted" not in row["map"] and len(row["errors"])]
    means = np.array([(*row["automatic"], row["errors"].mean()) for row in whole], dtype=float)
    automatic, nearest, own = means.reshape(-1, 3).T
    plain = np.isin([row["pair"] for row in whole], WHOLE)
    exact = np.array([bool(re.search(EXACT, row["pair"])) for row in whole], dtype=bool)
    is_true = own < 0.01
    is_close, is_nearest_close = (abs(each - own) <= np.maximum(0.5, own / 4) for each in (automatic, nearest))
    errors, bounds = (np.concatenate([row[key] for row in rows]) for key in ("errors", "bounds"))
    is_exact = np.concatenate([np.full(len(row["errors"]), bool(re.search(EXACT, row["pair"]))) for row in rows])
    planted = {row["pair"] for row in rows if "planted" in row["map"]}
    held = [flag for row in good if not re.search(EXACT, row["pair"]) for flag in row["errors"] <= row["bounds"]]
    lung_bounds = [row["lung_bound"] for row in good]
    known = [row for row in rows if row["map"] in ("truth", "reference")]
    return {
        "Wrong maps with a finding outside tolerance": share([bool(row["outside"]) for row in wrong]),
        "The same, with the first place in the region": share(
            [bool(row["outside"] and row["located"]) for row in wrong]
        ),
        "Wrong maps that pass, though most of the fault is called checked": share(
            [not row["outside"] and row["said_checked"].mean() > 0.5 for row in wrong]
        ),
        "Good maps with a finding outside tolerance": share([bool(row["outside"]) for row in good]),
        "References that a region fails": share([row["fails_locally"] for row in known]),
        "Our own maps with one, unless they are wrong": share(
            [bool(row["outside"]) for row in rows if row["map"] == "ours" and row["label"] != "wrong"]
        ),
        "Mean error within 0.5 mm or 25 % of the data set's": share(list(is_close[plain])),
        "Its rank correlation over fields": rank_correlation(automatic[plain], own[plain]),
        "The same over the fields of all pairs": rank_correlation(automatic, own),
        "Within 0.5 mm or 25 %, on changed pairs": share(list(is_close[~plain & ~exact])),
        "The same, by the automatic point nearest to each landmark": share(list(is_nearest_close[~plain & ~exact])),
        "The same at exact points": share(list(is_nearest_close[exact & ~is_true])),
        "The same for the true map itself": share(list(is_close[exact & is_true])),
        "Landmarks within the bound": share(list((errors <= bounds)[~is_exact])),
        "The same on good maps": share(held),
        "Exact points within the bound": share(list((errors <= bounds)[is_exact])),
        "Median bound in the lungs of good maps": span(lung_bounds),
        "Area under the ROC curve, for errors over 3 mm": area_under_curve(bounds[errors > 3], bounds[errors <= 3]),
        "Pairs with planted errors": share([pair in planted for pair in {row["pair"] for row in rows}]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bed", type=Path)
    parser.add_argument("--pairs", nargs="+", default=[""], help="only the pairs whose names start so")
    parser.add_argument("--quick", action="store_true", help="with the landmarks of the quick form")
    parser.add_argument("--ours", action="store_true", help="register every pair again, and judge only these maps")
    parser.add_argument("--seed", type=int, default=2, help="of the planted errors; the check was tuned on 0 and 1")
    parser.add_argument(
        "--reuse", action="store_true", help="take the scores of a pair from the last run, if it has any"
    )
    arguments = parser.parse_args()
    rows = []
    for folder in sorted(arguments.bed.iterdir()):
        if folder.name.startswith(tuple(arguments.pairs)):
            scores = folder / f"{'ours-' * arguments.ours}{'quick' if arguments.quick else 'scores'}.pickle"
            if not (arguments.reuse and scores.exists()):
                if arguments.ours:
                    store_field(EVERYWHERE["ours"](stored_pair(folder)), folder / "fields" / "ours.nrrd")
                case = Case(folder, arguments.seed, "ours" if arguments.ours else None)
                scores.write_bytes(pickle.dumps(scores_of(case, arguments.quick)))
            rows += pickle.loads(scores.read_bytes())
    for row in rows:
        is_missed = row["label"] == "wrong" and not (row["outside"] and row["located"])
        if is_missed or (row["outside"] and (row["label"] == "good" or row["map"] in ("ours", "truth", "reference"))):
            line = "{pair}, {map}: {label}, {worst:.1f} mm; outside: {outside}; first place: {first}".format(**row)
            print(line + "; MISSED" * is_missed)
    groups = {title: [row for row in rows if re.search(names, row["pair"])] for title, names in COLUMNS.items()}
    columns = {title: figures(group) for title, group in groups.items() if group}
    lines = ([title, *(each[title] for each in columns.values())] for title in next(iter(columns.values())))
    print_table(["Measure", *columns], lines)


if __name__ == "__main__":
    main()
