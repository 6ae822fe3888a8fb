"""The generated chest: that its truth is true, and that registration finds it."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._files.itk import image_of, transform_of
from density_matching._phantom import breathing_chest
from support.chests import QUICK, pair_of
from support.real_ct import field_on, jacobian_on, mapped, tissue_of

array = sitk.GetArrayFromImage
INNER = (slice(1, -1),) * 3


@pytest.fixture(scope="module")
def recovered(a_chest):
    pair = pair_of(a_chest)
    return dm.register(pair.fixed, pair.moving)


def test_the_chest_conserves_mass_and_keeps_tissue_volume():
    chest = breathing_chest(4.0, noise=0)
    pair, truth = pair_of(chest), transform_of(chest.deformation)
    jacobian, lungs = jacobian_on(truth, pair.fixed), chest.lungs.array > 0
    np.testing.assert_allclose(jacobian[INNER], chest.jacobian.array[INNER], atol=0.03)
    assert np.all(chest.jacobian.array[~lungs] == 1)
    assert chest.jacobian.array[lungs].mean() < 0.95
    pulled = array(sitk.Resample(pair.moving, pair.fixed, truth, sitk.sitkBSpline, 0, sitk.sitkFloat32)) + 1000
    core = ndimage.binary_erosion(lungs, iterations=2)
    assert np.sum((jacobian * pulled)[core]) == pytest.approx(np.sum(chest.inhale.array[core] + 1000), rel=0.01)
    assert pair.errors(truth).max() < 0.1


def test_the_deformation_is_recovered(a_chest, recovered):
    pair = pair_of(a_chest)
    errors = np.linalg.norm(
        array(field_on(recovered.transform, pair.fixed)) - a_chest.deformation.displacement, axis=-1
    )
    assert pair.errors(sitk.Transform(3, sitk.sitkIdentity)).mean() > 6
    assert pair.errors(recovered.transform).mean() < 0.5
    assert errors[a_chest.lungs.array > 0].mean() < 1.0
    assert errors[a_chest.tumour.array > 0].mean() < 1.0


def test_the_jacobian_is_recovered(a_chest, recovered):
    jacobian, truth, lungs = array(recovered.jacobian()), a_chest.jacobian.array, a_chest.lungs.array > 0
    assert np.abs(jacobian - truth)[lungs].mean() < 0.035
    assert jacobian[lungs].mean() == pytest.approx(truth[lungs].mean(), abs=0.01)
    assert np.abs(jacobian[tissue_of(image_of(a_chest.inhale))] - 1).mean() < 0.012
    assert not [warning for warning in recovered.warnings if "numpy back end" not in warning]


def test_the_density_action_conserves_mass(a_chest, recovered):
    """The core of the lungs is carried into the moving scan by ITK, and weighed there."""
    pair, region = pair_of(a_chest), np.zeros(a_chest.inhale.grid.shape, dtype=np.uint8)
    region[ndimage.binary_erosion(a_chest.lungs.array, iterations=2)] = 1
    marked = image_of(a_chest.inhale.with_array(region))
    inverse = sitk.InvertDisplacementField(field_on(recovered.transform, pair.fixed), 30, 0.01, 0.001, False)
    share = sitk.Resample(
        marked, pair.moving, sitk.DisplacementFieldTransform(inverse), outputPixelType=sitk.sitkFloat32
    )
    mass = np.sum(array(share) * (a_chest.exhale.array + 1000.0))
    assert np.sum(region * (array(recovered.warped_density()) + 1000)) == pytest.approx(mass, rel=0.015)
    assert np.sum(region * (array(recovered.warped()) + 1000)) > 1.08 * mass


def test_the_flow_finds_the_breath_with_its_energy_falling(a_small_chest):
    pair = pair_of(a_small_chest)
    result = dm.register(pair.fixed, pair.moving, "paper", resolution=6)
    assert pair.errors(result.transform).mean() < 3
    assert array(result.jacobian())[a_small_chest.lungs.array > 0].mean() < 0.96
    assert all(np.all(np.diff(level["energy"]) < 0) for level in result.record["levels"])


@pytest.mark.parametrize("method", ["refined", "flow"])
@pytest.mark.parametrize("resolution", [None, 6])
def test_identical_scans_give_no_motion(a_small_chest, backend, method, resolution):
    scan = image_of(a_small_chest.inhale)
    result = dm.register(scan, scan, method=method, backend=backend.name, resolution=resolution)
    assert np.abs(array(result.displacement())).max() < 1e-9


@pytest.mark.parametrize("settings", [QUICK, {"method": "flow", "iterations": (20, 10, 3), "resolution": 6}])
def test_runs_repeat_bit_for_bit_and_back_ends_agree(a_small_chest, backend, settings, tmp_path):
    pair = pair_of(a_small_chest)
    for name in "ab":
        dm.register(pair.fixed, pair.moving, backend=backend.name, **settings).save(tmp_path / name)
    assert (tmp_path / "a/displacement.nrrd").read_bytes() == (tmp_path / "b/displacement.nrrd").read_bytes()
    if backend.name != "numpy":
        transforms = (
            dm.load(tmp_path / "a").transform,
            dm.register(pair.fixed, pair.moving, backend="numpy", **settings).transform,
        )
        assert (
            np.linalg.norm(np.subtract(*(mapped(each, pair.fixed_points) for each in transforms)), axis=1).mean() < 0.2
        )


def test_progress_rises_and_can_cancel(a_small_chest):
    pair, reports = pair_of(a_small_chest), []
    dm.register(pair.fixed, pair.moving, progress=reports.append, **QUICK)
    assert np.all(np.diff([report.fraction for report in reports]) >= 0)
    assert reports[-1].fraction == 1

    def cancel(report):
        reports.append(report)
        if report.iteration == 3:
            raise dm.Cancelled

    with pytest.raises(dm.Cancelled):
        dm.register(pair.fixed, pair.moving, progress=cancel, **QUICK)
    assert (reports[-1].level, reports[-1].iteration) == (0, 3)
