"""Real CT under fields that are known exactly. The original is the moving scan, so the truth lies on the fixed grid."""

from typing import NamedTuple

import numpy as np
import SimpleITK as sitk
from scipy import fft, ndimage

from .real_ct import field_on, jacobian_on, lungs_of, pulled_back, with_array

NOISE = 25  # HU, drawn afresh for each scan
MARGIN = 10  # voxels around the lung


class Known(NamedTuple):
    fixed: sitk.Image
    moving: sitk.Image
    truth: sitk.Transform
    lungs: np.ndarray  # of the fixed scan

    def log_jacobian_fit(self, jacobian):
        """Correlation with the true log J and the slope against it, in the lung two voxels clear of its edge."""
        core = ndimage.binary_erosion(self.lungs, iterations=2)
        true, found = (np.log(np.maximum(each[core], 0.01)) for each in (jacobian_on(self.truth, self.fixed), jacobian))
        return np.corrcoef(true, found)[0, 1], np.polyfit(true, found, 1)[0]

    def pleural_errors(self, transform):
        """The mean in mm within 10 mm of the pleura: on the lung's side, and on the other."""
        return tuple(side.mean() for side in self._near_pleura(transform))

    def pleural_error(self, transform):
        return np.concatenate(self._near_pleura(transform)).mean()

    def _near_pleura(self, transform):
        true, found = (sitk.GetArrayFromImage(field_on(each, self.fixed)) for each in (self.truth, transform))
        errors, spacing = np.linalg.norm(true - found, axis=-1), self.fixed.GetSpacing()[::-1]
        depths = (ndimage.distance_transform_edt(side, spacing) for side in (self.lungs, ~self.lungs))
        return [errors[(depth > 0) & (depth <= 10)] for depth in depths]


def _scanned(image, field, random, slice_mm=None):
    """`field` is (3, ...), in millimetres along the array's axes."""
    image = sitk.Clamp(image, sitk.sitkFloat32, -1000, 3000)
    truth = sitk.DisplacementFieldTransform(with_array(np.moveaxis(field[::-1], 0, -1).astype(float), image))
    scans = [sitk.Cast(pulled_back(image, truth), sitk.sitkFloat32), image]
    if slice_mm:
        scans = [sitk.BinShrink(scan, (1, 1, round(slice_mm / image.GetSpacing()[2]))) for scan in scans]
    grains = random.normal(0, NOISE, (2, *scans[0].GetSize()[::-1])).astype(np.float32)
    fixed, moving = (scan + with_array(grain, scan) for scan, grain in zip(scans, grains, strict=True))
    return Known(fixed, moving, truth, lungs_of(scans[0]))


def patchy(image, seed=0, slice_mm=None):
    """The lungs shrink by a tenth, in patches 30 mm across at half height whose log J has an SD of 0.08."""
    random, spacing, lungs = np.random.default_rng(seed), np.array(image.GetSpacing()[::-1]), lungs_of(image)
    patches = ndimage.gaussian_filter(random.normal(size=lungs.shape), 30 / 2.355 / np.sqrt(2) / spacing)
    patches = 0.08 * (patches - patches[lungs].mean()) / patches[lungs].std()
    swelling = ndimage.gaussian_filter(lungs * 1.0, 2 / spacing) * (patches - 0.1)
    waves = np.ix_(*(np.pi * np.arange(count) / count / size for count, size in zip(lungs.shape, spacing, strict=True)))
    potential = fft.idctn(-fft.dctn(swelling - swelling.mean()) / (sum(wave**2 for wave in waves) + 1e-9))
    field = np.array(np.gradient(potential, *spacing))
    return _scanned(image, field, random, slice_mm)


def sliding(image, seed=0):
    """All within the rib cage slides along it, by 15 mm at the diaphragm. The wall stands still."""
    spacing, lungs = np.array(image.GetSpacing()[::-1]), lungs_of(image)
    between = np.logical_or.accumulate(lungs, 2) & np.logical_or.accumulate(lungs[..., ::-1], 2)[..., ::-1]
    cage = np.logical_or.accumulate(between[::-1])[::-1]
    inward = ndimage.distance_transform_edt(cage, spacing) - ndimage.distance_transform_edt(~cage, spacing)
    inward = ndimage.gaussian_filter(inward, 4 / spacing)
    layers = np.nonzero(lungs)[0]
    descent = (layers.max() - np.arange(len(lungs))) / (layers.max() - np.percentile(layers, 15))
    rise = 15 * np.clip(descent, 0, 1)[:, None, None]
    straight = np.array([rise * np.ones(lungs.shape), *np.zeros((2, *lungs.shape))])
    field, voxels, normal = straight.copy(), np.indices(lungs.shape), np.array(np.gradient(inward, *spacing))
    for _ in range(6):  # back to the depth at which it started, so that no gap opens at the wall
        landed = ndimage.map_coordinates(inward, voxels + field / spacing[:, None, None, None], order=1, mode="nearest")
        field += 0.7 * normal * (inward - landed)
    field = straight + (field - straight) * np.exp(-((np.maximum(inward, 0) / 20) ** 2))
    return _scanned(image, field * np.clip(inward / spacing.min() + 1.5, 0, 1), np.random.default_rng(seed))


def right_half(known):
    lungs = with_array(known.lungs.astype("uint8"), known.fixed)
    shape = sitk.LabelShapeStatisticsImageFilter()
    shape.Execute(lungs)
    x, y, z, width, depth, height = shape.GetBoundingBox(1)
    ends = ((x, x + width // 2 - MARGIN), (y, y + depth), (z, z + height))
    box = tuple(slice(max(low - MARGIN, 0), high + MARGIN) for low, high in ends)
    return known._replace(fixed=known.fixed[box], moving=known.moving[box], lungs=known.lungs[box[::-1]])
