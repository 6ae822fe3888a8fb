"""A quality check from nodes to findings, and its report. It knows no widget."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from density_matching._host import InputError

from ..job import Job
from ..worker.exchange import Steps
from ..worker.packages import missing_for_reports
from ..worker.review_images import AutomaticPairs, ReviewImages
from .request import ReviewRequest

OUT_OF_DATE = "The inputs have changed: check again"


@dataclass(eq=False)
class Review:
    """`verdict`, `findings`, `places`, `measures` and `warnings` are as in qa.json. It adds nothing to the scene."""

    headline: str
    verdict: dict[str, Any]
    findings: list[dict[str, Any]]
    places: list[dict[str, Any]]
    measures: dict[str, Any]
    warnings: list[str]
    automatic_landmarks: AutomaticPairs
    request: ReviewRequest
    fingerprint: list[Any]
    limits: dict[str, Any]  # as they were read, since their file may change
    images: ReviewImages
    segment_centres: dict[str, list[float]]  # LPS, of the fixed segments

    @property
    def missing(self) -> dict[str, str]:
        """The packages that a report lacks: for each title, the requirement for pip."""
        return missing_for_reports()

    @property
    def regions(self) -> list[dict[str, Any]]:
        """Each lung, bone, soft tissue and each segment, with its `status`, errors and bound."""
        return self.measures["automatic"]["regions"]

    @property
    def is_current(self) -> bool:
        """Whether the scene still holds what was judged."""
        return self.request.problem() is None and self.request.fingerprint() == self.fingerprint


def review_job(request: ReviewRequest) -> Job:
    """Its value is a `Review`."""
    if problem := request.problem():
        raise InputError(f"{problem}.")
    as_read = request.fingerprint()

    def read() -> Steps[dict[str, Any]]:
        return (yield from request.read()) | {"tolerances": request.tolerances}

    def publish(value: dict[str, Any]) -> Review:
        return Review(**value, request=request, fingerprint=as_read)

    return Job("review", read(), publish, request.nodes)


def report_job(
    review: Review,
    folder: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    patient: str | None = None,
    show_names: bool = False,
) -> Job:
    """Its value is the folder."""
    options = {"folder": Path(folder).absolute(), "overwrite": overwrite, "patient": patient, "show_names": show_names}

    def read() -> Steps[dict[str, Any]]:
        inputs = (yield from review.request.read()) if review.is_current else None
        if inputs is None or not review.is_current:  # it may have been edited while it was read
            raise InputError(f"{OUT_OF_DATE}.")
        return inputs | options | {"tolerances": review.limits}

    return Job("report", read(), nodes=review.request.nodes, writes_files=True, patience=10.0)
