"""Bone, a patient who lies at an angle, and what lies around the patient."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from benchmarks.compare import without_padding
from density_matching._backends.reference import ReferenceBackend
from density_matching._files.itk import image_of, transform_of
from density_matching._phantom import breathing_chest
from density_matching._solvers.refined.surroundings import patient_and_devices
from support import clinic, known_fields, real_ct
from support.chests import pair_of

array = sitk.GetArrayFromImage


@pytest.fixture(scope="module")
def creatis(data_set):
    return real_ct.read_pair(data_set("creatis-p5-2mm"))


def test_a_turned_patient_is_followed_to_the_corners(a_chest):
    pair, _ = clinic.changed(pair_of(a_chest), "turned")
    result = dm.register(pair.fixed, pair.moving)
    assert pair.errors(result.transform).mean() < 0.6
    assert pair.swapped().errors(result.inverse).mean() < 0.6
    np.testing.assert_allclose(array(result.jacobian())[a_chest.body.array == 0], 1, atol=0.3)
    assert result.changed_regions == []


def test_another_couch_and_a_blanket_hardly_move_the_patient(a_chest):
    wide = [sitk.ConstantPad(scan, (0, 8, 0), (0, 8, 0), -1000) for scan in (pair_of(a_chest).fixed,) * 2]
    pair, _ = clinic.changed(real_ct.Pair(*wide, *(a_chest.inhale_landmarks.points,) * 2), "other_couch")
    result = dm.register(pair.fixed, pair.moving)
    motion = np.linalg.norm(array(real_ct.field_on(result.transform, pair.fixed)), axis=-1)[array(pair.fixed) > -400]
    assert motion.mean() < 0.6
    assert np.percentile(motion, 99.9) < 4  # the board's thickness: what touches the skin cannot be told from it
    assert result.changed_regions == []


@pytest.mark.slow
def test_a_deep_breath_does_not_carry_the_wall_to_the_next_rib():
    chest = breathing_chest(depth=2.0)
    found, true = (
        array(real_ct.field_on(each, image_of(chest.inhale)))
        for each in (dm.register(chest.inhale, chest.exhale).transform, transform_of(chest.deformation))
    )
    error = np.linalg.norm(found - true, axis=-1)[chest.inhale.array > 150].mean()
    assert error < 2.5  # a voxel


def test_bowel_gas_is_told_from_lung(a_chest):
    pocket = np.linalg.norm(a_chest.exhale.grid.points() - (60, 0, -112), axis=-1) < 17
    density = np.where(pocket, 0, np.maximum(a_chest.exhale.array / np.float32(1000) + 1, 0))
    _, gas, _ = patient_and_devices(density, np.ones(density.shape, bool), ReferenceBackend())
    assert gas[pocket[::2, ::2, ::2]].mean() > 0.95
    assert gas.sum() < 3 * pocket.sum() / 8


@pytest.mark.slow
def test_the_spine_is_followed(creatis):
    pair, _ = clinic.changed(creatis, "slouch")
    assert pair.errors(sitk.Transform()).mean() > 6
    assert pair.errors(dm.register(pair.fixed, pair.moving).transform).mean() < 0.6


@pytest.fixture(scope="module")
def diagnostic(data_set):
    """A second patient, against the same scan."""
    scan = sitk.ReadImage(data_set("rider-follow-up") / "baseline.nii.gz")
    scan = sitk.BinShrink(sitk.Clamp(scan, lowerBound=-1000), (4, 4, 1))
    points = real_ct.points_of(scan, real_ct.lungs_of(scan), 200)
    return real_ct.Pair(scan, scan, points, points)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "most"), [("effusion", 2.5), ("pressing_effusion", 5)])  # of slices 5 mm thick
def test_fluid_does_not_drag_the_ribs_behind_it(diagnostic, kind, most):
    pair, fluid = clinic.changed(diagnostic, kind)
    is_near = ndimage.distance_transform_edt(~fluid, pair.fixed.GetSpacing()[::-1]) < 25
    ribs = real_ct.points_of(pair.fixed, is_near & (array(pair.fixed) > 200), 1000)
    motion = real_ct.Pair(pair.fixed, pair.moving, ribs, ribs).errors(dm.register(pair.fixed, pair.moving).transform)
    assert motion.mean() < most
    assert np.percentile(motion, 95) < 2.5 * most


@pytest.mark.slow
def test_the_lung_slides_along_the_wall_without_a_fold(creatis):
    known = known_fields.sliding(creatis.fixed[:, :, 10:149])
    result = dm.register(known.fixed, known.moving)
    inside, outside = known.pleural_errors(result.transform)
    assert inside < 0.7
    assert outside < 2
    assert result.measures["folded_cells"] == 0


@pytest.mark.slow
def test_each_side_of_a_slide_is_placed_better_than_by_any_peer(creatis):
    """On the pair of `benchmarks/known.py`. The layer is that sharp, and J is not speckled for it."""
    known = known_fields.right_half(known_fields.sliding(without_padding(creatis.moving)))
    result = dm.register(known.fixed, known.moving)
    inside, outside = known.pleural_errors(result.transform)
    assert inside < 0.43  # greedy with a mask
    assert outside < 1.79  # greedy without one
    jacobian = array(result.jacobian())
    assert np.mean(np.abs(jacobian - ndimage.uniform_filter(jacobian, 3)) > 0.06) < 2e-4


@pytest.mark.parametrize("name", ["baseline", "followup"])
def test_emphysema_that_a_crop_lays_open_is_not_taken_for_air(data_set, name):
    hu, lungs = (array(sitk.ReadImage(data_set("elastix-lung-pair") / f"{name}{end}.mha")) for end in ("", "_mask"))
    patient, gas, _ = patient_and_devices(np.maximum(hu / np.float32(1000) + 1, 0), hu > -1500, ReferenceBackend())
    assert (patient & ~gas)[lungs[::2, ::2, ::2] > 0].mean() > 0.999
    assert patient.mean() < 0.95
