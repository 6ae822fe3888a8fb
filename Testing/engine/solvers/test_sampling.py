import numpy as np
import pytest

from density_matching._solvers.pyramid import Stage
from density_matching._solvers.sampling import lung_voxels


@pytest.mark.parametrize("width", [40, 22], ids=["whole", "cut through the lung"])
def test_lung_is_what_is_light_within_the_skin(backend, width):
    density = np.zeros((6, 30, 40), dtype=np.float32)
    density[:, 3:27, 5:35] = 0.4  # the skin's partial voxels
    density[:, 4:26, 6:34] = 1
    density[:, 10:20, 12:28] = 0.2
    density[:, 13:16, 14:17] = 0  # a bulla
    expected = np.zeros(density.shape, dtype=bool)
    expected[:, 10:20, 12 : min(28, width - 3)] = True

    stage = Stage(None, backend.to_device(density[..., :width]), 4, 0)
    np.testing.assert_array_equal(backend.to_host(lung_voxels(stage, backend)), expected[..., :width])
