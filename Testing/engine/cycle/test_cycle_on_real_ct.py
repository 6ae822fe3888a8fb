import numpy as np
import pytest
from scipy import ndimage

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._register.anatomy import lung_mask
from density_matching._register.intensity import calibrate

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def popi(data_set, tmp_path_factory):
    top = data_set("popi-4d-dicom-lowres")
    return dm.cycle(top, tmp_path_factory.mktemp("popi"), landmarks=sorted(top.glob("*_landmarks.csv")), threads=1)


def test_popi_phases_are_found_in_order(popi):
    assert popi.labels == tuple(f"T{tenth}0" for tenth in range(10))
    assert popi.reference == "T10"  # end-inhale, say the makers
    assert popi.warnings == ()


def test_popi_landmarks_and_folds(popi):
    measures = [popi.result(label).measures for label in popi.labels if label != popi.reference]
    errors = [each["landmark_error_mean_mm"] for each in measures]
    assert [each["landmark_count"] for each in measures] == [41] * 9
    assert np.mean(errors) <= 1.35
    assert max(errors) <= 1.75
    assert not any(each["folded_voxels"] for each in measures)


LEAKS = pytest.mark.xfail(strict=True, reason="resampling 5 mm voxels blurs wall into the mask's outermost layer")


@pytest.mark.parametrize(
    "reshape", [pytest.param(np.bool_, marks=LEAKS), ndimage.binary_dilation, ndimage.binary_erosion]
)
def test_popi_warps_keep_the_lung_mass(popi, reshape):
    """In the reference's lung mask, and with its edge a voxel to either side of the pleura."""
    scan = calibrate(contents_of(popi.result("T10")).volume("warped"), dm.Settings())
    lungs = reshape(lung_mask(scan).array)
    for label in popi.labels:
        warped = scan.calibration.density(contents_of(popi.result(label)).volume("warped_density").array)
        assert warped[lungs].sum() == pytest.approx(scan.density()[lungs].sum(), rel=0.03)


def test_crops_that_cut_through_lung(data_set, tmp_path):
    cycle = dm.cycle(data_set("tcia-4dlung-crops") / "patient117", tmp_path, threads=1, resolution=2)
    assert len(cycle.labels) == 10
    assert any("cuts through lung" in warning for warning in cycle.warnings)
    assert [row["region"] for row in cycle.record["ventilation"]["regions"]] == ["lungs"]
    for label in set(cycle.labels) - {cycle.reference}:
        contents = contents_of(cycle.result(label))
        fixed, moving, warped = (
            each.array.astype(float)
            for each in (contents.scan("fixed"), contents.scan("moving"), contents.volume("warped"))
        )
        seen = warped != -1000  # tissue that has left the crop cannot be compared
        assert seen.mean() > 0.85
        assert np.mean((warped - fixed)[seen] ** 2) < np.mean((moving - fixed)[seen] ** 2)
        assert contents.record["measures"]["folded_voxels"] == 0
