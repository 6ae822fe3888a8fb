"""qa.json and the tables beside it."""

import copy
import json
import re
from pathlib import Path
from typing import Any

from .._files.record import grid_from, write_json
from .._files.tables import write_table
from .._files.text import read_text
from .._values.errors import InputError
from .._version import __version__
from . import listing
from .check import Check
from .findings import Finding

FORMAT_VERSION = 1
RECORD, REPORT = "qa.json", "report.html"
TABLES = (
    *("findings.csv", "places.csv", "jacobian_regions.csv", "segment_overlap.csv", "landmark_errors.csv"),
    "regions.csv",
)
BOUND, REASONS = "error_bound.nrrd", "error_bound_reasons.seg.nrrd"
NAMES = (RECORD, REPORT, *TABLES, BOUND, REASONS, listing.TABLE, *listing.MARKUPS)

_SHAREABLE = ("sha256", "grid")  # paths and names often hold a patient's name, and a UID leads to it
_OF_A_REGION = (
    *("region", "status", "level", "local_error_mm", "apparent_error_mm", "count", "mean_mm", "p95_mm"),
    *("checked_percent", "bound_median_mm", "bound_p95_mm"),
)
_OF_THE_RUN = ("program_version", "preset", "settings", "working_grid", "levels", "seconds")


def record_of(
    check: Check,
    inputs: dict[str, Any],
    registration: dict[str, Any] | None = None,
    *,
    patient: str | None = None,
    show_paths: bool = False,
) -> dict[str, Any]:
    """`inputs` are described as in result.json, and `registration` is the content of that file."""
    run = None
    if registration is not None:
        run = {key: registration[key] for key in _OF_THE_RUN}
        run["backend"] = {key: registration["backend"][key] for key in ("name", "device")}
    if not show_paths:
        inputs = {role: {key: entry[key] for key in _SHAREABLE if key in entry} for role, entry in inputs.items()}
    head = {"format_version": FORMAT_VERSION, "program_version": __version__, "patient": patient}
    tail = {"inputs": inputs, "settings": check.settings.as_dict(), "registration": run}
    record: dict[str, Any] = copy.deepcopy(head | check.as_dict() | tail)
    if not show_paths and (landmarks := record["measures"]["landmarks"]):
        _drop_list_name(landmarks["points"])
    return record


def read_check_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    if not path.is_file():
        cause = f"has no {RECORD}, so it holds no check" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; give the folder that `qa` wrote.")
    text = read_text(path)
    try:
        record = json.loads(text)
        if (version := record["format_version"]) <= FORMAT_VERSION:
            [Finding(**each) for each in record["findings"]], grid_from(record["inputs"]["fixed"]["grid"])
            record["places"], record["measures"].keys(), record["warnings"]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}); run the check again.") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer DensityMatching; update the program.")
    return record


def _drop_list_name(points: list[dict[str, Any]]) -> None:
    """Slicer labels each point with the name of its list and a number, and lists get named after patients."""
    matches = [(point, re.fullmatch(r"(.+)[-_](\d+)", point["label"])) for point in points]
    numbered = [(point, found) for point, found in matches if found]
    if len({found[2] for _, found in numbered}) == len(numbered):  # RUL-1 and LLL-1 need their first parts
        for point, found in numbered:
            point["label"] = found[2]


def write_measures(record: dict[str, Any], folder: Path) -> None:
    write_json(record, folder / RECORD)
    measures = record["measures"]
    position = ("l_mm", "p_mm", "s_mm")
    error = tuple(f"error_{axis}" for axis in position)

    def with_axes(row: dict[str, Any]) -> dict[str, Any]:
        vectors = (*row["position_lps_mm"], *row.get("error_lps_mm", ()))
        return row | dict(zip(position + error, vectors, strict=False))

    places = [with_axes(row) | {"rank": rank} for rank, row in enumerate(record["places"], 1)]
    points = [with_axes(row) for row in (measures["landmarks"] or {}).get("points", ())]
    tables = (
        (record["findings"], ("measure", "segment", "value", "limit", "status", "detail", "region")),
        (places, ("rank", "kind", "region", *position, "size_ml", "reason", "status", "error_mm")),
        (measures["jacobian"], ("region", "volume_ml", "min", "p5", "mean", "p95", "max", "sd", "folded_cells")),
        (measures["segments"], ("name", "dice", "mean_distance_mm", "hausdorff95_mm", "fixed_ml", "carried_ml")),
        (points, ("label", *position, "before_mm", "error_mm", *error)),
        (measures["automatic"]["regions"], _OF_A_REGION),
    )
    for name, (rows, columns) in zip(TABLES, tables, strict=True):
        write_table(folder / name, columns, ([_cell(row[column]) for column in columns] for row in rows))


def _cell(value: object) -> object:
    return round(value, 6) if isinstance(value, float) else value
