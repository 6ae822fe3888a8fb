"""Where the search is easily misled or blind, and what the check then says."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from density_matching import Settings
from density_matching._commission.cases import seen_through
from density_matching._phantom import breathing_chest
from density_matching._qa.automatic import find_matches
from density_matching._qa.automatic.lattices import NUMPY
from density_matching._qa.automatic.patterns import Pattern
from density_matching._qa.automatic.probes import Probes
from density_matching._qa.quick import check_quickly
from density_matching._qa.regions import _heart, _mediastinum
from density_matching._register.anatomy import Anatomy
from density_matching._register.cone_beam import calibrate_pair
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.planted_faults import with_push

LEFT_BASE, RIGHT_APEX = (75, 25, -40), (-68, 0, 55)


@pytest.fixture(scope="module")
def chest():
    return breathing_chest(4.0)


def searched(fixed, moving):
    """The matches, and a function that gives the quick check of a field."""
    scans = calibrate_pair(fixed, moving, Settings())[:2]
    anatomies = tuple(map(Anatomy, scans))
    matches = find_matches(scans, anatomies, quick=True)
    return matches, lambda field: check_quickly(scans, anatomies[0], field, matches, None).record


def test_the_search_starts_from_the_whole_of_a_large_turn(chest):
    turn = Rotation.from_rotvec(np.radians(28) * np.array([0.48, 0.36, 0.8]))
    known = seen_through(chest.inhale, chest.inhale.grid, lambda points: points @ turn.as_matrix().T)
    found = Rotation.from_matrix(searched(known.fixed, known.moving)[0].rigid.rotation)
    assert np.degrees((found * turn.inv()).magnitude()) < 4


def test_the_verdict_names_a_part_of_a_lung_that_it_could_not_check(chest):
    grid = chest.inhale.grid
    blank = (np.linalg.norm(grid.points() - LEFT_BASE, axis=-1) < 42) & (chest.lungs.array > 0)
    noise = np.random.default_rng(0).normal(-840, 12, grid.shape)
    _, check = searched(chest.inhale.with_array(np.where(blank, noise, chest.inhale.array)), chest.exhale)
    record = check(chest.deformation)
    spot = next(row["blind_spot"] for row in record["automatic"]["regions"] if row["region"] == "Left lung")
    assert np.linalg.norm(np.subtract(spot["position_lps_mm"], LEFT_BASE)) < 25
    assert 0.5 < spot["volume_ml"] / (blank.sum() * grid.voxel_volume / 1000) < 2  # the rim beside it has few vessels
    assert "ml of the base of the left lung" in record["verdict"]["sentence"].partition("could not be checked")[2]
    assert not record["verdict"]["outside_tolerance"]


def test_a_broad_fault_comes_before_a_narrow_one_that_peaks_higher(chest):
    _, check = searched(chest.inhale, chest.exhale)
    wrong = with_push(with_push(chest.deformation, (70, 10, 0), (9, 0, 0), 30), RIGHT_APEX, (0, 16, 0), 11)
    assert np.linalg.norm(np.subtract(check(wrong)["places"][0]["position_lps_mm"], (70, 10, 0))) < 20


@pytest.mark.slow
def test_the_quick_form_fails_a_slide_where_the_lungs_stick_to_the_wall():
    deep = breathing_chest(2.5, depth=2.0)
    lungs, true = deep.lungs.array > 0, deep.deformation.displacement
    core = ndimage.binary_erosion(lungs, iterations=6).astype(np.float32)
    carried = ndimage.gaussian_filter(true[..., 2] * core, 4) / (ndimage.gaussian_filter(core, 4) + 1e-9)
    sliding = true.copy()
    sliding[..., 2] = np.where(lungs & (core == 0), carried, true[..., 2])
    _, check = searched(deep.inhale, deep.exhale)
    assert not check(deep.deformation)["verdict"]["outside_tolerance"]
    sentence = check(Deformation(sliding, deep.deformation.grid))["verdict"]["sentence"]
    assert sentence.startswith("The map cannot be relied on")
    assert "the left lung" in sentence.partition(";")[0]


@pytest.mark.parametrize(("thickness", "trust"), [(4, 1), (2, 1), (16, 0)])
def test_a_course_that_takes_a_thin_recess_into_thick_lung_is_not_trusted(thickness, trust):
    grid = Grid.of(40, 2.0, 0)
    values = np.random.default_rng(0).normal(size=grid.shape).astype(np.float32)
    depth = np.broadcast_to(np.abs(np.arange(40) - 19.5), grid.shape)
    fixed, moving = (Pattern.of(values, depth < each / 2, grid, NUMPY) for each in (4, thickness))
    still = Deformation(np.zeros((*grid.shape, 3), np.float32), grid)
    probes = Probes.of(fixed, moving, still, None, lambda starts, ends: np.ones(len(starts), bool), 1.0)
    assert Volume(probes.trust, probes.grid).sample([grid.centre])[0] == pytest.approx(trust)


def test_a_heart_that_reaches_the_ribs_is_not_taken_for_bone():
    right, left = np.zeros((2, 10, 30, 30), dtype=bool)
    right[2:, 2:28, 2:10] = left[6:, 2:28, 20:28] = left[2:6, 18:28, 20:28] = True
    valve, spine, below_the_lungs = (4, 8, 15), (4, 24, 15), (0, 8, 15)
    assert not _mediastinum(right, left)[valve]
    assert [_heart(right, left)[each] for each in (valve, spine, below_the_lungs)] == [True, False, False]
