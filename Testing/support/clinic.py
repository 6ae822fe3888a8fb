"""What a clinic's second scan may bring, simulated on any axial pair. The landmarks stay exact.

Each change takes a pair and a random generator, alters the moving scan, and gives the new pair with the landmarks near
the change, and the voxels of the moving scan whose mass is new or gone.
"""

import numpy as np
import SimpleITK as sitk
from scipy import ndimage
from scipy.spatial.transform import Rotation

from .real_ct import Pair, lungs_of, with_array

NEAR = 30  # mm from the change, within which landmarks are kept


class _Scan:
    """The moving scan's values, and each voxel's LPS coordinates."""

    def __init__(self, pair):
        image = self.image = pair.moving
        self.pair, self.hu = pair, sitk.GetArrayFromImage(image).astype(np.float32)
        self.spacing, self.origin = np.array(image.GetSpacing()[::-1]), np.array(image.GetOrigin()[::-1])
        indices = np.indices(self.hu.shape, np.float32, sparse=True)
        self.z, self.y, self.x = (o + s * i for o, s, i in zip(self.origin, self.spacing, indices, strict=True))
        self.lungs = lungs_of(image)

    def indices(self, points):
        return ((np.asarray(points)[..., ::-1] - self.origin) / self.spacing).T

    def noise(self, random, millimetres):
        """Smooth, with a standard deviation of 1."""
        coarse = random.normal(size=np.ceil(self.hu.shape * self.spacing / millimetres).astype(int) + 2)
        for axis, length in enumerate(self.hu.shape):
            coarse = ndimage.zoom(coarse, np.where(np.arange(3) == axis, length / coarse.shape[axis], 1), order=3)
        return (coarse / coarse.std()).astype(np.float32)

    def distance(self, centre, stretch=(1, 1, 1)):
        parts = zip((self.x, self.y, self.z), centre, stretch, strict=True)
        return np.sqrt(sum(((along - middle) / scale) ** 2 for along, middle, scale in parts))

    def blob(self, random, radius, centre=None):
        """From 0 to 1: a lumpy ellipsoid around a landmark that has many neighbours."""
        points = self.pair.moving_points
        if centre is None:
            crowd = (np.linalg.norm(points[:, None] - points, axis=2) < 50).sum(axis=1)
            centre = points[random.choice(np.argsort(-crowd, kind="stable")[: len(points) // 2])]
        reach = radius * (1 + 0.2 * self.noise(random, radius))
        return np.clip(0.5 + (reach - self.distance(centre, np.exp(random.uniform(-0.3, 0.3, 3)))) / 4, 0, 1)

    def lung_blob(self, random, radius):
        """The part of a blob that lung fills."""
        return self.blob(random, radius) * ndimage.binary_dilation(self.lungs) * (self.hu < 0)

    def one_lung(self, random):
        middle = np.average(np.broadcast_to(self.x, self.hu.shape), weights=self.lungs)
        sides = [side for side in (True, False) if np.mean((self.pair.moving_points[:, 0] > middle) == side) > 0.25]
        return self.lungs & ((self.x > middle) == random.choice(sides))

    def blended(self, share, value, random):
        return self.hu + share * (random.normal(value, 15, self.hu.shape) - self.hu)

    def pushed(self, pull):
        """Each voxel y takes what lay at y + pull(y), given in millimetres along the array's axes."""
        pull = (pull / self.spacing[:, None, None, None]).astype(np.float32)
        source = np.indices(self.hu.shape, np.float32) + pull
        hu = ndimage.map_coordinates(np.maximum(self.hu, -1000), source, order=3, mode="nearest")
        squeeze = np.linalg.det(np.stack([np.stack(np.gradient(part), -1) for part in source], -2))
        lung = ndimage.map_coordinates(self.lungs.astype(np.float32), source, order=1) * np.clip(-hu / 300, 0, 1)
        hu += lung * (np.minimum((hu + 1000) * squeeze - 1000, 40) - hu)
        planes = np.ptp(self.hu, axis=(1, 2)) > 0
        measured = (self.hu > -1500) & planes[:, None, None]
        hu[ndimage.map_coordinates(measured.astype(np.float32), source, order=1, mode="nearest") < 0.99] = -2000
        places = wanted = self.indices(self.pair.moving_points)
        for _ in range(200):
            moved = [ndimage.map_coordinates(part, places, order=1, mode="nearest") for part in pull]
            places = places + 0.3 * (wanted - places - moved)
        return hu, (places.T * self.spacing + self.origin)[:, ::-1]

    def result(self, hu, region, points=None):
        points = self.pair.moving_points if points is None else points
        near = np.ones(len(points), dtype=bool)
        if region.any():
            gaps = ndimage.distance_transform_edt(~region, self.spacing)
            near = ndimage.map_coordinates(gaps, self.indices(points), order=1, mode="nearest") < NEAR
        image = with_array(np.round(hu).astype(np.int16), self.image)
        return Pair(self.pair.fixed, image, self.pair.fixed_points[near], points[near]), region


def pneumonia(pair, random):
    """Airless lung of an irregular shape, about 75 mm across."""
    scan = _Scan(pair)
    share = scan.lung_blob(random, 38)
    return scan.result(scan.blended(share, 20, random), (share > 0.5) & scan.lungs)


def ground_glass(pair, random):
    """A haze of about 350 HU, in which the vessels still show."""
    scan = _Scan(pair)
    share = scan.lung_blob(random, 42)
    return scan.result(scan.hu + 0.42 * share * (20 - scan.hu), (share > 0.5) & scan.lungs)


def effusion(pair, random):
    """A layer of fluid, 25 to 35 mm deep, drowns the back of one lung and moves nothing."""
    scan = _Scan(pair)
    lung = scan.one_lung(random)
    back = np.percentile(np.broadcast_to(scan.y, lung.shape)[lung], 99.5)
    level = back - random.uniform(25, 35) + 2 * scan.noise(random, 50)
    share = np.clip(0.5 + (scan.y - level) / 4, 0, 1) * ndimage.binary_dilation(lung) * (scan.hu < 0)
    return scan.result(scan.blended(share, 10, random), (share > 0.5) & lung)


def pressing_effusion(pair, random):
    """The same fluid, up to 20 mm deep, lifts the lung off the ribs and squeezes it."""
    scan = _Scan(pair)
    lung = ndimage.binary_closing(scan.one_lung(random), iterations=3)
    thickness = ndimage.gaussian_filter(lung.sum(axis=1) * scan.spacing[1], 6 / scan.spacing[::2])[:, None]
    before_wall = np.cumsum(lung[:, ::-1], axis=1)[:, ::-1] * scan.spacing[1]
    depth = np.minimum(0.2 * thickness, 20)
    lift = depth * np.minimum(before_wall / (depth + 1e-3), (thickness - before_wall) / (thickness - depth + 1e-3))
    pull = np.zeros((3, *lung.shape), np.float32)
    pull[1] = ndimage.gaussian_filter(lung * np.maximum(lift, 0), 2 / scan.spacing)
    hu, points = scan.pushed(pull)
    share = ndimage.binary_dilation(lung) * np.clip(0.5 + (depth - before_wall) / 3, 0, 1) * (scan.hu < 0)
    return scan.result(hu + share * (random.normal(10, 15, hu.shape) - hu), (share > 0.5) & lung, points)


def new_tumour(pair, random):
    """A lumpy mass, about 40 mm across."""
    scan = _Scan(pair)
    share = scan.lung_blob(random, 20)
    return scan.result(scan.blended(share, 35, random), (share > 0.5) & scan.lungs)


def drowned_base(pair, random):
    """The lowest 45 mm of one lung are airless, which looks much like a raised diaphragm."""
    scan = _Scan(pair)
    lung = scan.one_lung(random)
    level = np.percentile(np.broadcast_to(scan.z, lung.shape)[lung], 3) + 45 + 5 * scan.noise(random, 40)
    share = np.clip(0.5 + (level - scan.z) / 4, 0, 1) * ndimage.binary_dilation(lung) * (scan.hu < 0)
    return scan.result(scan.blended(share, 30, random), (share > 0.5) & lung)


def air_pocket(pair, random):
    """Lung has given way to air, as after a resection or in a pneumothorax."""
    scan = _Scan(pair)
    share = scan.blob(random, 30) * ndimage.binary_erosion(scan.lungs)
    return scan.result(scan.blended(share, -995, random), share > 0.5)


def bowel_gas(pair, random):
    """Gas, 40 mm across, under the lungs."""
    scan = _Scan(pair)
    depth = ndimage.distance_transform_edt(np.pad(scan.hu > -200, 1), scan.spacing)[1:-1, 1:-1, 1:-1]
    below = depth * (scan.z < np.percentile(pair.moving_points[:, 2], 15))
    centre = (np.array(np.unravel_index(below.argmax(), below.shape)) * scan.spacing + scan.origin)[::-1]
    share = scan.blob(random, 20, centre) * (scan.hu > -200)
    changed, region = scan.result(scan.blended(share, -950, random), share > 0.5)
    return Pair(pair.fixed, changed.moving, pair.fixed_points, pair.moving_points), region


def metal(pair, random):
    """A pacemaker in the front of the chest, with streaks through its slices."""
    scan = _Scan(pair)
    x, _, z = pair.moving_points[random.integers(len(pair.moving_points))]
    layer, _, column = scan.indices([x, 0, z]).round().astype(int)
    y = scan.origin[1] + scan.spacing[1] * np.argmax(scan.hu[layer, :, column] > -200) + 12
    share = np.clip(0.5 + (16 - scan.distance((x, y, z), (1, 0.45, 1))) / 3, 0, 1)
    rays = ndimage.gaussian_filter1d(random.normal(size=90), 1, mode="wrap")
    angles = np.arctan2(scan.y - y, scan.x - x) % np.pi
    streaks = np.interp(angles, np.linspace(0, np.pi, 90), rays / rays.std())
    streaks = (
        streaks * 250 * np.exp(-np.hypot(scan.x - x, scan.y - y) / 70) * np.clip((18 - np.abs(scan.z - z)) / 4, 0, 1)
    )
    hu = np.where(scan.hu > -1500, np.maximum(scan.blended(share, 3000, random) + streaks, -1000), scan.hu)
    changed, _ = scan.result(hu, np.zeros(hu.shape, dtype=bool))
    return changed, share > 0.5


def implant(pair, random):
    """A breast implant adds a dome of 25 mm to the skin."""
    scan = _Scan(pair)
    x, _, z = pair.moving_points[random.integers(len(pair.moving_points))]
    skin = scan.origin[1] + scan.spacing[1] * np.argmax(scan.hu > -300, axis=1)[:, None]
    height = 25 * (1 - ((scan.x - x) ** 2 + (scan.z - z) ** 2) / 50**2)
    share = np.clip(0.5 + (scan.y - skin + height) / 3, 0, 1) * (scan.y <= skin) * (height > 0) * (scan.hu > -1500)
    changed, _ = scan.result(scan.blended(share, 60, random), np.zeros(share.shape, dtype=bool))
    return changed, share > 0.5


def other_couch(pair, random):
    """A board against the back, and a blanket over the front."""
    scan = _Scan(pair)
    body = np.array([ndimage.binary_fill_holes(plane) for plane in ndimage.binary_opening(scan.hu > -400)])
    gap = ndimage.distance_transform_edt(~body, scan.spacing)
    back = np.percentile(np.broadcast_to(scan.y, body.shape)[body], 99.9)
    board = np.clip(2.5 - np.abs(scan.y - back - 4), 0, 1)
    blanket = 0.4 * np.clip(2.5 - np.abs(gap - 7 - 2 * scan.noise(random, 30)), 0, 1) * (scan.y < back - 80)
    share = np.maximum(board, blanket) * (gap > 0) * (scan.hu > -1500)
    return scan.result(scan.blended(share, 100, random), np.zeros(body.shape, dtype=bool))


def slouch(pair, random):
    """The back bends and twists by about 8 mm. The landmarks are on the spine, which the breath hardly moves."""
    scan = _Scan(pair)
    still = sitk.GetArrayFromImage(sitk.Resample(pair.fixed, pair.moving))
    middle = pair.moving_points.mean(axis=0)
    bone = (np.minimum(still, scan.hu) > 150) & (np.abs(scan.x - middle[0]) < 35) & (scan.y > middle[1] + 15)
    bone &= (scan.z > pair.moving_points[:, 2].min()) & (scan.z < pair.moving_points[:, 2].max())
    points = (random.permutation(np.argwhere(bone))[:200] * scan.spacing + scan.origin)[:, ::-1]
    scan.pair = Pair(pair.fixed, pair.moving, points, points)
    x, y, z = np.broadcast_arrays(scan.x - middle[0], scan.y - middle[1], scan.z - middle[2])
    a, b, c = random.uniform(0, 2 * np.pi, 3)
    twist = 0.06 * np.sin(z / 70 + c)
    pull = np.stack([7 * np.sin(y / 50 + b), 6 * np.sin(z / 55 + a) + twist * x, 6 * np.sin(z / 60 + b) - twist * y])
    hu, points = scan.pushed(pull)
    return scan.result(hu, np.zeros(hu.shape, dtype=bool), points)


def turned(pair, random, degrees=25):
    """The patient lies at an angle, within the same voxels."""
    scan = _Scan(pair)
    axis = random.normal(size=3) * (0.5, 0.5, 1)
    turn = Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis))
    motion = sitk.AffineTransform(turn.inv().as_matrix().ravel(), (0, 0, 0), pair.moving_points.mean(axis=0))
    planes = np.flatnonzero(np.ptp(scan.hu, axis=(1, 2)))
    measured = pair.moving[:, :, int(planes[0]) : int(planes[-1]) + 1]
    image = sitk.Resample(measured, pair.moving, motion, sitk.sitkBSpline, -2000, sitk.sitkFloat32)
    points = turn.apply(pair.moving_points - motion.GetCenter()) + motion.GetCenter()
    return scan.result(sitk.GetArrayFromImage(image), np.zeros(scan.hu.shape, dtype=bool), points)


def cone_beam(pair, random, unit=1.0, air=-1000.0):
    """A cylinder 260 mm wide and 170 mm long, with veiling glare, a lopsided shading, rings and noise.

    Water reads about `air` + 1000 `unit`.
    """
    scan = _Scan(pair)
    points = pair.moving_points
    centre = 0.5 * (points.mean(axis=0) + points[random.integers(len(points))])
    radius = np.hypot(scan.x - centre[0], scan.y - centre[1])
    density = ndimage.gaussian_filter(np.maximum(scan.hu + 1000, 0), 1.2 / scan.spacing)
    glare = ndimage.gaussian_filter(density, 40 / scan.spacing)
    gain = 0.8 + 0.3 * (radius / 130) ** 2 + 0.05 * scan.noise(random, 120)
    rings = 15 * np.interp(radius, np.arange(0, 400, 3), random.normal(size=134))
    seen = (0.75 * density + 0.25 * glare + 40) * gain + rings + random.normal(0, 30, density.shape)
    inside = (radius < 130) & (np.abs(scan.z - centre[2]) < 85) & (np.ptp(scan.hu, axis=(1, 2), keepdims=True) > 0)
    kept = (np.hypot(*(points - centre)[:, :2].T) < 120) & (np.abs(points - centre)[:, 2] < 75)
    image = with_array((air + unit * np.where(inside, seen, 0)).astype(np.float32), scan.image)
    return Pair(pair.fixed, image, pair.fixed_points[kept], points[kept]), np.zeros(inside.shape, dtype=bool)


CHANGES = {
    change.__name__: change
    for change in (
        *(pneumonia, ground_glass, effusion, pressing_effusion, new_tumour, drowned_base, air_pocket, bowel_gas),
        *(metal, implant, other_couch, slouch, turned, cone_beam),
    )
}


def changed(pair, name, seed=0):
    return CHANGES[name](pair, np.random.default_rng(seed))
