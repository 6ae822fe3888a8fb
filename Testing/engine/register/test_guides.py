"""Masks, the user's own penalty, and the limit on memory."""

import re

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._files.itk import image_of
from density_matching._register import memory
from support.chests import QUICK, moved, pair_of, stored_as
from support.real_ct import tissue_of

array = sitk.GetArrayFromImage


@pytest.fixture(scope="module")
def chest(a_small_chest):
    return a_small_chest


@pytest.fixture(scope="module")
def left(chest):
    return chest.inhale.grid.points()[..., 0] > 0


def volume_change(result, region):
    return np.abs(array(result.jacobian())[region] - 1).mean()


@pytest.mark.parametrize("role", ["fixed", "moving"])
def test_a_mask_keeps_a_spoiled_region_out(chest, left, role):
    pair = pair_of(chest)
    scans = {"fixed": chest.inhale, "moving": chest.exhale}
    scans[role] = scans[role].with_array(np.where(left, np.roll(scans[role].array, 4, axis=0), scans[role].array))
    mask = stored_as(
        image_of(chest.inhale.with_array(~ndimage.binary_dilation(left, iterations=2))), (2, 0, 1), (True, False, True)
    )
    masked, plain = (dm.register(*scans.values(), **QUICK, **given) for given in ({f"{role}_mask": mask}, {}))
    on_left = pair.fixed_points[:, 0] > 0
    assert pair.errors(masked.transform)[~on_left].mean() < 2
    assert pair.errors(masked.transform)[on_left].mean() < 8 < 16 < pair.errors(plain.transform)[on_left].mean()


@pytest.mark.parametrize("method", ["refined", "flow"])
def test_a_constant_map_is_the_constant_penalty(chest, method):
    settings = {"method": method, "resolution": 6, "iterations": (5, 5, 2) if method == "flow" else (5, 5, 5, 2)}
    constant = chest.inhale.with_array(np.full(chest.inhale.grid.shape, 0.5))
    own = dm.register(chest.inhale, chest.exhale, penalty_map=constant, **settings)
    built_in = dm.register(chest.inhale, chest.exhale, penalty="constant", strength=0.5, **settings)
    np.testing.assert_allclose(array(own.displacement()), array(built_in.displacement()), atol=0.01)


@pytest.mark.parametrize("settings", [QUICK, {"method": "flow", "resolution": 6}], ids=["refined", "flow"])
def test_marked_lung_keeps_its_volume(chest, left, settings):
    marked = chest.inhale.with_array((chest.lungs.array > 0) & left)
    result = dm.register(chest.inhale, chest.exhale, incompressible_mask=marked, **settings)
    core = ndimage.binary_erosion(chest.lungs.array, iterations=2)
    assert volume_change(result, core & left) < 0.4 * volume_change(result, core & ~left)


def test_marks_tighten_and_release_the_penalty(a_chest):
    plain, marked, freed = (
        dm.register(a_chest.inhale, a_chest.exhale, **given)
        for given in ({}, {"incompressible_mask": a_chest.tumour}, {"free_mask": a_chest.body})
    )
    tumour, tissue = a_chest.tumour.array > 0, tissue_of(image_of(a_chest.inhale))
    assert volume_change(marked, tumour) < 0.7 * volume_change(plain, tumour)
    assert array(marked.jacobian())[tumour].mean() == pytest.approx(1, abs=0.01)
    lungs = ndimage.binary_erosion(a_chest.lungs.array, iterations=2) & ~ndimage.binary_dilation(tumour, iterations=6)
    truth = a_chest.deformation.jacobian(a_chest.inhale.grid).array
    plain_error, marked_error = (np.std((array(each.jacobian()) - truth)[lungs]) for each in (plain, marked))
    assert marked_error < 1.1 * plain_error
    assert volume_change(freed, tissue) > 1.25 * volume_change(plain, tissue)


def test_useless_masks_and_maps_are_named(chest):
    elsewhere, _ = moved(image_of(chest.lungs), np.zeros(3), shift=(0, 0, 900))
    for given, message in (
        ({"fixed_mask": image_of(chest.trapped_air)}, "the fixed mask is empty"),
        ({"moving_mask": elsewhere}, "the moving mask marks nothing within the patient"),
        ({"penalty_map": image_of(chest.inhale)}, "the penalty map has negative or NaN values"),
        ({"penalty_map": elsewhere}, "the penalty map does not overlap"),
        ({"fixed_landmarks": chest.inhale_landmarks}, "one scan only"),
    ):
        with pytest.raises(dm.InputError, match=message):
            dm.register(chest.inhale, chest.exhale, **QUICK, **given)


def test_too_little_memory_is_said_first_with_a_resolution_that_fits(chest, monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 30_000_000)
    reports = []
    with pytest.raises(dm.InputError, match=r"resolution of 1 mm needs .* GB of memory and 0.03 GB is free") as refusal:
        dm.register(chest.inhale, chest.exhale, resolution=1, progress=reports.append)
    assert not any("Resampling" in report.stage for report in reports)
    fitting = float(re.search(r"([\d.]+) mm would fit", str(refusal.value))[1])
    assert dm.register(chest.inhale, chest.exhale, **QUICK | {"resolution": fitting}).measures["folded_voxels"] == 0


def test_absurd_resolutions_are_refused_at_once(chest):
    with pytest.raises(dm.InputError, match="would fit"):
        dm.register(chest.inhale, chest.exhale, resolution=0.001)
    with pytest.raises(dm.InputError, match="fewer than 4 voxels"):
        dm.register(chest.inhale, chest.exhale, resolution=100)


def test_this_machine_says_how_much_memory_is_free():
    assert 1e8 < memory.free_memory() < 1e14
