"""The parts of the chest that get a finding each, found by density and position on a coarse lattice."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._register.anatomy import Anatomy
from .._register.lung_volumes import lung_sides
from .._values.volume import Volume
from .automatic import Matches
from .automatic.lattices import Mask, averaged, blurred, coarser
from .comparison import BONE_ABOVE

PITCH = 3  # of the search's voxels
LUNG, BONE, SOFT, SEGMENT = "lung", "bone", "soft tissue", "segment"
BEFORE_THE_SPINE = 0.58  # of the lungs' depth: in front of this, what is bright between them is contrast
WITHIN_THE_RIBS, BESIDE_THE_SPINE = 20.0, 45.0  # mm from the lungs' outline, and from the midline
AROUND_SEGMENT = 10.0  # mm; a tumour has few landmarks of its own, so those around it speak for it


@dataclass(frozen=True, eq=False)
class Region:
    name: str
    kind: str
    voxels: Mask  # on the lattice
    sites: Mask


class Sites(Protocol):
    """Points of the fixed scan at which a map is judged, such as the landmarks."""

    @property
    def fixed(self) -> NDArray[np.float64]: ...
    @property
    def in_lung(self) -> Mask: ...
    @property
    def on_bone(self) -> Mask: ...


class Layout:
    """The fixed scan on an axial lattice over all of it."""

    def __init__(self, anatomy: Anatomy, matches: Matches) -> None:
        def share(mask: Mask) -> NDArray[np.float32]:
            thin = Volume(mask, anatomy.grid.cropped(every)).oriented_like()
            sigma = np.maximum(0.3 * self.pitch / np.array(thin.grid.spacing), 0.4)
            return averaged(thin.array, thin.grid, self.grid, sigma)

        axial = Volume(anatomy.body, anatomy.grid).oriented_like().grid
        self.pitch = PITCH * matches.voxel
        self.grid = coarser(axial, self.pitch / np.array(axial.spacing))
        every = tuple(slice(None, None, max(1, int(0.45 * self.pitch / each))) for each in anatomy.grid.spacing)
        body, lung_share = anatomy.body[every], share(anatomy.lungs[every])
        self.body, self.lungs = share(body) > 0.5, lung_share > 0.5
        self.bone = (share(body & (anatomy.density[every] > BONE_ABOVE)) > 0.3) & ~self.lungs
        # Large vessels and tumours go with the lung around them.
        self.moves_as_lung = self.lungs | (blurred(lung_share, 12 * matches.scale / self.pitch) > 0.55) & ~self.bone
        self._sides = lung_sides(Volume(self.lungs, self.grid)) if self.lungs.any() else {}
        self.middle = self.boneless = np.zeros_like(self.lungs)
        if self._sides:
            right, left = self._sides["right lung"].array, self._sides["left lung"].array
            self.middle = _mediastinum(right, left)
            # What is bright here is contrast or calcium, which moves with the organs.
            self.boneless = (
                self.middle | _heart(right, left) | _under_the_domes(right, left, matches.scale / self.pitch)
            )
        self._scale = matches.scale

    def cells_of(self, points: NDArray[np.float64]) -> tuple[NDArray[np.intp], ...]:
        return tuple(np.clip(np.rint(self.grid.to_indices(points)), 0, np.array(self.grid.shape) - 1).astype(np.intp).T)

    def regions(self, sites: Sites) -> list[Region]:
        """Those that the fixed scan shows. Each site belongs to exactly one."""
        in_lung, cells, middle = sites.in_lung, self.cells_of(sites.fixed), self.middle
        found = [Region("Lungs", LUNG, self.lungs, in_lung)]
        if self._sides:
            right, left = self._sides["right lung"].array, self._sides["left lung"].array
            nearest = ndimage.distance_transform_edt(~self.lungs, return_distances=False, return_indices=True)
            is_left = left[tuple(each[cells] for each in nearest)]
            found = [
                Region("Right lung", LUNG, right, in_lung & ~is_left),
                Region("Left lung", LUNG, left, in_lung & is_left),
            ]
        bone, on_bone = self.bone & ~self.boneless, sites.on_bone & ~self.boneless[cells]
        soft, on_soft = self.body & ~self.lungs & ~bone, ~in_lung & ~on_bone
        found += [
            Region("Bone", BONE, bone, on_bone),
            Region("Mediastinum", SOFT, soft & middle, on_soft & middle[cells]),
            Region("Other soft tissue", SOFT, soft & ~middle, on_soft & ~middle[cells]),
        ]
        return [region for region in found if region.voxels.any() or region.sites.any()]

    def segment(self, name: str, mask: Volume, sites: Sites) -> Region:
        """`mask` is boolean, on any grid, and marks some of the scan."""
        from scipy.spatial import KDTree  # slow to import

        inside = np.flatnonzero(mask.array)
        points = mask.grid.to_points(
            np.transpose(np.unravel_index(inside[:: 1 + len(inside) // 60_000], mask.grid.shape))
        )
        points = points[within] if (within := self.grid.contains(points)).any() else points
        voxels = np.zeros(self.grid.shape, dtype=bool)
        voxels[self.cells_of(points)] = True
        reach = AROUND_SEGMENT * self._scale
        near = KDTree(points).query(sites.fixed, distance_upper_bound=reach)[0] <= reach
        # Across the pleura a landmark says nothing.
        lung_share = self.moves_as_lung[voxels].mean()
        if not 0.2 < lung_share < 0.8:
            near &= sites.in_lung == (lung_share > 0.5)
        return Region(name, SEGMENT, voxels, near | mask.sample(sites.fixed, nearest=True))


def _mediastinum(right: Mask, left: Mask) -> Mask:
    """Between the lungs, behind the sternum and in front of the spine. The axes run to the head, back and left."""
    depths = np.arange(right.shape[1])[None, :, None]
    rows = (right | left).any(axis=2, keepdims=True)
    front = np.where(rows, depths, depths.size).min(axis=1, keepdims=True)
    back = np.where(rows, depths, -1).max(axis=1, keepdims=True)
    between = np.logical_or.accumulate(right, axis=2) & np.logical_or.accumulate(left[..., ::-1], axis=2)[..., ::-1]
    return between & (depths > front + 1) & (depths < front + BEFORE_THE_SPINE * (back - front))


def _heart(right: Mask, left: Mask) -> Mask:
    """Where it reaches the ribs it has no lung on its left, but it still lies between the lungs above it."""
    above = (np.logical_or.accumulate(lung[::-1])[::-1] for lung in (right, left))
    return _mediastinum(*above) & (right | left).any(axis=(1, 2), keepdims=True)


def _under_the_domes(right: Mask, left: Mask, steps_per_mm: float) -> Mask:
    """Liver, spleen and kidneys: below most of the lungs, well within their outline from above, and not the spine."""
    if not (right.any() and left.any()):
        return np.zeros_like(right)
    heights, depths, across = np.nonzero(right | left)
    seen = np.asarray((right | left).any(axis=0))
    outline = np.logical_or.accumulate(seen, axis=1) & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    within = ndimage.distance_transform_edt(np.pad(outline, 1))[1:-1, 1:-1] > WITHIN_THE_RIBS * steps_per_mm
    z, y, x = np.ix_(*map(np.arange, right.shape))
    midline, half_way = (across.min() + across.max()) / 2, (depths.min() + depths.max()) / 2
    is_spine = (np.abs(x - midline) < BESIDE_THE_SPINE * steps_per_mm) & (y > half_way)
    return within & ~is_spine & (z < np.percentile(heights, 25))
