"""A back end's masks against SciPy's."""

import numpy as np
from scipy import ndimage

CUBE = np.ones((3, 3, 3))


def assert_same_masks(backend):
    """Around a share of 0.3 the parts wind furthest."""
    masks, random = backend.masks, np.random.default_rng(0)

    def same(found, expected):
        np.testing.assert_array_equal(backend.to_host(found), expected, strict=True)

    for shape in ((13, 11, 37), (1, 2, 5), (6, 1, 1)):
        for share in (0, 0.1, 0.32, 0.95, 1):
            given = random.random(shape) < share
            mask, odd = backend.to_device(given), tuple(2 * length - length % 2 for length in shape)
            same(masks.grown(mask), ndimage.binary_dilation(given, CUBE))
            same(masks.shrunk(mask), ndimage.binary_erosion(given, CUBE, border_value=1))
            same(masks.doubled(mask, odd), given[*np.indices(odd) // 2])
            for structure in (CUBE, None):
                parts, count = masks.parts(mask, by_corners=structure is not None)
                expected, expected_count = ndimage.label(given, structure)
                same(parts, expected)
                assert count == expected_count
            same(masks.highest_around(parts), ndimage.maximum_filter(expected, 3))
            sizes = np.bincount(expected[given], minlength=1)
            same(masks.large_parts(mask, 0.2), (sizes > 0.2 * sizes.max())[expected])
