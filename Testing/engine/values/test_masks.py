import numpy as np
import pytest
from scipy import ndimage

from density_matching._values.masks import grown, large_parts, shrunk

SHAPES = [(9, 14, 21), (1, 7, 2), (2, 1, 9), (5, 3, 1), (1, 1, 1)]


def masks_of(shape):
    """From empty through tangled to full, and not contiguous."""
    noise = np.random.default_rng(0).random(shape[::-1]).T
    return [noise < share for share in (0, 0.03, 0.3, 0.4, 0.97, 1)]


@pytest.mark.parametrize("shape", SHAPES)
def test_growing_and_shrinking_are_scipys(shape):
    for mask in masks_of(shape):
        np.testing.assert_array_equal(grown(mask), ndimage.maximum_filter(mask, 3))
        np.testing.assert_array_equal(shrunk(mask), ndimage.minimum_filter(mask, 3))


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0, 0.02, 0.5])
def test_the_large_parts_are_those_that_scipy_labels(shape, share):
    for mask in masks_of(shape):
        labels, _ = ndimage.label(mask)
        sizes = np.bincount(labels[mask], minlength=1)
        np.testing.assert_array_equal(large_parts(mask, share), (sizes > share * sizes.max())[labels])
