"""The comparison's folder, and its summary for the terminal."""

from pathlib import Path
from typing import Any

from .._files.record import write_json
from .._report.figures import data_uri
from .._report.pages import write_page
from .claims import VERDICTS
from .comparison import Comparison
from .methods import TITLES
from .pictures import figures_of

RECORD, PAGE = "compare.json", "compare.html"
NAMES = (RECORD, PAGE, *TITLES)

# Key in compare.json: label, decimals.
METHOD_ROWS = {
    "landmark_error_mean_mm": ("Mean landmark error (mm)", 2),
    "lung_difference_hu": ("Mean absolute difference in the lungs (HU)", 1),
    "lung_bias_hu": ("Mean signed difference in the lungs (HU)", 1),
    "lung_jacobian": ("Mean Jacobian in the lungs", 3),
    "tissue_volume_change": ("Mean |Jacobian - 1| in tissue", 3),
    "folded_voxels": ("Folded voxels", 0),
    "iterations_per_minute": ("Iterations per minute", 0),
    "seconds": ("Time to solve (s)", 1),
}


def write_comparison(comparison: Comparison, folder: Path) -> None:
    record = comparison.record
    write_json(record, folder / RECORD)
    write_page(
        folder / PAGE,
        "compare.html",
        **record,
        titles=TITLES,
        rows=_measured_rows(record),
        verdicts=VERDICTS,
        settings=comparison.settings,
        pictures={name: data_uri(figure) for name, figure in figures_of(comparison).items()},
    )


def summary_of(record: dict[str, Any]) -> list[str]:
    width = max(len(label) for label, _ in METHOD_ROWS.values())
    lines = [" " * width + "".join(f"{name:>10}" for name in TITLES)]
    for label, decimals, values in _measured_rows(record):
        lines.append(label.ljust(width) + "".join(f"{value:10,.{decimals}f}" for value in values))
    lines.append("")
    return lines + [f"{each['statement']}: {VERDICTS[each['held']]} ({each['evidence']})" for each in record["claims"]]


def _measured_rows(record: dict[str, Any]) -> list[tuple[str, int, list[float]]]:
    rows = [(*row, [record["methods"][name][key] for name in TITLES]) for key, row in METHOD_ROWS.items()]
    return [row for row in rows if None not in row[2]]
