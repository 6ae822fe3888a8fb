"""The layout of a cycle's folder, and cycle.json."""

import json
from pathlib import Path
from typing import Any

from .._files.text import read_text
from .._values.errors import InputError

FORMAT_VERSION = 1
RECORD = "cycle.json"
PHASES, INPUTS, RESUME = "phases", "inputs", "resume.json"
SEGMENTS = "segments"
MID_POSITION, MID_POSITION_FIELD = "mid_position.nrrd", "mid_position_displacement.nrrd"
VENTILATION = "ventilation.nrrd"
TABLES = LUNG_TABLE, PATH_TABLE, MOTION_TABLE, VENTILATION_TABLE = (
    "lungs.csv",
    "paths.csv",
    "motion.csv",
    "ventilation.csv",
)
PLOTS = LUNG_PLOT, MOTION_PLOT, VENTILATION_PLOT = "lungs.png", "motion.png", "ventilation.png"
OUTPUTS = (RECORD, SEGMENTS, MID_POSITION, MID_POSITION_FIELD, VENTILATION, *TABLES, *PLOTS)  # all follow from the maps


def phase_folder(folder: Path, label: str) -> Path:
    return folder / PHASES / label


def read_cycle_record(folder: Path) -> dict[str, Any]:
    path = folder / RECORD
    if not path.is_file():
        if (folder / RESUME).is_file():
            raise InputError(f"{folder} holds a cycle that was interrupted; run `cycle` again to finish it.")
        cause = f"has no {RECORD}, so it is not a cycle's folder" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}; give the folder that `cycle` wrote.")
    text = read_text(path)
    try:
        record = json.loads(text)
        if not (is_newer := record["format_version"] > FORMAT_VERSION):
            labels = [phase["label"] for phase in record["phases"]]
            labels.index(record["reference"]), record["warnings"]
            if any(Path(label).name != label or label == ".." for label in labels):
                raise ValueError("a phase's label is a path")
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {error}); run `cycle` again.") from error
    if is_newer:
        raise InputError(
            f"{path} has format {record['format_version']}, from a newer DensityMatching; update the program."
        )
    return record
