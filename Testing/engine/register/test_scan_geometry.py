"""However the scans are stored, cut or placed, the anatomy gets the same map."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import given, settings
from hypothesis import strategies as st

import density_matching as dm
from density_matching._files.itk import image_of
from density_matching._phantom import breathing_chest
from support.chests import QUICK, moved, pair_of, stored_as, with_spacing
from support.real_ct import Pair, field_on, read_pair

array = sitk.GetArrayFromImage

storage = st.tuples(st.permutations(range(3)), st.tuples(*[st.booleans()] * 3))
shifts = st.tuples(*[st.floats(-500, 500)] * 3)
# Rounded, since ITK cannot invert a matrix with subnormal entries.
turns = st.tuples(*[st.floats(-2, 2).map(lambda angle: round(angle, 12))] * 3)


@pytest.fixture(scope="module")
def pair():
    return pair_of(breathing_chest(4.0))


def error_of(pair, **changes):
    return pair.errors(dm.register(pair.fixed, pair.moving, **{"resolution": 4, **changes}).transform).mean()


@pytest.fixture(scope="module")
def clean_error(pair):
    error = error_of(pair)
    assert error < 1
    return error


@pytest.mark.slow
@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(storage, storage, shifts, shifts, turns)
def test_storage_origin_and_a_common_rotation_do_not_matter(pair, clean_error, first, second, here, there, turn):
    fixed, fixed_points = moved(stored_as(pair.fixed, *first), pair.fixed_points, turn, here)
    moving, moving_points = moved(stored_as(pair.moving, *second), pair.moving_points, turn, there)
    assert error_of(Pair(fixed, moving, fixed_points, moving_points)) == pytest.approx(clean_error, abs=0.1)


def test_prone_against_supine_with_origins_far_apart(pair, clean_error):
    prone = moved(stored_as(pair.moving, (0, 1, 2), (True, True, False)), pair.moving_points, shift=(300, -40, 400))
    assert prone[0].GetDirection() == (-1, 0, 0, 0, -1, 0, 0, 0, 1)
    assert error_of(Pair(pair.fixed, prone[0], pair.fixed_points, prone[1])) == pytest.approx(clean_error, abs=0.01)


def test_a_header_that_turns_the_patient_over_is_warned_of(pair):
    upside_down, _ = moved(pair.moving, pair.moving_points, (np.pi / 2, 0, 0))
    assert any("match poorly" in warning for warning in dm.register(pair.fixed, upside_down, **QUICK).warnings)


def test_a_moving_grid_oblique_to_the_fixed_one(pair, clean_error):
    tilted = sitk.Image([100, 80, 90], sitk.sitkInt16)
    tilted.SetSpacing((3.6, 3.6, 4))
    tilted.SetOrigin((-180, -144, -180))
    tilted, _ = moved(tilted, pair.moving_points, (0.2, -0.1, 0.15))
    moving = sitk.Resample(pair.moving, tilted, interpolator=sitk.sitkBSpline, defaultPixelValue=-2000)
    assert error_of(Pair(pair.fixed, moving, pair.fixed_points, pair.moving_points)) < clean_error + 0.2


@pytest.mark.slow
def test_voxels_of_1_by_1_by_5_mm(a_chest):
    fine = pair_of(a_chest)
    thick = Pair(
        *(with_spacing(scan, (1, 1, 5)) for scan in (fine.fixed, fine.moving)), fine.fixed_points, fine.moving_points
    )
    assert error_of(thick, resolution=None) < 0.7


def cut_to_70_percent(scan):
    width, _, length = scan.GetSize()
    return scan[: int(0.7 * width), :, length - int(0.7 * length) :]


@pytest.mark.parametrize(("cut", "exhale"), [("fixed", False), ("moving", False), ("moving", True)])
def test_a_cut_edge_pulls_no_tissue(pair, cut, exhale):
    """A scan against a part of itself, so that any motion is the edge's doing."""
    pair = pair.swapped() if exhale else pair
    part = cut_to_70_percent(pair.fixed)
    result = dm.register(*((part, pair.fixed) if cut == "fixed" else (pair.fixed, part)), resolution=4)
    motion = np.linalg.norm(array(field_on(result.transform, part))[array(part) > -900], axis=-1)
    assert motion.mean() < 0.1
    assert motion.max() < 4  # a voxel
    if cut == "moving":
        share = np.sum(array(part) > -900) / np.sum(array(pair.fixed) > -900)
        assert result.measures["coverage"] == pytest.approx(share, abs=0.02)
        assert any("covers only" in warning for warning in result.warnings)
        assert np.all(array(result.warped())[:, :, -10:] == -1000)
    else:
        assert result.measures["coverage"] > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["fixed", "moving"])
def test_a_cut_real_scan_is_matched_as_well_as_a_whole_one(data_set, cut):
    whole = read_pair(data_set("creatis-p5-2mm"))
    part = replace(whole, **{cut: cut_to_70_percent(getattr(whole, cut))})
    scan, points = getattr(part, cut), getattr(part, f"{cut}_points")
    indices = np.array([scan.TransformPhysicalPointToIndex(point) for point in points.tolist()])
    inside = np.all((indices >= 0) & (indices < scan.GetSize()), axis=1)
    results = [dm.register(each.fixed, each.moving) for each in (whole, part)]
    before, after = (whole.errors(result.transform)[inside].mean() for result in results)
    assert after < before + 0.05
    assert results[1].measures["folded_voxels"] == 0


def test_scans_that_the_headers_keep_apart_are_refused_without_alignment(pair):
    far, _ = moved(pair.moving, pair.moving_points, shift=(0, 0, 500))
    with pytest.raises(dm.InputError, match="hardly overlap where their headers put them"):
        dm.register(pair.fixed, far, alignment="none")


def test_an_initial_transform_from_a_file_is_part_of_the_result(pair, clean_error, tmp_path):
    turn, shift = (0.3, 0.9, -0.5), (40, -25, 60)
    moving, points = moved(pair.moving, pair.moving_points, turn, shift)
    rough = sitk.VersorRigid3DTransform()
    rough.SetRotation(turn, 1.03 * np.linalg.norm(turn))
    rough.SetTranslation((43, -27, 56))
    sitk.WriteTransform(rough, tmp_path / "rough.tfm")
    turned = Pair(pair.fixed, moving, pair.fixed_points, points)
    assert error_of(turned, initial_transform=tmp_path / "rough.tfm") < clean_error + 0.2


@pytest.mark.parametrize(("method", "levels"), [("refined", 4), ("flow", 3), ("lddmm", 3)])
@pytest.mark.parametrize(("scale", "turn"), [(1.1, 0.0), (0.9, 0.3)])
def test_an_initial_stretch_survives_everywhere_when_nothing_is_iterated(a_small_chest, method, levels, scale, turn):
    fixed = sitk.ConstantPad(image_of(a_small_chest.inhale), (8, 9, 0), (7, 9, 0), -1000)  # air beyond the body's box
    stretch = sitk.AffineTransform((scale * np.eye(3)).ravel().tolist(), (3, -2, 1))
    stretch.Rotate(0, 1, turn)
    result = dm.register(fixed, a_small_chest.exhale, initial_transform=stretch, method=method, iterations=[0] * levels)
    np.testing.assert_allclose(array(result.jacobian()), scale**3, atol=0.005)
    np.testing.assert_allclose(*(array(field_on(each, fixed)) for each in (result.transform, stretch)), atol=0.03)
