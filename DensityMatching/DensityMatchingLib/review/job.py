"""A quality check from nodes to findings, and its report. It knows no widget."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from density_matching._host import InputError, Landmarks

from ..job import Job
from ..worker.exchange import Steps
from ..worker.review_images import ReviewImages
from .request import ReviewRequest

OUT_OF_DATE = "The inputs have changed: check again"


@dataclass(eq=False)
class Review:
    """`findings`, `places`, `measures` and `warnings` are as in qa.json. It adds nothing to the scene."""

    headline: str
    verdict: dict[str, Any]
    findings: list[dict[str, Any]]
    places: list[dict[str, Any]]
    measures: dict[str, Any]
    warnings: list[str]
    request: ReviewRequest
    fingerprint: list[Any]
    limits: dict[str, Any]  # as they were read, since their file may change
    images: ReviewImages
    missing: dict[str, str]  # packages that the report lacks: for each title, the requirement for pip
    segment_centres: dict[str, list[float]]  # LPS, of the fixed segments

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
        if inputs["landmarks"] and not show_names:
            inputs["landmarks"] = tuple(_without_list_name(points) for points in inputs["landmarks"])
        return inputs | options | {"tolerances": review.limits}

    return Job("report", read(), nodes=review.request.nodes, writes_files=True, patience=10.0)


def _without_list_name(points: Landmarks) -> Landmarks:
    """Slicer labels new points after their list. Such a point goes by its place in the list instead."""
    name = points.name[1:-1]  # without the quotation marks
    labels = (str(place) if name and name in label else label for place, label in enumerate(points.labels, 1))
    return replace(points, labels=tuple(labels))
