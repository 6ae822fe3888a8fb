"""How well the map met the user's guides, and whether the images agree with them."""

from typing import Any

import numpy as np
from numpy import fft
from numpy.typing import NDArray
from scipy import ndimage

from .._values.deformation import Deformation
from .._values.grid import Grid
from .._values.volume import Volume
from .guides import ContourPair, Guides
from .intensity import Scan

PATCH, SEARCH, NEAR = 6, 16, 3  # radii in working voxels
CLEAR_MATCH, CLEAR_LEAD = 0.6, 0.2  # correlations
LEAST_DICE = 0.8
SAME_POINT = 1.0  # working voxels


def check_guides(
    guides: Guides, scans: tuple[Scan, Scan], deformation: Deformation, changes: Volume, voxel: float
) -> dict[str, Any]:
    """As in result.json. `voxel` is the working grid's. In `changes` the scans look unlike wherever a point lies."""
    points = []
    if guides.points:
        fixed, moving = guides.points
        misses = np.linalg.norm(deformation.map_points(fixed.points) - moving.points, axis=1)
        for label, here, there, miss in zip(fixed.labels, fixed.points, moving.points, misses, strict=True):
            is_changed = changes.sample(
                Grid.of(5, PATCH * voxel / 2, here - PATCH * voxel).points(), nearest=True
            ).any()
            better = None if is_changed else _better_match(scans, here, there, voxel)
            points.append(
                {
                    "label": label,
                    "fixed_lps_mm": here.tolist(),
                    "moving_lps_mm": there.tolist(),
                    "miss_mm": float(miss),
                    "better_match_lps_mm": None if better is None else better.tolist(),
                    "disagrees": bool(better is not None or miss > NEAR * voxel),
                }
            )
    return {"points": points, "contours": [_overlap(pair, deformation) for pair in guides.contours]}


def guide_warnings(checked: dict[str, Any]) -> list[str]:
    warnings = []
    for point in (each for each in checked["points"] if each["disagrees"]):
        cause = f"they hold the map {point['miss_mm']:.0f} mm away from it"
        if better := point["better_match_lps_mm"]:
            gap, position = (
                np.linalg.norm(np.subtract(better, point["moving_lps_mm"])),
                ", ".join(f"{x:.0f}" for x in better),
            )
            cause = f"they match better {gap:.0f} mm away, at LPS ({position}) mm in the moving scan"
        warnings.append(f'The guiding point "{point["label"]}" disagrees with the images: {cause}. Check or remove it.')
    return warnings + [
        f'The guiding contours "{each["name"]}" disagree with the images: the map overlaps them with a Dice of only '
        f"{each['dice']:.2f}. Check that both outline the same thing."
        for each in checked["contours"]
        if each["dice"] < LEAST_DICE
    ]


def guiding_points(record: dict[str, Any]) -> list[Any]:
    """The fixed points that steered a result, or one that it started from."""
    guides = record.get("guides") or {}
    return [point["fixed_lps_mm"] for point in guides.get("points", ())] + guides.get("earlier_points_lps_mm", [])


def scored_on_guides(landmarks: NDArray[np.float64], guiding: list[Any], voxel: float) -> list[str]:
    """A warning, if any of the fixed scan's landmarks lies at a point that guided the map."""
    gaps = np.linalg.norm(landmarks[:, None] - np.reshape(guiding, (-1, 3)), axis=2)
    if not (count := np.count_nonzero((gaps <= SAME_POINT * voxel).any(axis=1))):
        return []
    return [f"{count} of the {len(landmarks)} landmarks also guided the map, so the landmark error flatters it."]


def _better_match(
    scans: tuple[Scan, Scan], here: NDArray[np.float64], there: NDArray[np.float64], voxel: float
) -> NDArray[np.float64] | None:
    """The moving point that plainly looks more like `here` than any near `there` does. It does not use the map."""
    (patch, _), (window, grid) = _detail(scans[0], here, PATCH, voxel), _detail(scans[1], there, PATCH + SEARCH, voxel)
    patch, inner = patch - patch.mean(), (slice(PATCH, -PATCH),) * 3
    products = fft.irfftn(fft.rfftn(window) * fft.rfftn(patch, window.shape, (0, 1, 2)).conj(), window.shape, (0, 1, 2))
    means, squares = (ndimage.uniform_filter(each, len(patch))[inner] for each in (window, window**2))
    spreads = np.sqrt(np.maximum(squares - means**2, 1e-6) * patch.size * max(np.sum(patch**2), 1e-6))
    scores = products[(slice(2 * SEARCH + 1),) * 3] / spreads
    near = scores[(slice(SEARCH - NEAR, SEARCH + NEAR + 1),) * 3].max()
    if scores.max() < max(CLEAR_MATCH, near + CLEAR_LEAD):
        return None
    return grid.to_points(np.add(np.unravel_index(scores.argmax(), scores.shape), PATCH))


def _detail(scan: Scan, centre: NDArray[np.float64], radius: int, voxel: float) -> tuple[NDArray[np.float64], Grid]:
    """With its contrast evened out, lest one strong edge decide."""
    grid = Grid.of(2 * radius + 1, voxel, centre - radius * voxel)
    values = scan.volume.sample(grid.points(), outside=scan.calibration.air)
    root = np.sqrt(np.nan_to_num(scan.calibration.density(values)) + 0.02, dtype=float)
    fine = ndimage.gaussian_filter(root, 0.7) - ndimage.gaussian_filter(root, 2)
    return fine / np.sqrt(ndimage.gaussian_filter(fine**2, 2) + 0.015**2), grid


def _overlap(pair: ContourPair, deformation: Deformation) -> dict[str, Any]:
    box = ndimage.find_objects(pair.fixed.array.view(np.uint8))[0]
    fixed = pair.fixed.cropped([slice(max(part.start - 8, 0), part.stop + 8) for part in box])
    moving = Volume(pair.moving.array.view(np.uint8), pair.moving.grid)
    carried = deformation.warp(moving, fixed.grid).array > 0.5
    return {"name": pair.name, "dice": float(2 * np.sum(fixed.array & carried) / (fixed.array.sum() + carried.sum()))}
