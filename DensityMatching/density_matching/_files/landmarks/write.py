"""Writing landmarks for spreadsheets and for Slicer."""

import json
from collections.abc import Sequence
from pathlib import Path

from ..._values.errors import InputError
from ..._values.landmarks import Landmarks
from ..access import PathLike
from ..tables import write_table

# Slicer finds the format's version in this name, and never opens the address.
_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/Schema/"
    "markups-schema-v1.0.3.json#"
)


def write_landmarks(landmarks: Landmarks, path: PathLike, *, descriptions: Sequence[str] = ()) -> None:
    """Writes LPS millimetres as .csv or .mrk.json. The CSV has a label column if the points have labels.

    `descriptions` go with the points of a markups file.
    """
    path = Path(path)
    labelled = list(zip(landmarks.points.tolist(), landmarks.labels, strict=True))
    if path.suffix.lower() == ".json":
        points = [
            {"id": str(number), "label": label, "position": point, "positionStatus": "defined"}
            for number, (point, label) in enumerate(labelled, 1)
        ]
        for entry, description in zip(points, descriptions, strict=False):
            entry["description"] = description
        markup = {"type": "Fiducial", "coordinateSystem": "LPS", "coordinateUnits": "mm", "controlPoints": points}
        indent = 2 if len(points) <= 500 else None  # indenting takes ten times as long, and nobody reads so many
        path.write_text(json.dumps({"@schema": _SCHEMA, "markups": [markup]}, indent=indent) + "\n", encoding="utf-8")
    elif path.suffix.lower() == ".csv":
        width = 3 if all(label == str(number) for number, label in enumerate(landmarks.labels, 1)) else 4
        header = ("x_lps_mm", "y_lps_mm", "z_lps_mm", "label")
        write_table(path, header[:width], ([*point, label][:width] for point, label in labelled))
    else:
        raise InputError(f"Landmarks cannot be written as {path.name}; end the name in .csv or .mrk.json.")
