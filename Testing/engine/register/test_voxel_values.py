"""Padding, offsets, metal and scans that break the method's premise."""

import re
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._files.volumes import read_volume
from density_matching._register.anatomy import body_mask, lung_mask
from density_matching._register.intensity import auto_threshold, calibrate
from density_matching._values.grid import Grid
from density_matching._values.settings import LEVELS
from density_matching._values.volume import Source, Volume
from support.chests import QUICK, pair_of
from support.real_ct import dice, mapped

array = sitk.GetArrayFromImage


@pytest.fixture(scope="module")
def chest(a_small_chest):
    return a_small_chest


def registered(chest, fixed=None, moving=None, **settings):
    """The chest with other voxels in either scan."""
    scans = [
        own if new is None else own.with_array(new) if isinstance(new, np.ndarray) else new
        for own, new in ((chest.inhale, fixed), (chest.exhale, moving))
    ]
    return dm.register(*scans, **QUICK | settings)


def gap(chest, first, second):
    ends = [mapped(result.transform, chest.inhale_landmarks.points) for result in (first, second)]
    return np.linalg.norm(ends[0] - ends[1], axis=1).mean()


def outside_circle(chest, centre_x):
    """A reconstruction circle that cuts through the chest wall."""
    points = chest.inhale.grid.points()
    return np.hypot(points[..., 0] - centre_x, points[..., 1]) > 138


def padded(chest, fixed_value, moving_value):
    return (
        np.where(outside_circle(chest, 6), np.float32(fixed_value), chest.inhale.array),
        np.where(outside_circle(chest, -6), np.float32(moving_value), chest.exhale.array),
    )


@pytest.fixture(scope="module")
def clean(chest):
    return registered(chest)


@pytest.fixture(scope="module")
def with_padding(chest):
    return registered(chest, *padded(chest, -2000, -2000))


def test_padding_stays_out_of_the_match(chest, clean, with_padding):
    errors = [pair_of(chest).errors(result.transform).mean() for result in (clean, with_padding)]
    assert errors[1] < errors[0] + 0.1
    # Noisy air cannot be told from anatomy, so it shows what the edge would do to the tissue.
    noisy_air = np.random.default_rng(0).normal(-1000, 12, chest.inhale.grid.shape)
    fooled = registered(chest, *padded(chest, noisy_air, noisy_air))
    usual, ours, pulled = (result.measures["tissue_volume_change"] for result in (clean, with_padding, fooled))
    assert ours - usual < 0.1 * (pulled - usual)
    assert array(with_padding.warped()).min() > -1100


@pytest.mark.parametrize(
    "values", [(-3024, -2048), (np.nan, -3024), (-2048, np.nan), (-np.inf, np.inf), (-1024, -1200), (0, 0)]
)
def test_any_padding_gives_the_same_result(chest, with_padding, values):
    result = registered(chest, *padded(chest, *values))
    assert gap(chest, result, with_padding) < 0.1
    assert result.measures["coverage"] == pytest.approx(with_padding.measures["coverage"], abs=0.003)
    assert np.isfinite(array(result.warped_density())).all()


def test_declared_padding_is_left_out_wherever_it_is(chest):
    hole = np.zeros(chest.inhale.grid.shape, dtype=bool)
    hole[5:12, 10:20, 20:30] = True
    values = np.where(hole, -1100, chest.inhale.array)
    values[30, 20, 15] = -1100
    declared = replace(chest.inhale, array=values, source=Source(padding_range=(-1100, -1100)))
    np.testing.assert_array_equal(calibrate(declared, dm.Settings()).valid, ~hole)


def test_two_kinds_of_padding_in_one_scan_are_both_found(chest):
    values = padded(chest, -1024, 0)[0]
    values[20:24, 15:20, 20:25] = np.nan
    valid = calibrate(chest.inhale.with_array(values), dm.Settings()).valid
    np.testing.assert_array_equal(valid, ~outside_circle(chest, 6) & np.isfinite(values))


@pytest.mark.parametrize("fill", [-1000, 0])
def test_constant_slices_are_cut_off(chest, fill):
    values = chest.inhale.array.copy()
    values[:3] = values[-5:] = fill
    assert calibrate(chest.inhale.with_array(values), dm.Settings()).box[0] == slice(3, len(values) - 5)


def test_a_drawn_object_in_constant_air_has_no_padding():
    boxes = [np.full((40, 40, 40), -1000, dtype=np.int16) for _ in range(2)]
    boxes[0][10:26, 12:28, 10:30] = boxes[1][13:29, 10:26, 11:31] = 0
    result = dm.register(*map(sitk.GetImageFromArray, boxes), resolution=1)
    assert result.transform.TransformPoint((20, 20, 18)) == pytest.approx((21, 18, 21), abs=0.1)


@pytest.mark.parametrize("air", [0, 24])
def test_air_stored_at_0_or_24(chest, clean, air):
    result = registered(chest, moving=np.maximum(chest.exhale.array + 1000 + air, 0).astype(np.uint16))
    assert gap(chest, result, clean) < 0.05
    assert f"the exhale scan is stored with air at {air}" in result.warnings[0]
    assert "make sure that it is CT" in result.warnings[0]
    difference = array(result.warped_density()) - array(clean.warped_density())
    assert np.median(difference) == pytest.approx(1000 + air, abs=1)


def test_metal_and_lung_below_air(chest, clean):
    scans = [chest.inhale.array.copy(), chest.exhale.array.copy()]
    for values in scans:
        values[35:37, 28:30, 26:28] = 30000
    scans[0][(chest.lungs.array > 0) & (np.random.default_rng(0).random(scans[0].shape) < 0.003)] = -1080
    result = registered(chest, *scans)
    assert gap(chest, result, clean) < 0.4
    assert result.measures["folded_voxels"] == 0
    assert array(result.warped()).max() > 15000


@pytest.mark.parametrize("kind", ["MR", "bright MR", "PET", "density"])
def test_what_is_not_ct_is_recognised(chest, kind):
    random, tissue = np.random.default_rng(0), np.maximum(chest.exhale.array + 1000.0, 0) / 1000
    shading = np.exp(3 * ndimage.gaussian_filter(random.normal(size=tissue.shape), 2) * 3)
    values = {
        "MR": 300 * tissue * shading,
        "bright MR": 1000 * tissue * shading,
        "PET": random.gamma(2, 1500 * tissue + 1) + 40000.0 * chest.tumour.array,
        "density": tissue,
    }[kind]
    with pytest.raises(dm.InputError, match=r"the exhale scan does not look like CT .* MR and PET"):
        registered(chest, moving=values)


def as_mr(hu, fat, muscle, bone, noise):
    values = np.select([hu < -400, hu < -30, hu < 200], [0, fat, muscle], bone)
    return np.abs(values + np.random.default_rng(0).normal(0, noise, hu.shape)).astype(np.float32)


MR = {
    "bright fat": (1500, 1000, 1000, 0),
    "bright fat and dark bone": (1500, 1000, 200, 60),
    "very bright fat": (2500, 1000, 200, 40),
    "fat where CT has muscle": (1000, 450, 150, 40),
    "suppressed fat": (300, 1000, 150, 50),
}


@pytest.mark.parametrize("kind", MR)
def test_mr_passes_neither_for_ct_with_an_offset_nor_for_cone_beam_ct(chest, kind):
    values = as_mr(chest.exhale.array, *MR[kind])
    values[outside_circle(chest, 0) & (chest.exhale.array < -900)] = 0  # as a cone-beam scan's corners are
    for settings in ({}, {"cone_beam": "moving"}):
        with pytest.raises(dm.InputError, match=r"the exhale scan does not look like CT .* MR and PET"):
            registered(chest, moving=values, **settings)


def test_ct_without_bone_is_read_with_air_at_0(chest):
    hu, noise = chest.exhale.array, np.random.default_rng(0).normal(0, 10, chest.exhale.grid.shape)
    of_water = {
        "with lungs": np.where(hu < -200, hu + 1000, 1000),
        "with cavities": ndimage.uniform_filter(np.where(hu < -400, 0.0, 1000.0), 2),
    }
    for name, values in of_water.items():
        scan = calibrate(chest.exhale.with_array(values + noise), dm.Settings())
        assert scan.calibration.air == 0, name
        assert "read as CT, though it shows a body with nothing as bright as bone" in scan.notes[0], name


@pytest.mark.slow
@pytest.mark.parametrize("path", ["popi-4d-dicom-lowres/T00", "tcia-4dlung-crops/patient117/frame08.nii.gz"])
def test_mr_of_much_fat_or_of_a_crop_without_skin_is_refused(data_set, path):
    name, _, file = path.partition("/")
    volume = replace(read_volume(data_set(name) / file), source=Source())
    for levels in MR.values():
        for in_grey_values in (False, True):
            with pytest.raises(dm.InputError, match=r"MR (and|or) PET"):
                calibrate(volume.with_array(as_mr(volume.array, *levels)), dm.Settings(), in_grey_values=in_grey_values)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["rider-follow-up/followup.nii.gz", "elastix-lung-pair/baseline.mha"])
def test_real_anatomy_tells_mr_from_ct_with_contrast_or_shading(data_set, path):
    name, file = path.split("/")
    volume = read_volume(next(data_set(name).rglob(file))).cropped((slice(None, None, 2),) * 3)
    hu = np.maximum(volume.array, -1000).astype(np.float32)
    for levels in MR.values():
        with pytest.raises(dm.InputError, match="does not look like CT"):
            calibrate(volume.with_array(as_mr(hu, *levels)), dm.Settings())
    radius = np.hypot(*np.ogrid[-1 : 1 : hu.shape[1] * 1j, -1 : 1 : hu.shape[2] * 1j])
    enhanced = hu + 1000 + 350 * ((hu > 30) & (hu < 80) & (radius < 0.3))
    assert calibrate(volume.with_array(enhanced), dm.Settings()).calibration.air in (0, 24)
    cupped = 0.7 * (hu + 1000) * (0.85 + 0.35 * radius**2)
    grey = calibrate(volume.with_array(cupped), dm.Settings(), in_grey_values=True)
    assert grey.calibration.span == pytest.approx(700, rel=0.2)


@pytest.mark.parametrize("intensity", ["hu", "squared"])
def test_a_header_that_says_pet_is_believed(chest, intensity):
    with pytest.raises(dm.InputError, match="scan is a PET image"):
        registered(chest, replace(chest.inhale, source=Source("scan", modality="PT")), intensity=intensity)


def contrast(chest):
    values = chest.exhale.array
    points = chest.exhale.grid.points()
    in_heart = np.linalg.norm((points - [16, -30, -36]) / [44, 36, 42], axis=-1) < 1
    in_vessels = np.clip((values + 800) / 800, 0, 1) * ndimage.binary_erosion(chest.lungs.array, iterations=2)
    return values + 300 * (in_heart & (values > -100)) + 300 * in_vessels


def effusion(chest):
    points = chest.exhale.grid.points()
    return np.where((chest.lungs.array > 0) & (points[..., 0] < 0) & (points[..., 1] > 30), 10, chest.exhale.array)


def recalibrated(chest):
    return chest.exhale.array + 40


@pytest.mark.parametrize("change", [contrast, effusion])
def test_new_mass_is_warned_of_with_its_figure(chest, change):
    (warning,) = [each for each in registered(chest, moving=change(chest)).warnings if "anatomy differs" in each]
    grams = float(re.search(r"(\d+) g gained", warning)[1])
    added = change(chest) - chest.exhale.array
    bulk = ndimage.binary_opening(added > 250, iterations=1)  # contrast in the vessels is too thin for a region
    assert grams == pytest.approx(added[bulk].sum() * 6**3 / 1e6, rel=0.3)


def test_a_different_calibration_is_warned_of_and_is_no_changed_region(chest):
    result = registered(chest, moving=recalibrated(chest))
    (offset,) = re.findall(r"Tissue reads (\d+) HU denser throughout", " ".join(result.warnings))
    assert float(offset) == pytest.approx(40, abs=5)
    assert result.changed_regions == []


def test_the_figures_of_a_different_calibration(chest):
    measures = registered(chest, moving=recalibrated(chest), density_action=False).measures
    lung_density = chest.inhale.array[chest.lungs.array > 0].mean() + 1000
    assert measures["tissue_density_change_hu"] == pytest.approx(40, abs=5)
    assert measures["lung_mass_change_percent"] == pytest.approx(100 * 40 / lung_density, abs=6)


@pytest.mark.parametrize("method", ["refined", "flow"])
@pytest.mark.parametrize("conserving", [True, False])
def test_the_density_action_can_be_turned_off(chest, method, conserving):
    """A scan against itself, shrunk: the true map matches only under the action by which the copy was made."""
    grid, density = chest.inhale.grid, np.maximum(chest.inhale.array + 1000.0, 0)
    smaller = Grid.of(grid.shape, 0.95 * grid.spacing[0], 0.95 * np.array(grid.origin))
    moving = Volume(density / (0.95**3 if conserving else 1) - 1000, smaller)
    settings = {"method": method, "strength": 0, "detail_weight": 0, "shear_weight": 0, "bending_weight": 0}
    settings |= {"initial_transform": sitk.ScaleTransform(3, [0.95] * 3), "iterations": [0] * len(LEVELS[method])}
    right, wrong = (
        dm.register(chest.inhale, moving, density_action=on, **settings).record["levels"][0]["energy"][0]
        for on in (conserving, not conserving)
    )
    assert right < wrong / 4


def test_the_automatic_threshold_separates_lung_from_tissue(chest):
    assert -400 < auto_threshold(calibrate(chest.inhale, dm.Settings())) < -200
    dense_lung = chest.inhale.with_array(chest.inhale.array + 350.0 * chest.lungs.array)
    assert -200 < auto_threshold(calibrate(dense_lung, dm.Settings())) < -100


def test_body_and_lungs_are_found(a_chest):
    scan = calibrate(a_chest.inhale, dm.Settings())
    assert dice(body_mask(scan).array, a_chest.body.array) > 0.98
    assert dice(lung_mask(scan).array, a_chest.lungs.array) > 0.95


@pytest.mark.parametrize("width", [1.0, 0.7])
def test_foam_around_the_patient_is_no_lung_and_a_cut_lung_is_no_foam(a_chest, width):
    box = (slice(None), slice(None), slice(int(width * a_chest.inhale.grid.shape[2])))
    values = np.where(a_chest.body.array, a_chest.inhale.array, a_chest.inhale.array + 80)[box]
    scan = calibrate(Volume(values, a_chest.inhale.grid.cropped(box)), dm.Settings())
    assert dice(lung_mask(scan).array, a_chest.lungs.array[box]) > 0.95


def test_the_lung_of_a_real_crop_is_found(data_set):
    folder = data_set("elastix-lung-pair")
    found = lung_mask(calibrate(read_volume(folder / "baseline.mha"), dm.Settings()))
    assert dice(found.array, array(sitk.ReadImage(folder / "baseline_mask.mha"))) > 0.9


@pytest.mark.parametrize(
    ("name", "scan"),
    [
        ("creatis-p5-2mm", "T00.nii.gz"),
        ("popi-4d-dicom-lowres", "T00"),
        ("tcia-4dlung-crops", "patient117/frame01.nii.gz"),
        ("tcia-lungdx-single", "CT_dicom.zip"),
    ],
)
def test_real_ct_is_recognised_at_any_offset(data_set, name, scan):
    volume = read_volume(data_set(name) / scan)
    assert calibrate(volume, dm.Settings()).calibration.air == -1000
    for offset in (1000, 1024):
        shifted = replace(volume, array=volume.array + offset, source=Source())
        assert calibrate(shifted, dm.Settings()).calibration.air in (0, 24)
