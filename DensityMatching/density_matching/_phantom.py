"""A generated breathing chest whose deformation is known, for the demo, Slicer's example and the tests.

Each column of lung shortens towards the apex, which lifts all below it; two shears then add motion across the
slices. Shears keep volume, so the Jacobian is exactly 1 outside the lungs and in the tumour.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ._values.deformation import Deformation
from ._values.grid import Grid
from ._values.landmarks import Landmarks
from ._values.volume import Source, Volume

Array = NDArray[np.floating]

EXTENT = np.array([270.0, 230.0, 320.0])  # mm, in array order
TUMOUR_CENTRE, TUMOUR_RADIUS = np.array([-72.0, 14.0, -22.0]), 12.0
TRAPPED_CENTRE, TRAPPED_RADIUS = np.array([76.0, 16.0, 10.0]), 24.0
LUNG, VESSEL, FAT, TISSUE, BONE = 0.16, 1.0, 0.92, 1.04, 1.6  # densities
GREATEST_COMPRESSION = 0.2


@dataclass(frozen=True, eq=False)
class Chest:
    """Full inhale and one later phase, on the same grid. The truth and the masks belong to inhale."""

    inhale: Volume
    exhale: Volume
    deformation: Deformation  # inhale point to exhale point
    jacobian: Volume
    inhale_landmarks: Landmarks
    exhale_landmarks: Landmarks
    body: Volume
    lungs: Volume
    tumour: Volume
    trapped_air: Volume  # lung that does not ventilate; empty unless asked for


def breathing_chest(
    voxel: float = 2.5, *, depth: float = 1.0, noise: float = 12.0, trapped_air: bool = False, seed: int = 0
) -> Chest:
    """A chest in HU with `voxel` mm voxels, breathed out by `depth` (0 none, 1 an ordinary breath, at most 2).

    The anatomy depends on `seed` alone, so calls with several depths make the phases of one cycle.
    """
    shape = np.round(EXTENT / voxel).astype(int)
    grid = Grid.of(shape, voxel, (-(shape - 1) * voxel / 2)[::-1])
    anatomy = _Anatomy(grid)
    vessels, junctions = _vessel_trees(anatomy, np.random.default_rng(seed))
    density = anatomy.density(vessels)

    tumour_distance = anatomy.distance_to(TUMOUR_CENTRE) - TUMOUR_RADIUS
    trapped_distance = anatomy.distance_to(TRAPPED_CENTRE) - TRAPPED_RADIUS if trapped_air else np.inf
    room = np.minimum(anatomy.lung_depth, np.minimum(tumour_distance, trapped_distance))
    towards_base = np.clip(0.7 - anatomy.z / 220, 0.2, 1)
    breath = _Breath(grid, depth, GREATEST_COMPRESSION * depth * towards_base * _smoothstep(room / 20))

    points = grid.points()
    origins = np.moveaxis(grid.to_indices(breath.inverse(points)), -1, 0)
    exhaled = ndimage.map_coordinates(density / breath.jacobian, origins, order=3, mode="nearest")

    def scan(values: Array, name: str, noise_seed: int) -> Volume:
        grain = np.random.default_rng([seed, noise_seed]).normal(0, noise, grid.shape)
        return Volume(np.round(1000 * values - 1000 + grain).astype(np.int16), grid, Source(name))

    def mask(inside: NDArray[np.bool_]) -> Volume:
        return Volume(np.broadcast_to(inside, grid.shape).astype(np.uint8), grid)

    labels = tuple(str(number + 1) for number in range(len(junctions)))
    return Chest(
        inhale=scan(density, "the inhale scan", 0),
        exhale=scan(exhaled, "the exhale scan", 1 + round(1000 * depth)),
        deformation=Deformation((breath.forward(points) - points).astype(np.float32), grid),
        jacobian=Volume(breath.jacobian, grid),
        inhale_landmarks=Landmarks(junctions, labels, "the inhale landmarks"),
        exhale_landmarks=Landmarks(breath.forward(junctions), labels, "the exhale landmarks"),
        body=mask(anatomy.body_depth > 0),
        lungs=mask((anatomy.lung_depth > 0) & (tumour_distance > 0)),
        tumour=mask(tumour_distance < 0),
        trapped_air=mask(np.less(trapped_distance, 0)),
    )


class _Anatomy:
    """Organs as depths: roughly the distance in mm to the surface, positive inside."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        indices = np.indices(grid.shape, dtype=np.float32, sparse=True)
        self.z, self.y, self.x = (index * grid.spacing[0] + grid.origin[2 - axis] for axis, index in enumerate(indices))
        self.body_depth = 100 * (1 - (np.abs(self.x / 148) ** 2.6 + np.abs(self.y / 100) ** 2.6) ** (1 / 2.6))
        self.heart_depth = self._ellipsoid((16, -30, -38), (48, 40, 46))
        lungs = [
            np.minimum(self._ellipsoid((side * 70, 2, -36), (54, 72, 152)), -self._ellipsoid(dome, (84, 98, 74)))
            for side, dome in ((-1, (-58, -14, -140)), (1, (58, -14, -148)))
        ]
        self.lung_depth = np.minimum(np.minimum(np.maximum(*lungs), -self.heart_depth), self.z + 104)

    def distance_to(self, centre: NDArray[np.float64]) -> Array:
        x, y, z = centre.tolist()
        return np.sqrt((self.x - x) ** 2 + (self.y - y) ** 2 + (self.z - z) ** 2)

    def density(self, vessels: Array) -> Array:
        between_ribs = np.abs((self.z + 0.22 * self.y) % 26 - 13)
        from_spine = np.hypot(self.x, self.y - 58)
        layers = (
            (self.body_depth, FAT),
            (self.body_depth - 6, TISSUE),
            (np.minimum(np.minimum(3.5 - np.abs(self.body_depth - 11), 5 - between_ribs), self.z + 100), BONE),
            (np.minimum(15 - from_spine, 10.5 - np.abs(self.z % 27 - 13.5)), BONE - 0.25),
            (self.lung_depth, LUNG + (VESSEL - LUNG) * vessels),
            (TUMOUR_RADIUS - self.distance_to(TUMOUR_CENTRE), TISSUE),
        )
        density = np.zeros(self.grid.shape, dtype=np.float32)
        for depth, value in layers:
            density += _smoothstep(0.5 + depth / (2 * self.grid.spacing[0])) * (value - density)
        return density

    def _ellipsoid(self, centre: tuple[float, ...], radii: tuple[float, ...]) -> Array:
        parts = zip((self.x, self.y, self.z), centre, radii, strict=True)
        return min(radii) * (1 - np.sqrt(sum(((along - middle) / radius) ** 2 for along, middle, radius in parts)))


def _vessel_trees(anatomy: _Anatomy, random: np.random.Generator) -> tuple[Array, NDArray[np.float64]]:
    """The share of each voxel that is vessel, and 60 branch points. Each branch splits the lung that it feeds."""
    grid = anatomy.grid
    lung = Volume(anatomy.lung_depth, grid)
    seeds = random.uniform(-0.5, 0.5, (24_000, 3)) * EXTENT[::-1]
    seeds = seeds[lung.sample(seeds) > 1]
    share = np.zeros(grid.shape, dtype=np.float32)
    junctions = []
    branches = [(np.array([side * 24.0, 6, 14]), seeds[side * seeds[:, 0] > 0]) for side in (-1, 1)]
    while branches:
        start, fed = branches.pop()
        middle = fed.mean(axis=0)
        end = start + (middle - start) * (0.55 if len(fed) > 4 else 1)
        _draw_tube(share, grid, start, end, 0.62 * len(fed) ** 0.28)
        if 12 < len(fed) < 200:
            junctions.append(end)
        if len(fed) > 4:
            along = (fed - middle) @ np.linalg.svd(fed - middle, full_matrices=False)[2][0]
            branches += sorted([(end, fed[along > 0]), (end, fed[along <= 0])], key=lambda part: part[1][:, 2].mean())
    clear = np.array(junctions)
    clear = clear[(lung.sample(clear) > 6) & (np.linalg.norm(clear - TUMOUR_CENTRE, axis=1) > TUMOUR_RADIUS + 4)]
    return share, clear[np.linspace(0, len(clear) - 1, 60).astype(int)]


def _draw_tube(share: Array, grid: Grid, start: NDArray[np.float64], end: NDArray[np.float64], radius: float) -> None:
    first, last = grid.to_indices([start, end])
    voxels = radius / grid.spacing[0]
    spread = np.hypot(0.7 * voxels, 0.6)  # the scanner's blur widens a thin vessel and dims it
    low = np.maximum(np.minimum(first, last) - 3 * spread, 0).astype(int)
    high = np.minimum(np.maximum(first, last) + 3 * spread + 2, grid.shape).astype(int)
    offsets = np.moveaxis(np.indices(high - low), 0, -1) + low - first
    along = np.clip(offsets @ (last - first) / np.sum((last - first) ** 2), 0, 1)
    squared = np.sum((offsets - along[..., None] * (last - first)) ** 2, axis=-1)
    box = share[tuple(map(slice, low, high))]
    np.maximum(box, (0.7 * voxels / spread) ** 2 * np.exp(-squared / (2 * spread**2)), out=box, casting="unsafe")


class _Breath:
    """The true map, from the share of its height that each voxel loses."""

    def __init__(self, grid: Grid, depth: float, compression: Array) -> None:
        self.jacobian = (1 - compression).astype(np.float32)
        above = np.cumsum(compression[::-1], axis=0)[::-1] - compression / 2
        self._lift = Volume((above * grid.spacing[0]).astype(np.float32), grid)
        self._depth = depth

    def forward(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y, z = np.moveaxis(points, -1, 0)
        z = z + self._lift_at(x, y, z)
        y = y + self._backward_shear(x, z)
        return np.stack([x + self._sideways_shear(y, z), y, z], axis=-1)

    def inverse(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y, lifted = np.moveaxis(points, -1, 0)
        x = x - self._sideways_shear(y, lifted)
        y = y - self._backward_shear(x, lifted)
        z = lifted
        for _ in range(7):  # each pass cuts the error by the compression, 0.4 at most
            z = lifted - self._lift_at(x, y, z)
        return np.stack([x, y, z], axis=-1)

    def _lift_at(self, *coordinates: NDArray[np.float64]) -> Array:
        indices = np.moveaxis(self._lift.grid.to_indices(np.stack(coordinates, axis=-1)), -1, 0)
        return ndimage.map_coordinates(self._lift.array, indices, order=1, mode="nearest")

    def _backward_shear(self, x: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._depth * 3.0 * np.cos(z / 70) * np.sin(x / 100) ** 2

    def _sideways_shear(self, y: NDArray[np.float64], z: NDArray[np.float64]) -> NDArray[np.float64]:
        return self._depth * 2.0 * np.sin(z / 80) * np.cos(y / 70)


def _smoothstep(values: Array) -> Array:
    clipped = np.clip(values, 0, 1)
    return clipped * clipped * (3 - 2 * clipped)
