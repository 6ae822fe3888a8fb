"""Slicer's markups files: .mrk.json and the older .fcsv."""

import json
import re
from typing import Any

import numpy as np

from ..._values.errors import InputError
from ..geometry import MILLIMETRES
from ..tables import DELIMITERS, column_key, split_rows
from .coordinates import COMMENT, Coordinates, System, values_in

_SYSTEMS = {"RAS": System.RAS, "0": System.RAS, "LPS": System.LPS, "1": System.LPS}
_FCSV_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label"


def parse_markups(text: str, name: str) -> Coordinates:
    try:
        return _markups(json.loads(text), name)
    except json.JSONDecodeError as error:
        raise InputError(f"{name} is not valid JSON at line {error.lineno}; save it again from Slicer.") from error
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError, OverflowError) as error:
        raise InputError(f"{name} is not a Slicer markups file; save the point list again as .mrk.json.") from error


def _markups(document: Any, name: str) -> Coordinates:
    lists = [markup for markup in document["markups"] if markup.get("controlPoints")]
    if not lists:
        return Coordinates(np.empty((0, 3)), System.LPS)
    if len(lists) > 1:
        raise InputError(f"{name} holds {len(lists)} point lists; save the one that you want in a file of its own.")
    points = lists[0]["controlPoints"]
    for number, point in enumerate(points, 1):
        if point.get("positionStatus", "defined") != "defined" or not point.get("position"):
            raise InputError(f"{name} has not had its point {number} placed; place it, or remove it from both lists.")
    units = lists[0].get("coordinateUnits", "mm")
    unit = units if isinstance(units, str) else units[0]  # or a coded term: value, scheme, meaning
    if unit not in MILLIMETRES:
        raise InputError(f'{name} has its coordinates in "{unit}"; save them in millimetres.')
    values = np.array([point["position"] for point in points], dtype=np.float64).reshape(len(points), 3)
    system = _system(str(lists[0].get("coordinateSystem", "LPS")), name)
    return Coordinates(values * MILLIMETRES[unit], system, [str(point.get("label") or "") for point in points])


def is_fcsv(text: str) -> bool:
    return bool(re.search(r'(?im)^\s*"?#\s*(Markups fiducial file|Fiducial List file|columns\s*=)', text[:4096]))


def parse_fcsv(text: str, name: str) -> Coordinates:
    def stated(key: str, default: str) -> str:
        found = re.search(rf'(?im)^\s*"?#\s*{key}\s*=(.*)', text)
        return found[1] if found else default

    # Slicer wrote RAS for as long as it did not name the system.
    system = _system(stated("CoordinateSystem", "RAS").strip(' \t",;|'), name)
    heading = stated("columns", _FCSV_COLUMNS)
    columns = [column_key(cell) for cell in re.split(r"[,;\t|]", heading)]
    if not {"x", "y", "z"} <= set(columns):
        raise InputError(f"{name} lists no columns x, y and z; save it again from Slicer.")
    body = COMMENT.sub("", text)
    delimiter = max(DELIMITERS[:-1], key=heading.count)
    rows = list(split_rows(body, delimiter, name))
    for row in rows:
        # Slicer appends two columns that the heading does not list; the first is 2 for a point that is placed.
        if columns[-1] == "associatednodeid" and row.cells[len(columns) : len(columns) + 1] in (("0",), ("1",), ("3",)):
            raise InputError(f"{name} has a point on line {row.line} that is not placed; place it or remove it.")
    label = columns.index("label") if "label" in columns else None
    labels = [row.cells[label] if label is not None and label < len(row.cells) else "" for row in rows]
    return Coordinates(values_in(rows, [columns.index(axis) for axis in "xyz"], name), system, labels)


def _system(stated: str, name: str) -> System:
    if stated.upper() not in _SYSTEMS:
        raise InputError(f'{name} has the coordinate system "{stated}"; save it in LPS or RAS.')
    return _SYSTEMS[stated.upper()]
