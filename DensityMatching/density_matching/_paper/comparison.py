"""Running the three methods on one pair."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._files.results import fill_folder
from .._files.volumes import VolumeLike, read_volume
from .._pair.register import Pair, register_pair
from .._register.anatomy import Anatomy
from .._register.intensity import Scan, calibrate
from .._report.slices import Cut
from .._values.presets import settings_for
from .._values.progress import ProgressCallback, ignore_progress, part_of
from .._values.settings import Settings
from .._version import __version__
from .claims import judge
from .measures import Samples, measure_methods, measure_scan
from .methods import TITLES, changes_by_method
from .views import View, cut_through_lungs

FORMAT_VERSION = 1
_PROGRESS = {"weighted": (0.0, 0.15), "constant": (0.15, 0.3), "lddmm": (0.3, 1.0)}


@dataclass(frozen=True, eq=False)
class Comparison:
    fixed: Scan
    moving: Scan
    anatomy: Anatomy  # of the fixed scan
    cut: Cut
    views: dict[str, View]
    settings: Settings  # of the weighted penalty, as used
    levels: list[dict[str, Any]]  # of the weighted penalty, as in result.json
    record: dict[str, Any]  # the content of compare.json


def run_comparison(
    fixed: VolumeLike,
    moving: VolumeLike,
    folder: Path,
    preset: str,
    changes: Mapping[str, Any],
    *,
    fixed_series: str | None = None,
    moving_series: str | None = None,
    progress: ProgressCallback = ignore_progress,
    **landmarks: Any,
) -> Comparison:
    """Writes each method's result into a folder of its name in `folder`."""
    by_method = changes_by_method(changes)
    settings = settings_for(preset, by_method["weighted"])
    fixed_scan = calibrate(read_volume(fixed, "fixed image", series=fixed_series), settings)
    moving_scan = calibrate(read_volume(moving, "moving image", series=moving_series), settings)
    anatomy = Anatomy(fixed_scan)
    cut = cut_through_lungs(fixed_scan, anatomy)

    def run(name: str) -> tuple[dict[str, Any], Samples, View]:
        watch = part_of(progress, *_PROGRESS[name], f"{TITLES[name]}: ")
        contents = register_pair(
            Pair(fixed_scan.volume, moving_scan.volume, **landmarks), preset, by_method[name], watch
        )
        products = contents.products
        (folder / name).mkdir()
        fill_folder(contents, folder / name)
        deformed = (
            products.warped_density if Settings(**contents.record["settings"]).density_action else products.warped
        )
        return contents.record, Samples.of(products, deformed, anatomy), View.of(products, deformed, cut)

    records, samples, views = {}, {}, {}
    for name in TITLES:
        records[name], samples[name], views[name] = run(name)

    scans = {"fixed": measure_scan(anatomy), "moving": measure_scan(Anatomy(moving_scan))}
    methods, weighted = measure_methods(anatomy, samples, records), records["weighted"]
    record = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "inputs": weighted["inputs"],
        "preset": preset,
        "backend": weighted["backend"],
        "working_grid": weighted["working_grid"],
        "landmark_error_before_mm": weighted["measures"].get("landmark_error_before_mm"),
        "scans": scans,
        "methods": methods,
        "claims": [asdict(claim) for claim in judge(scans, methods)],
        "warnings": _warnings(records),
    }
    used = Settings(**weighted["settings"])
    return Comparison(fixed_scan, moving_scan, anatomy, cut, views, used, weighted["levels"], record)


def _warnings(records: Mapping[str, dict[str, Any]]) -> list[str]:
    """Each once. One that only some methods raised names them."""
    raised_by: dict[str, list[str]] = {}
    for name, record in records.items():
        for warning in record["warnings"]:
            raised_by.setdefault(warning, []).append(TITLES[name])
    return [text if len(by) == len(records) else f"{', '.join(by)}: {text}" for text, by in raised_by.items()]
