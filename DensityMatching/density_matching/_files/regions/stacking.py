"""Putting the frames of a DICOM SEG on a regular grid."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..._values.errors import InputError
from ..._values.grid import Grid
from ..._values.segmentation import Segment, Segmentation, packed
from ..._values.slabs import MOST_MISSING, SKIPPED, Slabs, guessed_slabs, plane_at, planes_of, slabs_on, slices_at
from ..limits import check_voxel_count
from ..rt.seg import Patch, Seg
from .backdrop import Backdrop

Array = NDArray[np.float64]

_ROUNDING = 0.11  # mm; some programs give positions to one decimal
_TIE = 1e-3  # mm; a voxel that is halfway between two frames takes the upper one, whatever the rounding


def stacked(seg: Seg, segments: Sequence[Segment], scan: Backdrop, name: str, notes: list[str]) -> Segmentation:
    """These segments of it. Pixels stay as they are; across the frames, each voxel takes the frame that it lies in."""
    offsets = seg.plane.to_indices(seg.positions)
    planes, plane_of = planes_of(offsets[:, 0] * seg.plane.spacing[0])
    slabs, start, step = _slabs(seg, planes, scan, name, notes)
    first, last = np.floor((slabs[0][0] - start) / step), np.ceil((slabs[1][-1] - start) / step)
    shifts = np.rint(offsets[:, 1:]).astype(int)
    if np.abs(offsets[:, 1:] - shifts).max() > 0.25:
        notes.append(f"{name} has frames shifted sideways, as by a gantry tilt; each was put on the nearest pixels.")
    corner = shifts.min(axis=0)
    shape = [int(last - first) + 1, *(seg.plane.shape[1:] + np.ptp(shifts, axis=0))]
    check_voxel_count(shape[::-1], name)
    origin = seg.plane.to_points([(start + first * step) / seg.plane.spacing[0], *corner])
    grid = Grid.of(shape, (step, *seg.plane.spacing[1:]), origin, seg.plane.axes)
    sources = plane_at(start + (first + np.arange(shape[0])) * step + _TIE, slabs)

    pieces: dict[int, list[tuple[NDArray[np.intp], NDArray[np.bool_]]]] = defaultdict(list)
    seen: dict[tuple[int, ...], Patch] = {}
    for patch in seg.patches:
        twin = seen.setdefault((patch.label, plane_of[patch.frame], *shifts[patch.frame]), patch)
        if twin.corner != patch.corner or not np.array_equal(twin.mask, patch.mask):
            raise InputError(f"{name} has different frames of one segment at one position; export one phase at a time.")
        for level in np.flatnonzero(sources == plane_of[patch.frame]):
            pieces[patch.label].append(
                (np.append(level, shifts[patch.frame] - corner + patch.corner), patch.mask[None])
            )

    def parts() -> Iterator[tuple[Segment, tuple[slice, ...], NDArray[np.bool_]]]:
        for segment in segments:
            own = pieces[segment.label] or [(np.zeros(3, dtype=np.intp), np.zeros((1, 1, 1), dtype=bool))]
            low = np.min([at for at, _ in own], axis=0)
            high = np.max([np.add(at, mask.shape) for at, mask in own], axis=0)
            whole = np.zeros(high - low, dtype=bool)
            for at, mask in own:
                whole[tuple(map(slice, at - low, at - low + mask.shape))] |= mask
            yield segment, tuple(map(slice, low, high)), whole

    return packed(parts(), grid, keep_labels=True)


def _slabs(seg: Seg, planes: Array, scan: Backdrop, name: str, notes: list[str]) -> tuple[Slabs, float, float]:
    """The frames' slabs, and the height of one slice and the step of the grid that is to hold them.

    The stated spacing and thickness are often copied from a scan that states them wrongly, so its positions come first.
    """
    normal, gaps = np.array(seg.plane.axes[0]), np.diff(planes)
    stated = seg.spacing or seg.thickness
    is_borne_out = bool(stated and gaps.size and abs(gaps.min() - stated) < _ROUNDING)
    if stated and not (_are_multiples(gaps, stated) and (seg.spacing or is_borne_out or len(gaps) < 2)):
        stated = None

    if np.linalg.norm(np.cross(normal, scan.grid.axes[0])) < 1e-3:
        acquired, step = scan.slices(), scan.grid.spacing[0]
        slices = planes_of(((scan.levels if acquired is None else acquired) - seg.plane.origin) @ normal)[0]
        drawn = slices_at(planes, slices)
        has_other_pixels = not np.allclose(sorted(seg.plane.spacing[1:]), sorted(scan.grid.spacing[1:]), atol=1e-3)
        is_coarser = is_borne_out and np.all(np.diff(drawn) > 1)
        if drawn.min() >= 0 and not (stated and (is_coarser or (has_other_pixels and abs(stated - step) > _ROUNDING))):
            if acquired is None and np.isin(np.diff(drawn) - 1, range(1, MOST_MISSING + 1)).any():
                notes.append(f"The frames of {name} {SKIPPED}")
            return slabs_on(slices, drawn), float((scan.levels[0] - seg.plane.origin) @ normal), step

    if not stated:
        stated = float(gaps.min()) if gaps.size else min(scan.grid.spacing)
        notes.append(f"{name} states no spacing that fits its frames; they were taken to be {stated:.3g} mm apart.")
    if not _are_multiples(gaps, stated):
        return guessed_slabs(planes, stated), planes[0], stated / 2
    counts = np.rint(gaps / stated).astype(np.intp)
    step = float(gaps.sum() / counts.sum()) if gaps.size else stated
    drawn = np.append(0, np.cumsum(counts))
    return slabs_on(planes[0] + step * np.arange(drawn[-1] + 2), drawn), planes[0], step


def _are_multiples(gaps: Array, step: float) -> bool:
    counts = np.maximum(np.rint(gaps / step), 1)
    return bool(np.all(np.abs(gaps - counts * step) < min(_ROUNDING, step / 4) + 0.002 * gaps))
