"""The ranked list of places to look. Most are hints for the eye; those that failed a finding say so."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._register.folds import Folds
from .._values.grid import Grid
from .comparison import Comparison
from .findings import OUTSIDE

MOST_PLACES, MOST_OF_A_KIND = 10, 4
BONE_CHANGE, TISSUE_CHANGE = 0.08, 0.16  # |log J| at which a place starts
RESIDUAL = 0.25  # density
SAME_PLACE = 8  # voxels
CHANGE_SCORE = 10  # a change in the anatomy explains the residuals around it, so it comes before them
FOLD_SCORE = 100  # a fold is wrong for certain, so it comes before any hint
WRONG_SCORE = 1000  # a region that lands in the wrong place matters more than a fold, which may be one cell
HINT = "hint"
_TOUCHING = np.ones((3, 3, 3), dtype=bool)


@dataclass(frozen=True)
class Place:
    kind: str  # fold, change, volume_change, residual or inconsistency
    position_lps_mm: tuple[float, ...]  # in the fixed scan
    size_ml: float
    region: str  # lung, bone or tissue
    reason: str
    score: float  # how many times the level at which such a place starts, weighted a little by size
    status: str = HINT  # or OUTSIDE
    error_mm: float | None = None  # by the automatic landmarks, where they found the place


def find_folds(comparison: Comparison, folds: Folds, are_too_many: bool) -> Iterator[Place]:
    grid = comparison.fixed.volume.grid
    in_body = comparison.on_scan_grid(comparison.body)[folds.voxels]
    if not in_body.any():
        return
    voxels, cells, determinants = np.transpose(folds.voxels)[in_body], folds.cells[in_body], folds.determinants[in_body]
    coarse = tuple((voxels // [part.step for part in comparison.anatomy.thin]).T)
    marked = np.zeros(comparison.grid.shape, dtype=bool)
    marked[coarse] = True
    labels = ndimage.label(marked, _TOUCHING)[0][coarse]
    for label in np.argsort(-np.bincount(labels), kind="stable")[: min(labels.max(), MOST_OF_A_KIND)]:
        own = labels == label
        count, members = len(np.unique(cells[own])), voxels[own]
        middle = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
        reason = f"The field folds in {count:,} cell{'s' * (count > 1)}; the Jacobian falls to "
        reason += f"{determinants[own].min():.2f}.".replace("-", "−")
        place = _place(
            comparison, "fold", grid, middle, count * folds.cell_volume, reason, FOLD_SCORE + np.log10(count)
        )
        yield replace(place, status=OUTSIDE) if are_too_many else place


def find_changes(comparison: Comparison, regions: list[dict[str, Any]]) -> Iterator[Place]:
    grid = comparison.grid
    for region in (each for each in regions if each["notable"]):
        reason = f"The anatomy differs: {abs(region['mass_g']):.3g} g {region['kind']} in the moving scan."
        index, score = grid.to_indices(region["position_lps_mm"]), CHANGE_SCORE + np.log10(1 + region["volume_ml"])
        yield _place(comparison, "change", grid, index, 1000 * region["volume_ml"], reason, score)


def find_volume_changes(comparison: Comparison, jacobian: NDArray[np.float32]) -> Iterator[Place]:
    solid = comparison.anatomy.tissue & comparison.in_field
    change = comparison.local_mean(np.log(np.clip(jacobian, 0.2, 5)), solid, 1.5)
    bone = comparison.local_mean(comparison.bone.astype(np.float32), solid, 1.5)
    level = np.abs(change) / (TISSUE_CHANGE + (BONE_CHANGE - TISSUE_CHANGE) * np.minimum(2 * bone, 1))

    def reason(index: Any) -> str:
        percent = 100 * np.expm1(change[index])
        return f"Solid tissue {'swells' if percent > 0 else 'shrinks'} by {abs(percent):.0f} %."

    return _peaks(comparison, "volume_change", level, reason)


def find_residuals(comparison: Comparison) -> Iterator[Place]:
    difference = comparison.local_mean(comparison.warped - comparison.density, comparison.compared, 1.5)

    def reason(index: Any) -> str:
        hu = 1000 * difference[index]
        return f"The warped scan is {abs(hu):.0f} HU {'denser' if hu > 0 else 'lighter'} than the fixed scan."

    return _peaks(comparison, "residual", np.abs(difference) / RESIDUAL, reason)


def find_inconsistencies(comparison: Comparison, errors: NDArray[np.float32], limit: float) -> Iterator[Place]:
    level = np.nan_to_num(errors) / max(limit, 0.1 * min(comparison.grid.spacing))
    level *= ndimage.binary_erosion(comparison.covered, iterations=2)  # or every place would lie on the skin
    return _peaks(
        comparison, "inconsistency", level, lambda index: f"There and back misses the start by {errors[index]:.1f} mm."
    )


def ranked(searches: Iterable[Iterable[Place]], grid: Grid) -> list[Place]:
    """Worst first. Each further place from one search counts less, so that one kind cannot hide the others."""
    weighed = [
        (place.score / np.sqrt(turn), place)
        for search in searches
        for turn, place in enumerate(sorted(search, key=lambda place: -place.score)[:MOST_OF_A_KIND], 1)
    ]
    reach = SAME_PLACE * grid.voxel_volume ** (1 / 3)
    kept: list[Place] = []
    kinds: list[set[str]] = []
    for _, place in sorted(weighed, key=lambda pair: -pair[0]):
        gaps = [_gap(place, other) for other in kept]
        if min(gaps, default=np.inf) > reach:
            kept.append(place)
            kinds.append({place.kind})
        elif place.kind not in kinds[same := int(np.argmin(gaps))]:
            kept[same] = replace(kept[same], reason=f"{kept[same].reason} {place.reason}")
            kinds[same].add(place.kind)
    return kept[:MOST_PLACES]


def _gap(place: Place, earlier: Place) -> float:
    """A fold keeps a place of its own, to which its finding leads."""
    is_apart = place.kind == "fold" and earlier.kind != "fold"
    return math.inf if is_apart else math.dist(place.position_lps_mm, earlier.position_lps_mm)


def _peaks(comparison: Comparison, kind: str, level: NDArray[Any], reason: Callable[[Any], str]) -> Iterator[Place]:
    """The connected parts in which `level` exceeds 1, each at its highest voxel. Faint specks are left out."""
    labels, _ = ndimage.label(level > 1, _TOUCHING)
    voxels = np.argwhere(labels)
    voxels = voxels[np.argsort(-level[tuple(voxels.T)], kind="stable")]
    _, firsts, sizes = np.unique(labels[tuple(voxels.T)], return_index=True, return_counts=True)
    scores = level[tuple(voxels[firsts].T)] * (sizes / 27) ** 0.2
    for part in np.argsort(-scores, kind="stable")[: min(np.count_nonzero(scores >= 1), MOST_OF_A_KIND)]:
        index = tuple(voxels[firsts[part]].tolist())
        volume = sizes[part] * comparison.grid.voxel_volume
        yield _place(comparison, kind, comparison.grid, index, volume, reason(index), scores[part])


def _place(comparison: Comparison, kind: str, grid: Grid, index: Any, mm3: float, reason: str, score: float) -> Place:
    point = grid.to_points(index)
    at = tuple(np.clip(np.rint(comparison.grid.to_indices(point)), 0, np.array(comparison.grid.shape) - 1).astype(int))
    region = "lung" if comparison.lungs[at] else "bone" if comparison.bone[at] else "tissue"
    return Place(kind, tuple(point.tolist()), float(mm3) / 1000, region, reason, float(score))
