"""One sentence on where a map can be relied on, with the level of AAPM TG-132 that it suggests."""

from collections.abc import Iterator, Sequence
from typing import Any

from .bound import CHANGED, REASONS
from .findings import NOT_MEASURED, OUTSIDE, WITHIN, Finding

LEVELS = (
    "whole scan aligned",
    "locally aligned",
    "usable with risk of deformation",
    "usable for diagnosis only",
    "alignment not acceptable",
)
FAILING_LEVELS = (3, 4)  # given exactly when a finding is outside tolerance
ALIGNED = 1.0  # mm: TG-132's figure for levels 0 and 1
DOUBT = 1.25  # of the limit: an apparent error that is worth a word, though the images do not prove it
MOSTLY = 80.0  # per cent
_IN_WORDS = {"Bone": "bone", "Other soft tissue": "other soft tissue"}


def level_of_region(row: dict[str, Any], scale: float) -> int | None:
    """Level 0 is for a whole scan, so a region's best is 1."""
    if row["status"] == NOT_MEASURED:
        return None
    if row["status"] == OUTSIDE:
        return 4 if row["over_limit_percent"] > 50 else 3
    return 1 if row["apparent_error_mm"] <= ALIGNED * scale and row["checked_percent"] >= MOSTLY else 2


def verdict_of(automatic: dict[str, Any], findings: Sequence[Finding]) -> dict[str, Any]:
    """`level` is None if nothing failed and too little could be checked. It is a suggestion, never an approval."""
    rows = automatic["regions"]
    good, bad, unknown = (
        [row for row in rows if row["status"] == status] for status in (WITHIN, OUTSIDE, NOT_MEASURED)
    )
    others = [each for each in findings if each.status == OUTSIDE and each.region is None]
    level = _level(automatic, good, bad, others)

    unchecked = [*_blind_spots(good), *(f"in {_name(row)}" for row in unknown)]
    unchecked += ["where the anatomy has changed"] * (REASONS[CHANGED][0] in automatic["wide_percent"])
    clauses = []
    if level == 4:
        worst = max((row["apparent_error_mm"] for row in bad), default=None)
        clauses.append("The map cannot be relied on" + (f", being about {worst:.0f} mm wrong" if worst else ""))
        clauses[0] += f" in {_listed([_name(row) for row in bad])}" if bad else ""
    else:
        if bad:
            wrong = [f"{_name(row)} (about {row['apparent_error_mm']:.0f} mm wrong)" for row in bad]
            clauses.append(f"The map cannot be relied on in {_listed(wrong)}")
        if good:
            groups = ([row for row in good if (row["kind"] == "lung") == is_lung] for is_lung in (True, False))
            parts = [
                f"to about {max(row['checked_bound_mm'] for row in group):.2g} mm in {_parts(group)}"
                for group in groups
                if group
            ]
            start = "it holds" if bad else "The map holds" if others else "The map can be relied on"
            clauses.append(f"{start} {', and '.join(parts)}")
        if not clauses:
            clauses.append("The map could not be checked, as too few features of the scans could be matched")
        elif unchecked:
            clauses.append(f"it could not be checked {_listed(unchecked, 'or')}")
    if others:
        titles = [f"“{each.title}”" for each in others]
        clauses.append(f"{_listed(titles)} {'is' if len(titles) == 1 else 'are'} outside tolerance")
    grade = "no TG-132 level is suggested" if level is None else f"TG-132 level {level}, {LEVELS[level]}"
    return {
        "level": level,
        "level_name": None if level is None else LEVELS[level],
        "outside_tolerance": bool(bad or others),
        "sentence": f"{'; '.join(clauses)}: {grade}{'' if level is None else ', for the physicist to confirm'}.",
    }


def _level(
    automatic: dict[str, Any], good: list[dict[str, Any]], bad: list[dict[str, Any]], others: list[Finding]
) -> int | None:
    own = [row for row in good + bad if row["kind"] != "segment"]
    lungs = [row for row in automatic["regions"] if row["kind"] == "lung"]
    is_mostly_wrong = bool(own) and 2 * sum(row["level"] == 4 for row in own) > len(own)
    if is_mostly_wrong or (lungs and all(row["level"] == 4 for row in lungs)):
        return 4
    if any(each.measure == "reading_ratio" for each in others):
        return 4
    if bad or others:
        return 3
    if not good:
        return None
    if all(row["level"] == 1 for row in automatic["regions"]) and automatic["checked_percent"] >= MOSTLY:
        return 0
    return 1 if lungs and all(row["level"] == 1 for row in lungs) else 2


def _name(row: dict[str, Any]) -> str:
    name = row["region"]
    return f"the segment {name}" if row["kind"] == "segment" else _IN_WORDS.get(name, f"the {name.lower()}")


def _blind_spots(rows: Sequence[dict[str, Any]]) -> Iterator[str]:
    for row in rows:
        if spot := row.get("blind_spot"):
            where = f"of the {spot['height']} of" if row["kind"] == "lung" else "of"
            yield f"in {spot['volume_ml']:,.0f} ml {where} {_name(row)}"


def _parts(rows: Sequence[dict[str, Any]]) -> str:
    parts = [*map(_part, rows)]
    return "both lungs" if parts == ["the right lung", "the left lung"] else _listed(parts)


def _part(row: dict[str, Any]) -> str:
    """What qualifies a region follows its name, so that it is not read into the next of a list."""
    remarks = []
    if row["checked_percent"] < MOSTLY:
        remarks.append(f"{row['checked_percent']:.0f} % of it checked")
    if row["apparent_error_mm"] > DOUBT * row["limit_mm"]:
        remarks.append(f"one place may be {row['apparent_error_mm']:.0f} mm off")
    return _name(row) + f" ({', '.join(remarks)})" * bool(remarks)


def _listed(words: Sequence[str], last: str = "and") -> str:
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} {last} {words[-1]}"
