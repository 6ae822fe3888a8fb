"""The generated chest as SimpleITK images, and ways of storing them differently."""

import numpy as np
import SimpleITK as sitk
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from density_matching._files.itk import image_of

from .real_ct import Pair, with_array

# For tests that are not about the last tenth of a millimetre.
QUICK = {"iterations": (40, 40, 20, 5), "resolution": 5}


def pair_of(chest):
    images = image_of(chest.inhale), image_of(chest.exhale)
    return Pair(*images, chest.inhale_landmarks.points, chest.exhale_landmarks.points)


def stored_as(image, order, flips):
    """The same patient in the same place, with the array's axes permuted and flipped."""
    return sitk.Flip(sitk.PermuteAxes(image, list(order)), list(flips))


def moved(image, points, rotation_vector=(0, 0, 0), shift=(0, 0, 0)):
    """A scan and its landmarks after a rigid change of the header."""
    rotation = Rotation.from_rotvec(rotation_vector).as_matrix()
    copy = sitk.Image(image)
    copy.SetOrigin((rotation @ image.GetOrigin() + shift).tolist())
    copy.SetDirection((rotation @ np.reshape(image.GetDirection(), (3, 3))).ravel().tolist())
    return copy, points @ rotation.T + shift


def with_spacing(image, spacing):
    size = np.floor((np.array(image.GetSize()) - 1) * image.GetSpacing() / spacing).astype(int) + 1
    identity = sitk.Transform(3, sitk.sitkIdentity)
    return sitk.Resample(
        image, size.tolist(), identity, sitk.sitkBSpline, image.GetOrigin(), spacing, image.GetDirection()
    )


def with_seams(image, slices, gap=4.0):
    """As if badly sorted: from each of these slices on, `gap` mm of the patient is missing, or else shown twice."""
    values = sitk.GetArrayFromImage(image).astype(np.float32)
    layers = np.arange(len(values))
    shown = layers + gap / image.GetSpacing()[2] * (np.searchsorted(slices, layers, side="right") % 2)
    return with_array(CubicSpline(layers, values)(np.minimum(shown, layers[-1])).astype(np.float32), image)
