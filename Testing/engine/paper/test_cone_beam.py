"""The `cbct` preset, on the generated chest at a rat's size with air at 0 and soft tissue at 90."""

import json

import numpy as np
import pytest
import SimpleITK as sitk

from density_matching._cli.main import main
from density_matching._phantom import TISSUE
from density_matching._register.intensity import auto_threshold, calibrate
from density_matching._register.run import register_volumes
from density_matching._values.errors import InputError
from density_matching._values.grid import Grid
from density_matching._values.settings import Settings
from density_matching._values.volume import Volume

VOXEL = 0.15
SQUARED = Settings(intensity="squared")


def cone_beam(scan):
    return (90 * np.sqrt(np.maximum(scan.array + 1000.0, 0) / (1000 * TISSUE))).astype(np.float32)


def calibrated(values):
    return calibrate(Volume(values, Grid.of(values.shape, VOXEL, 0)), SQUARED)


def write_rat(chest, folder):
    for name in ("inhale", "exhale"):
        image = sitk.GetImageFromArray(cone_beam(getattr(chest, name)).round().astype(np.uint8))
        image.SetSpacing([VOXEL] * 3)
        image.SetOrigin(np.multiply(chest.inhale.grid.origin, VOXEL / chest.inhale.grid.spacing[0]).tolist())
        sitk.WriteImage(image, folder / f"{name}.nrrd")
    return [str(folder / "inhale.nrrd"), str(folder / "exhale.nrrd")]


@pytest.fixture(scope="module")
def a_rat_result(a_chest, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rat")
    assert main(["register", *write_rat(a_chest, folder), "-o", str(folder / "out"), "--preset", "cbct", "-q"]) == 0
    return folder / "out"


def array_in(path):
    return sitk.GetArrayFromImage(sitk.ReadImage(path)).astype(float)


def test_the_written_field_finds_the_landmarks_to_a_third_of_a_voxel(a_chest, a_rat_result):
    field = sitk.DisplacementFieldTransform(sitk.ReadImage(a_rat_result / "displacement.nrrd", sitk.sitkVectorFloat64))
    fixed, moving = (each.points * VOXEL / 3 for each in (a_chest.inhale_landmarks, a_chest.exhale_landmarks))
    found = np.array([field.TransformPoint(point) for point in fixed.tolist()])
    assert np.linalg.norm(fixed - moving, axis=1).mean() > 2 * VOXEL
    assert np.linalg.norm(found - moving, axis=1).mean() < VOXEL / 3


@pytest.mark.slow
def test_the_written_jacobian_is_as_true_as_for_a_person_in_hu(a_chest, a_rat_result):
    errors, lungs = array_in(a_rat_result / "jacobian.nrrd") - a_chest.jacobian.array, a_chest.lungs.array > 0
    assert abs(errors[lungs].mean()) < 0.01
    in_hu = register_volumes(a_chest.inhale, a_chest.exhale, Settings()).deformation.jacobian(a_chest.inhale.grid)
    assert np.abs(errors[lungs]).mean() < 1.1 * np.abs(in_hu.array - a_chest.jacobian.array)[lungs].mean()
    assert np.abs(errors[(a_chest.body.array > 0) & ~lungs]).mean() < 0.015


def test_the_written_images_keep_their_units_and_conserve_the_squared_intensity(a_chest, a_rat_result):
    fixed, lungs = cone_beam(a_chest.inhale), (a_chest.lungs.array > 0) & (a_chest.inhale.array < -750)
    plain, conserved = (array_in(a_rat_result / f"{name}.nrrd") for name in ("warped", "warped_density"))
    assert np.median(conserved[np.abs(fixed - 90) < 1]) == pytest.approx(90, abs=0.5)
    assert np.median(conserved[lungs] / fixed[lungs]) == pytest.approx(1, abs=0.015)
    assert np.median(plain[lungs] / fixed[lungs]) > 1.03


def test_the_record_holds_the_threshold_that_was_found_and_no_warning(a_rat_result):
    record = json.loads((a_rat_result / "result.json").read_text())
    assert record["settings"]["threshold"] != Settings().threshold
    assert -500 < record["settings"]["threshold"] < -200
    assert [warning for warning in record["warnings"] if "llvmlite" not in warning] == []
    assert record["measures"]["folded_voxels"] == 0


@pytest.mark.slow
def test_the_comparison_works_at_this_size(a_small_chest, tmp_path):
    scans = write_rat(a_small_chest, tmp_path)
    assert (
        main(["compare", *scans, "-o", str(tmp_path / "out"), "--preset", "cbct", "--iterations", "5,5,5", "-q"]) == 0
    )
    record = json.loads((tmp_path / "out" / "compare.json").read_text())
    true_volume = a_small_chest.lungs.array.sum() * VOXEL**3 / 1000
    assert record["scans"]["fixed"]["lung_volume_ml"] == pytest.approx(true_volume, rel=0.1)
    assert abs(record["methods"]["weighted"]["lung_bias_hu"]) < record["methods"]["lddmm"]["lung_bias_hu"]
    assert "These scans are not in HU" in (tmp_path / "out" / "compare.html").read_text(encoding="utf-8")


def with_noise(values, spread):
    return values + np.random.default_rng(0).normal(0, spread, values.shape)


VARIANTS = {
    "bytes": (lambda values: values.round().astype(np.uint8), 90),
    "sixteen bits": (lambda values: (300 * values).astype(np.uint16), 27_000),
    "attenuation per millimetre": (lambda values: values * 2e-4, 0.018),
    "noisy": (lambda values: with_noise(values, 5), 90),
    "bright bone": (lambda values: np.where(values > 100, 3 * values, values), 90),
    "metal": (lambda values: np.where(with_noise(0 * values, 1) > 2.6, 1e5, values), 90),
    "small in a wide field": (lambda values: with_noise(np.pad(values, 50), 3), 90),
}


@pytest.mark.parametrize(("change", "tissue"), VARIANTS.values(), ids=VARIANTS)
def test_soft_tissue_and_the_threshold_are_found(a_small_chest, change, tissue):
    scan = calibrated(change(cone_beam(a_small_chest.inhale)))
    assert scan.calibration.value_of(1.0) == pytest.approx(tissue, rel=0.01)
    assert -450 < auto_threshold(scan) < -250


def test_two_scans_agree_on_tissue_when_fat_and_muscle_are_about_as_common():
    def tissue_for(share_of_fat):
        draws = np.random.default_rng(1).random((40, 40, 40))
        values = np.select([draws < 0.4, draws < 0.4 + 0.6 * share_of_fat], [0.0, 85.0], 91.0)
        return calibrated(with_noise(values, 0.7)).calibration.value_of(1.0)

    assert tissue_for(0.49) == pytest.approx(tissue_for(0.51), rel=0.005)


def test_the_threshold_rises_with_the_lungs_density(a_small_chest):
    values = cone_beam(a_small_chest.inhale)
    dense = np.where((a_small_chest.lungs.array > 0) & (values < 64), with_noise(0 * values + 64, 1), values)
    assert 1000 * (64 / 90) ** 2 - 1000 + 200 < auto_threshold(calibrated(dense)) < -100


def test_hounsfield_units_are_refused(a_small_chest):
    with pytest.raises(InputError, match="use a CT preset"):
        calibrate(a_small_chest.inhale, SQUARED)


def test_the_default_preset_points_to_this_one(a_small_chest, tmp_path, capsys):
    assert main(["register", *write_rat(a_small_chest, tmp_path), "-o", str(tmp_path / "out"), "-q"]) == 2
    assert "cbct preset" in capsys.readouterr().err
