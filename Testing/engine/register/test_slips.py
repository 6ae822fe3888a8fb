"""Mistakes that would otherwise give a wrong result without a word."""

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._files.landmarks import write_landmarks
from density_matching._files.volumes import read_volume
from density_matching._register.alignment import mirror_warnings
from density_matching._register.anatomy import body_mask, lung_mask
from density_matching._register.intensity import calibrate
from support import real_ct
from support.chests import QUICK


def scan_of(volume):
    return calibrate(volume, dm.Settings())


@pytest.mark.parametrize("name", real_ct.PAIRS)
def test_a_mirrored_scan_is_named_and_a_true_one_is_not(data_set, name):
    fixed, moving = (read_volume(data_set(name) / each) for each in real_ct.PAIRS[name])
    assert mirror_warnings(scan_of(fixed), scan_of(moving)) == []
    for axis, direction in enumerate(("head to foot", "front to back", "left to right")):
        (warning,) = mirror_warnings(scan_of(fixed), scan_of(moving.with_array(np.flip(moving.array, axis))))
        assert direction in warning


def test_the_result_and_its_check_both_warn_of_a_mirror_image(a_small_chest):
    upside_down = a_small_chest.exhale.with_array(a_small_chest.exhale.array[::-1])
    result = dm.register(a_small_chest.inhale, upside_down, **QUICK)
    for warnings in (result.warnings, dm.qa(result).warnings):
        assert any("mirrored from head to foot" in warning for warning in warnings)


@pytest.mark.slow
def test_a_small_crop_stays_where_its_header_puts_it(data_set):
    pair = real_ct.read_pair(data_set("creatis-p5-2mm"))
    crop = pair.fixed[100:130, 60:90, 60:90]
    centre = [crop.TransformIndexToPhysicalPoint((15, 15, 15))]
    alone, in_whole = (real_ct.mapped(dm.register(each, pair.moving).transform, centre) for each in (crop, pair.fixed))
    assert np.linalg.norm(alone - in_whole) < 2


@pytest.mark.parametrize("noise", [25, 40])
def test_noisy_air_is_not_taken_for_lung(a_chest, noise):
    grain = np.random.default_rng(0).normal(0, noise, a_chest.inhale.grid.shape)
    found = lung_mask(scan_of(a_chest.inhale.with_array(a_chest.inhale.array + grain)))
    assert np.count_nonzero(found.array) == pytest.approx(np.count_nonzero(a_chest.lungs.array), rel=0.06)


def test_a_scan_blanked_outside_the_lungs_has_them_for_its_body(a_chest):
    lungs = a_chest.lungs.array > 0
    body = body_mask(scan_of(a_chest.inhale.with_array(np.where(lungs, a_chest.inhale.array, -1000))))
    assert body.array[lungs].mean() > 0.95


def test_real_air_stored_at_0_is_not_read_as_24(data_set):
    volume = read_volume(data_set("creatis-p5-2mm") / "T00.nii.gz")
    assert [scan_of(volume.with_array(volume.array + offset)).calibration.air for offset in (1000, 1024)] == [0, 24]


def test_a_scan_clipped_to_a_window_is_named(a_small_chest):
    clipped = a_small_chest.inhale.with_array(np.clip(a_small_chest.inhale.array, -160, 240))
    assert "nothing below -160 HU" in scan_of(clipped).notes[0]


def test_a_mirroring_start_and_a_scan_for_a_mask_are_refused(a_small_chest):
    scans = a_small_chest.inhale, a_small_chest.exhale
    with pytest.raises(dm.InputError, match="mirrors the patient"):
        dm.register(*scans, initial_transform=sitk.ScaleTransform(3, (-1, 1, 1)))
    for values in (scans[1].array, scans[1].array + 1100):
        with pytest.raises(dm.InputError, match="looks like a scan, not a mask"):
            dm.register(*scans, fixed_mask=scans[1].with_array(values), **QUICK)


def test_swapped_landmarks_and_a_scan_for_a_dose(a_small_chest, tmp_path):
    chest, first, second = a_small_chest, tmp_path / "first.csv", tmp_path / "second.csv"
    write_landmarks(chest.exhale_landmarks, first)
    write_landmarks(chest.inhale_landmarks, second)
    result = dm.register(chest.inhale, chest.exhale, fixed_landmarks=first, moving_landmarks=second, **QUICK)
    assert any("not swapped" in warning for warning in result.warnings)
    with pytest.raises(dm.InputError, match=r"first\.csv holds the landmarks of the fixed scan"):
        dm.apply(result, first, to="fixed")
    with pytest.raises(dm.InputError, match="so it is no dose"):
        dm.apply(result, chest.exhale, to="fixed", kind="dose")
