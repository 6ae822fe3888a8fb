"""`density_matching.batch`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._files.stage import clear_abandoned
from .._report.libraries import PAGES, PICTURES, require
from .._values.errors import InputError, SettingError
from .._values.presets import DEFAULT_PRESET, settings_for
from .._values.progress import Progress, ProgressCallback, ignore_progress
from .cluster import joined, local_cluster, local_layout, require_distributed
from .dispatch import dispatch
from .folder import prepare_folder
from .review import review, rows_of, write_review
from .table import read_cases
from .work import Job, Outcome


def batch(
    table: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    preset: str = DEFAULT_PRESET,
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    qa: bool = False,
    dense_field: bool = False,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    **settings: Any,
) -> list[dict[str, Any]]:
    """Registers each pair in a CSV with the columns fixed and moving, and returns the rows of measures.csv.

    Cases run on `workers` new processes, so a script must call this under `if __name__ == "__main__":`; or on the Dask
    scheduler at the address `scheduler`. One that fails has the status "failed", and the others go on. A result whose
    inputs and settings have not changed is kept, unless `overwrite`. `qa` adds a report to each. The table's cells
    override `preset` and further keywords, which are as for `register`.
    """
    settings_for(preset, settings)
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise SettingError("workers", f"must be a whole number from 1 up, not {workers!r}")
    if workers is not None and scheduler is not None:
        raise InputError("--workers sizes a local cluster, and a scheduler has its own; leave out one of the two.")
    require_distributed()
    require(PAGES, *[PICTURES] * qa)
    report = progress or ignore_progress
    cases = read_cases(Path(table), preset, settings)
    prepare_folder(Path(folder), Path(table), overwrite)
    jobs = [Job(case, Path(folder).resolve(), dense_field, qa, overwrite) for case in cases]
    outcomes: dict[str, Outcome] = {}
    try:
        for job in jobs:
            report(Progress("Looking for what has changed", 0.0))
            if job.case.fault or job.is_up_to_date():
                outcomes[job.case.name] = Outcome(fault=job.case.fault)
        if pending := [job for job in jobs if job.case.name not in outcomes]:
            _run_on_cluster(pending, scheduler, workers, outcomes, report)
    finally:  # after an interruption too, the table says what stands
        for job in jobs:
            if job.case.name not in outcomes:  # its worker may have been stopped while it wrote
                clear_abandoned(job.folder)
        entries = review(jobs, outcomes)
        write_review(entries, Path(folder))
    registered = sum(outcome.registered for outcome in outcomes.values())
    kept = sum(not (outcome.registered or outcome.fault) for outcome in outcomes.values())
    report(Progress(f"Registered {registered:,}, kept {kept:,}", 1.0))
    return rows_of(entries)


def _run_on_cluster(
    jobs: Sequence[Job],
    address: str | None,
    workers: int | None,
    outcomes: dict[str, Outcome],
    report: ProgressCallback,
) -> None:
    finished = 0

    def tick(count: int) -> None:
        stage = f"{finished:,} of {len(jobs):,} cases on {count} worker{'s' * (count > 1)}"
        report(Progress(stage if count else "Waiting for a worker", finished / len(jobs)))

    report(Progress("Starting the workers" if address is None else f"Connecting to {address}", 0.0))
    settings = [job.case.settings for job in jobs]
    with local_cluster(local_layout(settings, workers)) if address is None else joined(address) as client:
        for job, outcome in dispatch(client, jobs, tick):
            outcomes[job.case.name] = outcome
            finished += 1
