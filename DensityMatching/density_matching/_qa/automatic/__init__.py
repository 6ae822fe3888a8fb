"""Automatic landmarks: pairs of points that a search of its own finds in the two scans.

No map is ever passed in here. So the pairs are the same whichever field is judged by them, be it right or far off.
"""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._backends.protocol import Backend
from ..._register.alignment import Rigid
from ..._register.anatomy import Anatomy
from ..._register.intensity import Scan
from ..._values.deformation import Deformation
from ..._values.progress import Progress, ProgressCallback, ignore_progress
from ..._values.volume import Volume
from ..comparison import BONE_ABOVE
from .course import corrected, follow
from .lattices import NUMPY, Mask
from .matching import WAYS, Pairs, Points, Sizes, match
from .patterns import COARSE, Patterns, body_box
from .probes import Probes
from .start import rigid_start

VOXEL = 2.0  # mm, for a person
FEWEST_VOXELS, MOST_VOXELS, QUICK_VOXELS = 150_000, 4_000_000, 600_000
MOST_TRIED, MOST_SOFT, ENOUGH = 5000, 1200, 20  # points
SOFT_CORRELATION = 0.72  # soft tissue is faint, and streaks that both scans share can pass for it
HELD = 30.0  # mm from a landmark, within which the course may stand in for a match
STAGE = "Finding automatic landmarks"


@dataclass(frozen=True, eq=False)
class Matches:
    fixed: Points
    moving: Points
    correlation: Points
    drops: Points  # (n, len(ways)): how much worse each patch fits about 5 mm from its match, along each way
    is_clear: Mask  # a landmark; any other lies on a smooth bone, and tells only an error across that bone
    in_lung: Mask  # these come first, the most distinctive at the head
    on_bone: Mask
    _: KW_ONLY
    ways: Points  # unit vectors in the moving scan
    tried: int
    vessels: tuple[Points, Points]  # the lungs' points in both scans, matched or not, the boldest first
    voxel: float  # mm, on which they were sought
    scale: float  # of lengths: 1 for a person, less for a small animal
    rigid: Rigid
    densities: tuple[Volume, Volume]  # of the two scans, on those voxels
    courses: dict[bool, Deformation]  # the search's own rough maps, for the lungs (True) and for all else
    probes: dict[bool, Probes]  # by which a map is compared with those, in the lungs (True) and on bone

    def __len__(self) -> int:
        return len(self.fixed)

    @property
    def are_enough(self) -> bool:
        """Whether the search found its way, so that its rigid start can be trusted."""
        return len(self) >= ENOUGH


def find_matches(
    scans: tuple[Scan, Scan],
    anatomies: tuple[Anatomy, Anatomy],
    *,
    quick: bool = False,
    backend: Backend = NUMPY,
    progress: ProgressCallback = ignore_progress,
) -> Matches:
    """`quick` works on coarser voxels, with a shorter reach. `backend` must keep its arrays on the host."""
    progress(Progress(STAGE, 0.0))
    boxes = [body_box(anatomy) for anatomy in anatomies]
    volumes = [box.voxel_count * box.voxel_volume for box in boxes]
    scale = min(1.0, (max(volumes) / FEWEST_VOXELS) ** (1 / 3) / VOXEL)
    finest = max(min(scan.volume.grid.spacing) for scan in scans)
    most = QUICK_VOXELS if quick else MOST_VOXELS
    voxel = max(scale * VOXEL, finest / 1.5, (max(volumes[0], volumes[1] / 2) / most) ** (1 / 3))
    fixed, moving = (Patterns(*each, voxel, scale, backend) for each in zip(scans, anatomies, boxes, strict=True))
    progress(Progress(STAGE, 0.1))
    rigid = rigid_start(fixed, moving)

    def is_bone(points: Points) -> Mask:
        return Volume(fixed.density, fixed.grid).sample(points, nearest=True) > BONE_ABOVE

    def is_shown(starts: Points, ends: Points) -> Mask:
        return fixed.shows(starts) & moving.shows(ends)

    def choose(in_lung: bool, starts: Points, ends: Points) -> Mask:
        shown = is_shown(starts, ends)
        is_soft = ~(in_lung | is_bone(starts))
        firm, soft = shown & ~is_soft, shown & is_soft
        return firm & (firm.cumsum() <= MOST_TRIED) | soft & (soft.cumsum() <= MOST_SOFT / (1 + quick))

    nowhere = np.empty((0, 3))
    nothing = Pairs(nowhere, nowhere, np.empty(0), np.empty((0, len(WAYS))), np.empty(0, bool), nowhere, np.arange(0))
    found, courses, probes = {True: nothing, False: nothing}, {}, {}
    for in_lung, done in ((True, 0.15), (False, 0.45)):
        progress(Progress(STAGE, done))
        ours, theirs = (scan.lungs() if in_lung else scan.solids() for scan in (fixed, moving))
        if ours and theirs:
            courses[in_lung] = follow(ours, theirs, rigid, is_periodic=not in_lung, quick=quick)
            progress(Progress(STAGE, done + 0.2))
            sizes = _sizes(voxel / scale, in_lung, quick)
            found[in_lung] = match(ours, theirs, courses[in_lung], sizes, partial(choose, in_lung))
            courses[in_lung] = corrected(courses[in_lung], *found[in_lung][:2])
            bone = None if in_lung else Volume(fixed.density > BONE_ABOVE, fixed.grid)
            if placed := Probes.of(ours, theirs, courses[in_lung], bone, is_shown, scale):
                probes[in_lung] = placed
    joined: list[Any] = [np.concatenate(parts) for parts in zip(*found.values(), strict=True)]
    starts, ends, correlation, drops, is_clear = joined[:5]
    of_lung = np.arange(len(starts)) < len(found[True].fixed)
    on_bone = ~of_lung & is_bone(starts)
    kept = on_bone | is_clear & (of_lung | (correlation > SOFT_CORRELATION))
    ways = WAYS @ fixed.grid.axes @ rigid.rotation.T
    if False in probes:
        probes[False] = probes[False].along_bones(starts[on_bone], drops[on_bone], ways)
    return Matches(
        *(each[kept] for each in (starts, ends, correlation, drops, is_clear, of_lung, on_bone)),
        ways=ways,
        tried=sum(len(each.tried) for each in found.values()),
        vessels=_vessels(found[True], courses.get(True), HELD * scale),
        voxel=voxel,
        scale=scale,
        rigid=rigid,
        densities=(Volume(fixed.density, fixed.grid), Volume(moving.density, moving.grid)),
        courses=courses,
        probes=probes,
    )


def _vessels(lungs: Pairs, course: Deformation | None, reach: float) -> tuple[Points, Points]:
    """Matches alone would leave out the places where a map is likeliest to err, such as a consolidation."""
    from scipy.spatial import KDTree  # slow to import

    if course is None or not lungs.is_clear.any():
        return lungs.tried[:0], lungs.tried[:0]
    ends = course.map_points(lungs.tried)
    ends[lungs.numbers[lungs.is_clear]] = lungs.moving[lungs.is_clear]
    is_held = KDTree(lungs.fixed[lungs.is_clear]).query(lungs.tried)[0] <= reach
    return lungs.tried[is_held], ends[is_held]


def _sizes(voxel: float, in_lung: bool, quick: bool) -> Sizes:
    """Coarse voxels show few vessels, so in the lungs a patch keeps its number of them."""
    is_large = voxel < COARSE or (in_lung and not quick)
    return Sizes(max(3, round((12 if quick else 10) / voxel)), 4 if is_large else 3, 2 if quick else 3)
