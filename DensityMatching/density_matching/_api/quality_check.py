"""What `qa` gives back."""

import os
from pathlib import Path
from typing import Any

from .._files.output import staged_folder
from .._qa.check import Check
from .._qa.findings import NOT_MEASURED, headline
from .._qa.record import NAMES, REPORT, record_of, write_measures
from .._report.libraries import require
from .._report.qa_page import write_qa_page
from .summary import differences_in_words

PLACES_IN_SUMMARY = 3


class QualityCheck:
    """Findings and places to look, as the plain dictionaries of qa.json."""

    def __init__(self, check: Check, inputs: dict[str, Any], registration: dict[str, Any] | None) -> None:
        self._check, self._inputs, self._registration = check, inputs, registration

    @property
    def record(self) -> dict[str, Any]:
        """The content of qa.json, as `save` writes it by default."""
        return record_of(self._check, self._inputs, self._registration)

    @property
    def findings(self) -> list[dict[str, Any]]:
        """Each has a `status`: "within tolerance", "outside tolerance" or "not measured"."""
        return self.record["findings"]

    @property
    def places(self) -> list[dict[str, Any]]:
        """Where to look, worst first."""
        return self.record["places"]

    @property
    def measures(self) -> dict[str, Any]:
        return self.record["measures"]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._check.warnings

    def summary(self) -> list[str]:
        """A few lines for people: every finding, and the first places."""
        lines = []
        for finding in self._check.findings:
            numbers = "" if finding.status == NOT_MEASURED else f"{finding.value_text} ({finding.limit_text}), "
            if finding.status == NOT_MEASURED and finding.measure == "inverse_consistency_mm" and finding.value_text:
                numbers = f"{finding.value_text}, which is no evidence for a symmetric method, so "
            lines.append(f"{finding.title}: {numbers}{finding.status}")
        lines += differences_in_words(self._check.measures)
        for place in self._check.places[:PLACES_IN_SUMMARY]:
            position = ", ".join(f"{value:.1f}" for value in place.position_lps_mm)
            lines.append(f"Look at LPS ({position}) mm, {place.region}: {place.reason}")
        return [*lines, headline(self._check.findings)]

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        patient: str | None = None,
        show_paths: bool = False,
    ) -> None:
        """Writes report.html, qa.json and the tables, whole or not at all.

        Nothing in them names the patient, unless you give `patient` or ask for the inputs' paths and UIDs.
        """
        require()
        record = record_of(self._check, self._inputs, self._registration, patient=patient, show_paths=show_paths)
        with staged_folder(Path(folder), NAMES, overwrite) as stage:
            write_measures(record, stage)
            write_qa_page(self._check, record, stage / REPORT)
