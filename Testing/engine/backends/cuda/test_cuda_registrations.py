"""Whole registrations through the shipped kernels, run on the processor."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from density_matching import Cancelled
from density_matching._api.result import contents_of
from density_matching._register.memory import CARD_BYTES_A_VOXEL
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.settings import LEVELS

pytestmark = pytest.mark.slow

# Of a whole small run. When these move, the test prints the new line; then renew the prediction in docs/gpu.md.
COUNTED = ("uploads", "uploaded", "downloads", "downloaded", "launches", "synchronisations")
TRAFFIC = {
    "refined": [81, 728184, 167, 67342, 2574, 168],
    "flow": [29, 725648, 17, 141846, 206, 18],
    "lddmm": [35, 713308, 31, 141774, 5541, 32],
}
WAITS_AN_ITERATION = {"refined": 7, "flow": 4, "lddmm": 6}


class Watch:
    """A progress callback that notes the card's traffic at each iteration."""

    def __init__(self, gpu):
        self._gpu, self._seen = gpu, []

    def __call__(self, report):
        if report.energy is not None:
            self._seen.append((report.iteration, self._gpu.traffic.copy()))

    def steps(self):
        """Of each iteration but a pass's first, which may send a filter that is then kept."""
        return [after - before for (_, before), (iteration, after) in itertools.pairwise(self._seen) if iteration > 1]

    def assert_only_numbers_crossed(self):
        crossed = [step["uploaded"] + step["downloaded"] for step in self.steps()]
        assert 0 < min(crossed) <= max(crossed) < 1000  # bytes


def assert_only_the_result_came_down(gpu, result):
    """All else is a few numbers: energies, counts, and the lungs' extent."""
    solution = contents_of(result)._registration.solution
    shading, midway = solution.shading, solution.midway
    arrays = (shading and shading.gain_and_offset.values, solution.displacement, midway and midway.coefficients)
    assert [size for size in gpu.downloads if size > 500] == [each.nbytes for each in arrays if each is not None]


def assert_same_registration(found, expected):
    assert found.record["backend"] == {"name": "cuda", "device": "Pretend GPU, 8.0 GB", "notes": []}
    for level, other in zip(found.record["levels"], expected.record["levels"], strict=True):
        np.testing.assert_allclose(level["energy"], other["energy"], rtol=1e-3)
    found, expected = contents_of(found), contents_of(expected)
    assert np.abs(expected.deformation.displacement).max() > 2
    np.testing.assert_allclose(found.deformation.displacement, expected.deformation.displacement, atol=0.01)  # mm
    assert np.abs(found.volume("warped").array - expected.volume("warped").array).mean() < 0.05  # HU


@pytest.mark.parametrize("method", LEVELS)
def test_a_method_gives_the_numpy_result_and_keeps_to_the_card(gpu, register, method):
    watch = Watch(gpu)
    result = register(method, progress=watch)
    assert gpu.memory.held == 0
    voxels = math.prod(contents_of(result)._registration.working_grid.shape)
    assert 0.5 < gpu.memory.peak / (voxels * CARD_BYTES_A_VOXEL[method]) < 1
    watch.assert_only_numbers_crossed()
    assert max(step["synchronisations"] for step in watch.steps()) <= WAITS_AN_ITERATION[method]
    assert_only_the_result_came_down(gpu, result)
    counted = [gpu.traffic[name] for name in COUNTED]
    assert counted == pytest.approx(TRAFFIC[method], rel=0.1), f'It is now "{method}": {counted},'

    assert_same_registration(result, register(method, backend="numpy"))
    assert gpu.memory.held == 0


@pytest.mark.parametrize("method", ["refined", "flow"])
def test_padding_masks_and_a_start_work_on_the_card(gpu, register, a_small_chest, method):
    chest = a_small_chest
    padded = chest.exhale.array.copy()
    padded[:, :, :8] = -3024
    keywords = {
        "moving": chest.exhale.with_array(padded),
        "fixed_mask": chest.body.with_array(chest.body.array.astype(np.uint8)),
        "incompressible_mask": chest.tumour.with_array(chest.tumour.array.astype(np.uint8)),
        "initial_transform": Deformation(0.3 * chest.deformation.displacement, chest.deformation.grid),
        "each": 1,
    }
    if method == "refined":
        keywords["rigid_mask"] = keywords["incompressible_mask"]
    found = register(method, **keywords)
    assert_only_the_result_came_down(gpu, found)
    assert_same_registration(found, register(method, backend="numpy", **keywords))


def test_an_oblique_scan_with_the_other_options_works_on_the_card(gpu, register, a_small_chest):
    grid, cosine, sine = a_small_chest.exhale.grid, np.cos(0.05), np.sin(0.05)
    axes = np.array(grid.axes) @ [[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]
    moving = replace(a_small_chest.exhale, grid=Grid.of(grid.shape, grid.spacing, grid.origin, axes))
    points = a_small_chest.inhale_landmarks.points[:3]
    keywords = {"moving": moving, "penalty": "constant", "density_action": False, "cone_beam": "moving"}
    keywords |= {"fixed_guide_points": points, "moving_guide_points": a_small_chest.deformation.map_points(points)}
    watch = Watch(gpu)
    found, expected = register(progress=watch, **keywords), register(backend="numpy", **keywords)
    assert_only_the_result_came_down(gpu, found)
    watch.assert_only_numbers_crossed()
    assert found.record["cone_beam"]["shading_hu"] == pytest.approx(expected.record["cone_beam"]["shading_hu"], abs=0.1)
    assert_same_registration(found, expected)


def test_a_correction_keeps_to_the_card(gpu, register, a_small_chest):
    points = a_small_chest.inhale_landmarks.points[:1]
    keywords = {"fixed_guide_points": points, "moving_guide_points": a_small_chest.deformation.map_points(points)}
    keywords |= {"start_from": register(backend="numpy", each=1), "each": 1}
    found = register(**keywords)
    assert_only_the_result_came_down(gpu, found)
    assert_same_registration(found, register(backend="numpy", **keywords))


@pytest.mark.parametrize("method", LEVELS)
def test_a_cancelled_run_gives_the_memory_back(gpu, register, method):
    def cancel(report):
        if report.energy is not None:
            assert gpu.memory.held > 0
            raise Cancelled

    with pytest.raises(Cancelled):
        register(method, progress=cancel)
    assert gpu.memory.held == 0
