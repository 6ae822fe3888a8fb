"""The table of measures, and the page that puts the doubtful cases first."""

import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._files.output import staged_file
from .._files.record import RECORD, read_record
from .._files.recorded import misplaced_scans, misplacement_warnings
from .._files.results import QA_FOLDER
from .._files.tables import write_table
from .._qa.findings import OUTSIDE
from .._qa.record import RECORD as QA_RECORD
from .._qa.record import REPORT
from .._register.changes import change_warnings
from .._register.measures import warnings_from
from .._report.pages import write_page
from .._values.errors import InputError
from .folder import CASES, INDEX, MEASURES
from .work import Job, Outcome

STATUSES = FAILED, DOUBTFUL, NOT_RUN, DONE = "failed", "doubtful", "not run", "done"
LEAST_COHORT = 6  # cases, for one to stand out from the others
OUTLIER = 3.5  # robust standard deviations
# Measure: its name in words, the sign of "worse", and the least spread, below which differences mean nothing.
_COMPARED = {
    "landmark_error_mean_mm": ("mean landmark error", 1, 0.15),
    "correlation": ("correlation", -1, 0.01),
    "tissue_volume_change": ("volume change in tissue", 1, 0.005),
}
MASS_NOT_CONSERVED = "Mass is not conserved"  # version 0.1.0 recorded no changed regions, only this warning
_SAID_OTHERWISE = ("folded_cells", "landmark_error_mm")


@dataclass
class Entry:
    job: Job
    status: str
    reasons: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # warnings that cast no doubt on the map
    measures: dict[str, Any] = field(default_factory=dict)
    run: dict[str, Any] = field(default_factory=dict)
    has_report: bool = False
    verdict: dict[str, Any] = field(default_factory=dict)  # of the full check if there is one, else of the quick one

    @property
    def link(self) -> str:
        return quote(f"{CASES}/{self.job.case.name}/" + (f"{QA_FOLDER}/{REPORT}" if self.has_report else RECORD))


def review(jobs: Sequence[Job], outcomes: Mapping[str, Outcome]) -> list[Entry]:
    """In the table's order. A job without an outcome has not run."""
    entries = [_entry(job, outcomes.get(job.case.name)) for job in jobs]
    for measure, (words, sign, least_spread) in _COMPARED.items():
        measured = [entry for entry in entries if entry.measures.get(measure) is not None]
        if len(measured) >= LEAST_COHORT:
            values = np.array([entry.measures[measure] for entry in measured])
            middle = np.median(values)
            spread = max(1.4826 * np.median(np.abs(values - middle)), least_spread)
            for entry, value in zip(measured, values, strict=True):
                if sign * (value - middle) > OUTLIER * spread:
                    entry.reasons.append(f"Its {words} of {value:.3g} stands out from the cohort's {middle:.3g}.")
    for entry in entries:
        if entry.status == DONE and entry.reasons:
            entry.status = DOUBTFUL
    return entries


def rows_of(entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """Every row has every column: the verdict, the user's own columns, the measures and how the case ran."""
    measures = dict.fromkeys(name for entry in entries for name in entry.measures)
    rows = []
    for entry in entries:
        head = {"case": entry.job.case.name, "status": entry.status, "reasons": " ".join(entry.reasons)}
        tail = measures | entry.measures | dict.fromkeys(("seconds", "backend_used", "program_version")) | entry.run
        tail["notes"] = " ".join(entry.notes)
        tail |= {"tg132_level": entry.verdict.get("level"), "verdict": entry.verdict.get("sentence", "")}
        own = {f"input_{key}" if key in head | tail else key: cell for key, cell in entry.job.case.cells.items()}
        rows.append(head | own | tail)
    return rows


def write_review(entries: Sequence[Entry], folder: Path) -> None:
    rows = rows_of(entries)
    with staged_file(folder / INDEX, overwrite=True) as path:
        write_page(path, "cohort.html", entries=sorted(entries, key=_urgency), headline=headline(rows), table=MEASURES)
    with staged_file(folder / MEASURES, overwrite=True) as path:
        write_table(path, list(rows[0]), ([_as_cell(value) for value in row.values()] for row in rows))


def _as_cell(value: Any) -> Any:
    """As text, a threshold of -300 would get the apostrophe that guards against formulas."""
    return Decimal(value) if isinstance(value, str) and re.fullmatch(r"-[0-9]+(\.[0-9]+)?", value) else value


def headline(rows: Sequence[Mapping[str, Any]]) -> str:
    statuses = [row["status"] for row in rows]
    counts = ", ".join(f"{statuses.count(status):,} {status}" for status in STATUSES if status in statuses)
    return f"{len(rows):,} case{'s' * (len(rows) != 1)}: {counts}"


def _entry(job: Job, outcome: Outcome | None) -> Entry:
    if outcome is None:
        return Entry(job, NOT_RUN)
    if outcome.fault:
        stale = ["Its folder holds an earlier result."] if (job.folder / RECORD).is_file() else []
        return Entry(job, FAILED, [outcome.fault], stale)
    try:
        record = read_record(job.folder)
    except InputError as error:
        return Entry(job, FAILED, [str(error)])
    measures = record["measures"]
    # A result that was kept from an earlier version may lack a measure.
    reasons = warnings_from(defaultdict(lambda: None, measures), job.case.settings)
    reasons += misplacement_warnings(misplaced_scans(record, job.folder))
    if "changed_regions" in record:
        reasons += change_warnings(record["changed_regions"], left_out=record["settings"]["method"] == "refined")
    else:
        reasons += [warning for warning in record["warnings"] if warning.startswith(MASS_NOT_CONSERVED)]
    notes = [warning for warning in record["warnings"] if warning not in reasons]
    run = {
        "seconds": round(record["seconds"]["total"], 2),
        "backend_used": record["backend"]["name"],
        "program_version": record["program_version"],
    }
    entry = Entry(job, DONE, reasons, notes, measures, run)
    quick = record.get("check", {})
    entry.verdict = quick.get("verdict", {})
    with suppress(OSError, ValueError, KeyError):
        check = json.loads((job.folder / QA_FOLDER / QA_RECORD).read_bytes())
        reasons += _failures(check["findings"])
        entry.verdict = check.get("verdict", entry.verdict)
        entry.has_report = (job.folder / QA_FOLDER / REPORT).is_file()
        return entry
    # Folds and the user's landmarks have words of their own here, also for results that had no quick check.
    reasons += _failures([each for each in quick.get("findings", ()) if each["measure"] not in _SAID_OTHERWISE])
    limit = max(max(record["inputs"][role]["grid"]["spacing"]) for role in ("fixed", "moving"))  # as in `qa`
    if (error_mm := measures.get("landmark_error_mean_mm", 0)) > limit:
        reasons.append(f"Mean landmark error is {error_mm:.2f} mm, and should be at most {limit:.2f} mm.")
    return entry


def _failures(findings: Sequence[Mapping[str, Any]]) -> list[str]:
    outside = [each for each in findings if each["status"] == OUTSIDE]
    return [f"{each['title']} is {each['value_text']}, and should be {each['limit_text']}." for each in outside]


def _urgency(entry: Entry) -> tuple[float, ...]:
    """Folds come before other doubts, and poor matches before good ones."""
    folds, correlation = entry.measures.get("folded_voxels", 0), entry.measures.get("correlation") or 0
    return STATUSES.index(entry.status), -folds, -len(entry.reasons), correlation
