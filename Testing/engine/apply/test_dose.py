import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid
from scipy.spatial.transform import Rotation

import density_matching as dm
from density_matching._apply import Route, dose_grid, interpolate_dose, transfer_dose
from density_matching._files.itk import volume_of
from density_matching._files.rt.dose import read_dose
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.dicom_scans import save
from support.planning import deformation_of, known_result, rt_dose, run_program, saved, sloping_dose, validator_errors

GRID = Grid.of((20, 14, 16), (3, 2.5, 2), (-15, -16.25, -28.5))
WIDE = Grid.of(9, 40, -160)
WATER = Volume(np.ones(WIDE.shape), WIDE)


def read_with_gdcm(path):
    image = sitk.ReadImage(path)
    return volume_of(sitk.Cast(image, sitk.sitkFloat64) * float(image.GetMetaData("3004|000e")))


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"offsets": range(-25, 35, 4)},
        {"offsets": range(0, -60, -4)},
        {"offsets": [0, 2, 4, 9, 14, 19, 22]},
        {"orientation": (-1, 0, 0, 0, 1, 0)},
        {"orientation": (0, 1, 0, 0, 0, -1)},
    ],
    ids=["relative", "absolute", "descending", "uneven", "feet first", "sagittal"],
)
def test_rtdose_is_scaled_and_placed(tmp_path, layout):
    dose = read_dose(saved(tmp_path, rt_dose(sloping_dose, "2.25.1", **layout))).volume
    assert np.allclose(dose.array, sloping_dose(dose.grid.points()), atol=1e-4)
    assert (dose.grid.shape[0] - 1) * dose.grid.spacing[0] == pytest.approx(np.ptp(layout.get("offsets", [0, 56])))


def test_decimal_commas_are_read(tmp_path):
    (path,) = save(tmp_path, [rt_dose(sloping_dose, "2.25.1")], uid.ImplicitVRLittleEndian)
    path.write_bytes(path.read_bytes().replace(b"-20.0\\-30.0", b"-20,0\\-30,0"))
    assert read_dose(path).volume.grid.origin == (-20, -30, -25)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"DoseGridScaling": None}, "DoseGridScaling"),
        ({"DoseGridScaling": 0}, "DoseGridScaling"),
        ({"GridFrameOffsetVector": [0, 4]}, "GridFrameOffsetVector"),
        ({"offsets": [0, 4, 4, 8]}, "repeat"),
        ({"offsets": [7, 11, 15]}, "place is uncertain"),
        ({"offsets": [0]}, "2D"),
        ({"PixelSpacing": [3, -2]}, "spacing"),
        ({"PixelData": bytes(100)}, "cut short"),
    ],
)
def test_an_uncertain_rtdose_is_refused(tmp_path, changes, message):
    with pytest.raises(dm.InputError, match=message):
        read_dose(saved(tmp_path, rt_dose(sloping_dose, "2.25.1", **changes)))


@pytest.mark.parametrize(("method", "tolerance"), [("direct", 0.001), ("energy-mass", 0.5)])
@pytest.mark.parametrize(("source", "to"), [("moving", "fixed"), ("fixed", "moving")])
def test_each_point_keeps_its_dose_whatever_the_jacobian(pair, tmp_path, source, to, method, tolerance):
    given = saved(tmp_path, rt_dose(sloping_dose, pair.frames[source]))
    dm.apply(pair.result, given, to=to, dose_method=method, output=tmp_path / "out.dcm")
    found = read_with_gdcm(tmp_path / "out.dcm")
    origins, grid = pair.to[source](found.grid.points()), read_dose(given).volume.grid
    inner = grid.cropped([slice(2, -2)] * 3).contains(origins)
    errors = (found.array - sloping_dose(origins))[inner]
    assert np.abs(errors).max() < tolerance
    assert abs(errors.mean()) < tolerance / 20
    assert found.grid.contains(pair.to[to](grid.corners())).all()
    written = pydicom.dcmread(tmp_path / "out.dcm")
    assert written.FrameOfReferenceUID == pair.frames[to]
    assert written.ReferencedRTPlanSequence[0].ReferencedSOPInstanceUID == "2.25.9"


@pytest.mark.slow
def test_a_written_dose_is_valid_and_plastimatch_reads_it(pair, tmp_path):
    given = saved(tmp_path, rt_dose(sloping_dose, pair.frames["moving"]))
    ours = volume_of(dm.apply(pair.result, given, to="fixed", output=tmp_path / "out" / "dose.dcm").image())
    run_program("plastimatch", "convert", "--input", tmp_path / "out", "--output-dose-img", tmp_path / "theirs.mha")
    theirs = volume_of(sitk.ReadImage(tmp_path / "theirs.mha"))
    assert theirs.grid.is_close_to(ours.grid)
    assert np.allclose(theirs.array, ours.array, atol=1e-4)
    # dciodvfy aborts on any file with 32-bit pixels, so it gets the same header over 16-bit ones.
    written = pydicom.dcmread(tmp_path / "out" / "dose.dcm")
    written.BitsAllocated, written.BitsStored, written.HighBit = 16, 16, 15
    written.PixelData = bytes(len(written.PixelData) // 2)
    written.save_as(tmp_path / "narrow.dcm")
    assert validator_errors(tmp_path / "narrow.dcm", "RTDose") == []


def test_a_left_handed_grid_is_written_with_rising_frames(pair, tmp_path):
    given = saved(tmp_path, rt_dose(sloping_dose, pair.frames["moving"]))
    grid = GRID.cropped((slice(None), slice(None, None, -1), slice(None)))
    carried = dm.apply(
        pair.result, given, to="fixed", grid=Volume(np.zeros(grid.shape), grid), output=tmp_path / "o.dcm"
    )
    theirs = read_with_gdcm(tmp_path / "o.dcm")
    assert np.allclose(theirs.sample(grid.points()), volume_of(carried.image()).array, atol=1e-4)


def test_a_dose_for_a_scan_that_is_not_dicom_claims_no_ones_frame(a_small_chest, tmp_path):
    result = known_result(a_small_chest.deformation, a_small_chest.inhale, a_small_chest.exhale)
    carried = dm.apply(result, saved(tmp_path, rt_dose(sloping_dose, "2.25.1")), to="fixed", output=tmp_path / "o.dcm")
    assert "frame of reference of its own" in carried.warnings[-1]
    assert pydicom.dcmread(tmp_path / "o.dcm").FrameOfReferenceUID != "2.25.1"


def test_transfer_without_motion_changes_nothing():
    rng, route = np.random.default_rng(0), Route(deformation_of(lambda points: points, WIDE), "fixed")
    dose = Volume(rng.uniform(0, 60, GRID.shape), GRID)
    transfer = transfer_dose(dose, Volume(rng.uniform(0, 2, GRID.shape), GRID), route, dose_grid(GRID, route, WIDE))
    assert transfer.dose.grid.is_close_to(GRID)
    assert np.allclose(transfer.dose.array, dose.array, atol=1e-3)


def test_two_voxels_pressed_into_one_get_their_mass_weighted_dose():
    """10 Gy in tissue and 2 Gy in lung of a quarter the density make 8.4 Gy, where interpolation gives 6."""
    even = np.indices(GRID.shape)[0] % 2 == 0
    thin = Grid.of((80, 14, 16), (0.75, 2.5, 2), (-15, -16.25, -29.625))
    density = Volume(np.repeat(np.where(even, 1, 0.25), 4, axis=0), thin)
    dose, route = (
        Volume(np.where(even, 10.0, 2.0), GRID),
        Route(deformation_of(lambda p: p * [1, 1, 0.5], WIDE), "moving"),
    )
    halved = Grid.of((10, 14, 16), GRID.spacing, (-15, -16.25, -13.5))
    transfer = transfer_dose(dose, density, route, halved)
    assert np.allclose(transfer.dose.array[1:-1], 8.4, atol=1e-3)
    assert np.allclose(interpolate_dose(dose, route, halved).array, 6, atol=1e-3)
    assert transfer.energy_before == pytest.approx(GRID.voxel_count / 2 * 15e-6 * (10 + 0.5), rel=1e-4)


@pytest.mark.parametrize("stretch", [0.5, 1.0, 5.0])
def test_a_uniform_dose_has_no_gaps_however_the_map_stretches_and_turns(stretch):
    turn = Rotation.from_euler("xz", [20, 35], degrees=True).as_matrix()
    route = Route(deformation_of(lambda points: (points * [stretch, 1, 1]) @ turn, WIDE), "moving")
    grid = dose_grid(GRID, route, WIDE)
    inner = GRID.cropped([slice(3, -3)] * 3).contains((grid.points() @ turn.T) / [stretch, 1, 1])
    transfer = transfer_dose(Volume(np.full(GRID.shape, 2.0), GRID), WATER, route, grid)
    assert np.allclose(transfer.dose.array[inner], 2, atol=1e-5)


def test_energy_that_misses_the_grid_is_warned_of(pair, tmp_path):
    given = saved(tmp_path, rt_dose(sloping_dose, pair.frames["moving"]))
    carried = dm.apply(
        pair.result, given, to="fixed", dose_method="energy-mass", grid=Volume(np.zeros(GRID.shape), GRID)
    )
    assert "of the energy" in carried.warnings[0]
    assert carried.measures["energy_after"] < 0.9 * carried.measures["energy_before"]
