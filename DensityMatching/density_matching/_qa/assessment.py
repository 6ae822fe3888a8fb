"""What the automatic landmarks say of a map: figures by region, places, and the bound on its error."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._register.anatomy import Anatomy
from .._register.intensity import Scan
from .._values.volume import Volume
from .automatic import ENOUGH, VOXEL, Matches
from .blind_spots import blind_spot
from .bound import REASONS, Bound, bound_of
from .field import WrittenField
from .findings import NOT_MEASURED, OUTSIDE, WITHIN
from .listing import AutomaticLandmarks, listing_of
from .misfits import Misfits
from .misses import FEWEST, Misses
from .places import Place
from .regions import SEGMENT, SOFT, Layout, Region
from .segments import Segment, occupied
from .statistics import distances_in_brief
from .tolerances import Tolerances
from .verdict import level_of_region
from .witnesses import Witnesses

# In millimetres, but no less than a share of the largest voxel edge, or of the search's voxel. Soft tissue gets more.
LOCAL_LIMIT, LIMIT_IN_EDGES, LIMIT_IN_VOXELS, SOFT_FACTOR = 4.5, 5 / 6, 1.2, 5 / 3
LEAST_CHECKED = 15.0  # per cent of a region, for it to pass
BOLDEST, UNSEEN_ERROR = 100, 0.9  # at least so many points, or a tenth of all; mm


@dataclass(frozen=True, eq=False)
class Assessment:
    matches: Matches
    misses: Misses
    regions: list[Region]  # without the segments
    bound: Bound
    measures: dict[str, Any]
    places: list[Place]

    @property
    def listing(self) -> AutomaticLandmarks:
        return listing_of(self.matches, self.regions, self.misses.lengths)


def with_automatic_limits(given: Tolerances, scans: tuple[Scan, Scan], matches: Matches) -> Tolerances:
    edge = max(max(scan.volume.grid.spacing) for scan in scans)
    local = max(LOCAL_LIMIT * matches.scale, LIMIT_IN_EDGES * edge, LIMIT_IN_VOXELS * matches.voxel)
    return given.filled_in(
        {
            "landmark_error_mm": edge,
            "inverse_consistency_mm": edge,
            "automatic_error_mm": max(edge, VOXEL * matches.scale),
            "local_error_mm": local,
            "local_soft_error_mm": SOFT_FACTOR * local,
        }
    )


def assess(
    scans: tuple[Scan, Scan],
    anatomy: Anatomy,
    field: WrittenField,
    matches: Matches,
    tolerances: Tolerances,
    segments: Sequence[Segment] = (),
    changed: Volume | None = None,
) -> Assessment:
    """`anatomy` is the fixed scan's, and `tolerances` have their automatic limits."""
    layout = Layout(anatomy, matches)
    misfits = Misfits.of(matches, field, layout)
    misses = Misses.of(matches, field, misfits.refutes)
    bound = bound_of(scans, field, matches, misses, misfits, layout, changed)
    witnesses = Witnesses.of(matches, misses, misfits)
    regions = layout.regions(witnesses)
    kinds = np.empty(len(witnesses.fixed), dtype=object)
    for region in regions:
        kinds[region.sites] = region.kind
    given = [layout.segment(each.name, occupied(each.fixed, each.name, "fixed"), witnesses) for each in segments]

    in_body = bound.reasons[layout.body]
    measures = {
        "count": int(matches.is_clear.sum()),
        "tried": matches.tried,
        "voxel_mm": matches.voxel,
        "scale": matches.scale,
        **_as_if_clicked(matches, misses, field),
        "checked_percent": _percent(bound.checked[layout.body]),
        "wide_from_mm": bound.wide,
        "wide_percent": {name: share for key, (name, _) in REASONS.items() if (share := _percent(in_body == key))},
        "regions": [
            _row(region, matches, witnesses, bound, kinds == SOFT, tolerances)
            | {"blind_spot": blind_spot(region, bound.blind, layout, matches.scale)}
            for region in regions + given
        ],
    }
    limits = np.where(kinds == SOFT, tolerances.local_soft_error_mm or 0, tolerances.local_error_mm or 0)
    return Assessment(matches, misses, regions, bound, measures, list(witnesses.places(kinds, limits)))


def _as_if_clicked(matches: Matches, misses: Misses, field: WrittenField) -> dict[str, Any]:
    """The mean that landmarks set by a person would give, so that the same tolerance and experience apply.

    A person picks the boldest vessels. And search and map read the same voxels, so part of the error escapes both.
    """
    over_lungs = np.count_nonzero(matches.in_lung) >= ENOUGH or not matches.are_enough
    lengths = misses.lengths[matches.is_clear & (matches.in_lung | (not over_lungs)) & matches.are_enough]
    boldest = lengths[: max(len(lengths) // 10, BOLDEST)]
    if over_lungs and matches.are_enough:
        starts, ends = (each[: max(len(each) // 10, BOLDEST)] for each in matches.vessels)
        boldest = np.linalg.norm(field.map_points(starts) - ends, axis=1)
    allowance = UNSEEN_ERROR * matches.scale
    return {
        "estimate_mm": float(np.hypot(boldest.mean(), allowance)) if len(boldest) else None,
        "allowance_mm": allowance,
        "boldest_count": len(boldest),
        "mean_is_over": "lungs" if over_lungs else "body",
        "mean_count": len(lengths),
        **distances_in_brief(lengths),
    }


def _percent(mask: np.ndarray) -> float:
    return 100 * float(mask.mean()) if mask.size else 0.0


def _row(
    region: Region, matches: Matches, seen: Witnesses, bound: Bound, is_soft: np.ndarray, tolerances: Tolerances
) -> dict[str, Any]:
    own, lengths = region.sites[seen.is_landmark], seen.lengths[seen.is_landmark]
    mostly_soft = region.kind == SOFT or (
        region.kind == SEGMENT and _percent(is_soft[region.sites & seen.is_landmark]) > 50
    )
    measure = "local_soft_error_mm" if mostly_soft else "local_error_mm"
    limit, checked = getattr(tolerances, measure), _percent(bound.checked[region.voxels])
    judged = np.flatnonzero(region.sites & np.isfinite(seen.local))
    worst = judged[seen.local[judged].argmax()] if len(judged) else None
    # A few landmarks can fail a region, but not pass it.
    status = WITHIN if seen.is_landmark[judged].sum() >= FEWEST and checked >= LEAST_CHECKED else NOT_MEASURED
    if worst is not None and seen.local[worst] > limit:
        status = OUTSIDE
    bounds, where_checked = bound.millimetres[region.voxels], bound.millimetres[region.voxels & bound.checked]
    is_measured = status != NOT_MEASURED
    row = {
        "region": region.name,
        "kind": region.kind,
        "status": status,
        "measure": measure,
        "limit_mm": limit,
        "local_error_mm": float(seen.local[worst]) if is_measured else None,
        "apparent_error_mm": float(seen.apparent[judged].max()) if is_measured else None,
        "position_lps_mm": seen.fixed[worst].tolist() if is_measured else None,
        "count": int(np.sum(own & matches.is_clear)),
        **distances_in_brief(lengths[own & matches.is_clear]),
        "over_limit_percent": _percent(lengths[own] > limit),
        "checked_percent": checked,
        "bound_median_mm": float(np.median(bounds)) if bounds.size else None,
        "bound_p95_mm": float(np.percentile(bounds, 95)) if bounds.size else None,
        "checked_bound_mm": float(np.median(where_checked)) if where_checked.size else None,
    }
    return row | {"level": level_of_region(row, matches.scale)}
