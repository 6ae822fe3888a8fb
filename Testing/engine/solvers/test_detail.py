import numpy as np

from density_matching._solvers.refined.detail import detail_of
from support.kernel_cases import SHAPE, smooth_noise

INNER = (slice(8, -8),) * 3


def detail(volume, scan_voxel, backend):
    return backend.to_host(detail_of(backend.to_device(volume.astype(np.float32)), scan_voxel, backend))


def test_brightness_and_strong_contrast_do_not_change_the_detail(backend):
    texture = smooth_noise(1, SHAPE)
    np.testing.assert_allclose(
        detail(2 * texture + 3, (1, 1, 1), backend), detail(texture, (1, 1, 1), backend), atol=0.02
    )


def test_ripples_finer_than_the_slices_are_no_detail(backend):
    across, _, within = 0.1 * (-1.0) ** np.indices((30, 30, 30))
    assert np.abs(detail(across, (1, 1, 1), backend)[INNER]).min() > 0.9
    assert np.abs(detail(across, (2, 1, 1), backend)[INNER]).max() < 0.2
    assert np.abs(detail(within, (2, 1, 1), backend)[INNER]).min() > 0.9
