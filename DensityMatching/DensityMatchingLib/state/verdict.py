"""How the result stands, in one or two lines."""

from typing import NamedTuple

from density_matching._host import OUTSIDE, WITHIN

from .checking import Checking
from .choices import State
from .display import Display
from .live import Live


class Verdict(NamedTuple):
    tone: str  # "plain", "good", "warning" or "bad"
    text: str


def verdict_of(state: State, live: Live, display: Display, checking: Checking) -> Verdict:
    """It is good only after a check: a run that raised no warning has not been judged yet."""
    if (result := state.result) is None:
        return Verdict("plain", "No result yet.")
    if live.failure:
        return Verdict("bad", f"The result has not followed the last change. {live.failure}")
    if live.is_busy:
        doing = "Following the change…" if live.fraction is None else f"Solving in full: {100 * live.fraction:.0f} %"
        return Verdict("plain", ("This is a preview. " if display.is_preview else "") + doing)
    if live.is_out_of_date:
        return Verdict("warning", "The result is for other settings or inputs. Press Apply.")

    measures, count = result.record["measures"], len(result.warnings)
    review = checking.review if checking.is_current else None
    review = review if review and review.request.transform is result.transform else None
    folds, statuses = measures["folded_voxels"], [row["status"] for row in review.findings] if review else []
    outside, within = statuses.count(OUTSIDE), statuses.count(WITHIN)
    parts = [f"{folds:,} folded voxel{'s' * (folds != 1)}." if folds else "No folds."]
    if "landmark_error_mean_mm" in measures:
        parts.append(f"Landmark error {measures['landmark_error_mean_mm']:.2f} mm.")
    if count:
        parts.append(f"{count} warning{'s' * (count != 1)}, below.")
    parts.append(f"Checked: {outside} outside tolerance, {within} within." if review else "Not checked yet.")
    is_doubtful = count or (review and review.warnings)
    tone = "bad" if folds or outside else "warning" if is_doubtful else "good" if review else "plain"
    return Verdict(tone, " ".join(parts))
