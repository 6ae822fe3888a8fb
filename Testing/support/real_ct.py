"""The landmark sets of real CT, and scoring that uses SimpleITK and SciPy alone."""

from dataclasses import dataclass

import numpy as np
import SimpleITK as sitk
from scipy import ndimage

# Folder: (fixed scan, moving scan). The landmarks are beside them, in <stem>_landmarks.csv.
PAIRS = {
    "creatis-p5-2mm": ("T00.nii.gz", "T50.nii.gz"),
    "elastix-lung-pair": ("baseline.mha", "followup.mha"),
    "popi-4d-dicom-lowres": ("T00", "T50"),
}


@dataclass(frozen=True)
class Pair:
    fixed: sitk.Image
    moving: sitk.Image
    fixed_points: np.ndarray
    moving_points: np.ndarray

    def swapped(self):
        return Pair(self.moving, self.fixed, self.moving_points, self.fixed_points)

    def errors(self, transform):
        return np.linalg.norm(mapped(transform, self.fixed_points) - self.moving_points, axis=1)


def mapped(transform, points):
    return np.array([transform.TransformPoint(point) for point in np.asarray(points).tolist()])


def read_scan(path):
    if not path.is_dir():
        return sitk.ReadImage(path)
    files = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(path))
    image = sitk.ReadImage(files)
    # SimpleITK 2.5 follows POPI's negative SpacingBetweenSlices, against the slices' own positions.
    image.SetDirection(np.eye(3).ravel().tolist())
    return image


def read_points(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def read_pair(folder, names=None):
    names = names or PAIRS[folder.name]
    points = [read_points(folder / f"{name.partition('.')[0]}_landmarks.csv") for name in names]
    return Pair(*(read_scan(folder / name) for name in names), *points)


def points_of(image, mask, count):
    """LPS points, spread evenly over the voxels of a mask."""
    voxels = np.argwhere(mask)[:, ::-1]
    return np.array(
        [image.TransformIndexToPhysicalPoint(each) for each in voxels[:: 1 + len(voxels) // count].tolist()]
    )


def dice(first, second):
    return 2 * np.sum((first > 0) & (second > 0)) / (np.sum(first > 0) + np.sum(second > 0))


def with_array(array, like):
    image = sitk.GetImageFromArray(array, isVector=array.ndim == 4)
    image.CopyInformation(like)
    return image


def field_on(transform, image):
    geometry = (image.GetSize(), image.GetOrigin(), image.GetSpacing(), image.GetDirection())
    return sitk.TransformToDisplacementField(transform, sitk.sitkVectorFloat64, *geometry)


def jacobian_on(transform, image):
    """ITK's filter ignores the direction matrix, so the vectors are turned onto the image's axes first."""
    vectors = sitk.GetArrayFromImage(field_on(transform, image)) @ np.reshape(image.GetDirection(), (3, 3))
    field = sitk.GetImageFromArray(vectors, isVector=True)
    field.SetSpacing(image.GetSpacing())
    return sitk.GetArrayFromImage(sitk.DisplacementFieldJacobianDeterminant(field))


def tissue_of(image):
    """Above −200 HU, eroded by 8 mm."""
    solid = np.pad(sitk.GetArrayViewFromImage(image) > -200, 1)
    return ndimage.distance_transform_edt(solid, image.GetSpacing()[::-1])[1:-1, 1:-1, 1:-1] > 8


def lungs_of(image):
    """The large light spaces that tissue surrounds in an axial slice, closed and with their holes filled."""
    hu = sitk.GetArrayViewFromImage(image)
    inside = np.array([ndimage.binary_fill_holes(plane > -400) for plane in hu]) & (hu <= -400)
    labels, _ = ndimage.label(ndimage.binary_opening(inside))
    sizes = np.bincount(labels[labels > 0])
    return ndimage.binary_fill_holes(ndimage.binary_closing((sizes > 0.2 * sizes.max())[labels], iterations=2))


def pulled_back(image, transform):
    """CT seen through a transform, with its lung density scaled by the Jacobian."""
    hu = sitk.GetArrayFromImage(sitk.Resample(image, image, transform, sitk.sitkBSpline, -1000, sitk.sitkFloat32))
    share_of_lung = np.clip((-200 - hu) / 200, 0, 1)
    scale = 1 + share_of_lung * (jacobian_on(transform, image) - 1)
    return with_array(np.round(np.maximum(hu + 1000, 0) * scale - 1000).astype(np.int16), image)


def unmapped(transform, points):
    """The points that a transform takes to `points`."""
    found = np.array(points)
    for _ in range(200):
        found += 0.5 * (points - mapped(transform, found))
    assert np.abs(mapped(transform, found) - points).max() < 1e-3
    return found


def deep_breath(pair, transform, factor=1.5):
    """The pair with its inhale scan breathed in further, by `factor` times the smoothed inhale-to-exhale motion."""
    smooth = ndimage.gaussian_filter(sitk.GetArrayFromImage(field_on(transform, pair.fixed)), (4, 4, 4, 0))
    further = sitk.DisplacementFieldTransform(with_array(factor * smooth, pair.fixed))
    return Pair(pulled_back(pair.fixed, further), pair.moving, unmapped(further, pair.fixed_points), pair.moving_points)
