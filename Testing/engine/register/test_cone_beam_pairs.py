"""Planning CT against cone-beam CT, in either order and in either kind of units."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from support import clinic, real_ct
from support.chests import pair_of

array = sitk.GetArrayFromImage
IN_GREY = {"unit": 0.09, "air": 0.0}


def cone_pair(pair, **units):
    """With the cone-beam scan cut down to its own field."""
    pair, _ = clinic.cone_beam(pair, np.random.default_rng(0), **units)
    values = array(pair.moving)
    (box,) = ndimage.find_objects((values != values[0, 0, 0]).astype(int))
    return real_ct.Pair(pair.fixed, pair.moving[box[::-1]], pair.fixed_points, pair.moving_points)


@pytest.mark.parametrize(
    ("role", "preset", "units"),
    [("moving", "lung-ct", {}), ("fixed", "cbct", {}), ("fixed", "lung-ct", IN_GREY), ("moving", "cbct", IN_GREY)],
)
def test_it_is_recognised_corrected_and_filled(a_chest, tmp_path, role, preset, units):
    whole = pair_of(a_chest)
    pair = cone_pair(whole, **units)
    ordered = pair.swapped() if role == "fixed" else pair
    dm.register(ordered.fixed, ordered.moving, preset).save(tmp_path)
    result = dm.load(tmp_path)
    assert result.record["cone_beam"]["role"] == result.settings.cone_beam == role
    assert any(line.startswith(f"Cone-beam CT: the {role} scan") for line in result.summary())
    assert ordered.errors(result.transform).mean() < 1.1  # as on real CT
    assert not any(region["notable"] for region in result.changed_regions)

    corrected, carried = result.cone_beam_corrected(), result.planning_on_cone_beam()
    assert corrected.GetSpacing() == pair.moving.GetSpacing()
    truth = array(sitk.Resample(whole.moving, corrected, defaultPixelValue=-1000))
    assert np.sum(truth > -500) > 0.97 * np.sum(array(whole.moving) > -500)  # the grid holds the whole patient
    seen = array(sitk.Resample(pair.moving != pair.moving[0, 0, 0], corrected)) > 0
    tissue = ndimage.binary_erosion(truth > -200, iterations=2)
    for image in (corrected, carried):
        errors = np.abs(ndimage.gaussian_filter(array(image) - truth.astype(float), 1.5))
        assert errors[tissue & seen].mean() < 30  # the noise, rings and blurred bone stay
        assert np.median(errors[tissue & ~seen]) < 20
    np.testing.assert_array_equal(array(corrected)[~seen], array(carried)[~seen])
    assert np.mean(array(corrected)[seen] != array(carried)[seen]) > 0.5


def test_it_can_be_named_or_ruled_out(a_small_chest):
    clean = pair_of(a_small_chest)
    shaded = cone_pair(clean)
    assert dm.register(clean.fixed, clean.moving, resolution=6).record["cone_beam"] is None
    assert (
        dm.register(clean.fixed, clean.moving, resolution=6, cone_beam="fixed").record["cone_beam"]["shading_hu"] < 10
    )
    with pytest.raises(dm.InputError, match="took neither scan for cone-beam CT; name that scan with --cone-beam"):
        dm.register(shaded.fixed, shaded.moving, resolution=6, cone_beam="none").cone_beam_corrected()


def test_a_named_scan_whose_shading_cannot_be_fitted_is_not_passed_over(a_small_chest):
    result = dm.register(a_small_chest.inhale, a_small_chest.exhale, cone_beam="moving", iterations=(0, 0, 0, 0))
    assert any("its shading was not fitted" in warning for warning in result.warnings)
    with pytest.raises(dm.InputError, match="could not fit"):
        result.cone_beam_corrected()


def test_the_check_reads_grey_values_as_the_run_did(a_small_chest):
    pair = cone_pair(pair_of(a_small_chest), **IN_GREY)
    check = dm.qa(dm.register(pair.fixed, pair.moving, resolution=6))
    assert check.measures["residual"]["after_hu"] < 150


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["lung-ct", "cbct"])
def test_on_real_ct(data_set, preset):
    pair = cone_pair(real_ct.read_pair(data_set("creatis-p5-2mm")))
    result = dm.register(pair.fixed, pair.moving, preset)
    assert result.settings.cone_beam == "moving"
    assert pair.errors(result.transform).mean() < 1.1
