import copy
import shutil
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

from density_matching._files import dicom
from density_matching._files.itk import volume_of
from density_matching._files.volumes import read_volume
from density_matching._values.errors import InputError
from density_matching._values.grid import Grid
from support.dicom_scans import CORNER, SHAPE, ct_slices, dataset_of, enhanced, save, stored_in, true_values

PYDICOM_SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"


@pytest.fixture(autouse=True)
def _nothing_is_printed(capfd):
    yield
    assert capfd.readouterr().err == ""


def assert_true(volume, note=None):
    assert volume.grid.shape == (8, *SHAPE)
    assert volume.grid.spacing == pytest.approx((3, 2, 1))
    np.testing.assert_allclose(volume.array, true_values(volume.grid.points()), atol=1e-3)
    assert [note in each for each in volume.source.notes] == ([True] if note else [])


def itk_series(folder):
    return volume_of(sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder))))


@pytest.mark.parametrize(
    "syntax", [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian]
)
def test_a_folder_a_zip_and_one_file_give_the_same_scan(tmp_path, syntax):
    folder = tmp_path / "Lünge 肺 test"
    paths = save(folder, ct_slices(heights=[9, 0, 21, 3, 15, 6, 18, 12]), syntax)
    archive = Path(shutil.make_archive(str(tmp_path / "scan"), "zip", tmp_path, folder.name))
    for given in (folder, tmp_path / "scan.zip", paths[3]):
        volume = read_volume(given)
        assert_true(volume)
        assert volume.array.dtype == np.int16
        assert set(volume.source.files) == ({archive} if given == archive else set(paths))
        assert (volume.source.modality, volume.source.frame_of_reference_uid) == ("CT", "2.25.7")


@pytest.mark.parametrize("orientation", [(-1, 0, 0, 0, -1, 0), (0, 1, 0, 1, 0, 0), (-1, 0, 0, 0, 1, 0)])
def test_prone_and_feet_first_slices_are_placed_by_their_headers(tmp_path, orientation):
    save(tmp_path, ct_slices(orientation=orientation))
    assert_true(read_volume(tmp_path))


def test_stray_files_are_passed_over(tmp_path):
    save(tmp_path, [*ct_slices(), dataset_of(Modality="RTSTRUCT"), *ct_slices(Modality="RTDOSE")])
    (tmp_path / "notes.txt").write_text("inhale")
    (tmp_path / "empty.dcm").touch()
    assert_true(read_volume(tmp_path))


@pytest.mark.parametrize(
    "scout", [{"ImageType": ["ORIGINAL", "PRIMARY", "LOCALIZER"]}, {"orientation": (1, 0, 0, 0, 0, -1)}]
)
def test_a_scout_in_the_series_is_left_out(tmp_path, scout):
    save(tmp_path, ct_slices(SeriesInstanceUID="2.25.1") + ct_slices([40], SeriesInstanceUID="2.25.1", **scout))
    assert_true(read_volume(tmp_path), "1 scout")


@pytest.mark.parametrize("new_uid", [False, True])
def test_a_duplicate_slice_is_left_out(tmp_path, new_uid):
    slices = ct_slices()
    slices.append(copy.deepcopy(slices[2]))
    if new_uid:
        slices[-1].SOPInstanceUID = "2.25.9"
    save(tmp_path, slices)
    assert_true(read_volume(tmp_path), "1 duplicate slice")


def test_two_different_images_at_one_position_are_refused(tmp_path):
    paths = save(tmp_path, ct_slices(SeriesInstanceUID="2.25.1") + ct_slices([6], offset=5, SeriesInstanceUID="2.25.1"))
    with pytest.raises(InputError, match="different images at one position") as refusal:
        read_volume(tmp_path)
    assert paths[2].name in str(refusal.value)
    assert paths[-1].name in str(refusal.value)


@pytest.mark.parametrize(
    ("heights", "note"),
    [([0, 3, 6, 12, 15, 18, 21], "1 missing slice"), ([0, 3, 6, 9, 13, 17, 21], "between 3 and 4 mm apart")],
)
def test_uneven_slices_are_resampled(tmp_path, heights, note):
    save(tmp_path, ct_slices(heights))
    assert_true(read_volume(tmp_path), note)


def test_positions_rounded_to_one_decimal_are_even(tmp_path):
    save(tmp_path, ct_slices(np.round(np.arange(17) * 0.625, 1)))
    volume = read_volume(tmp_path)
    assert (volume.grid.spacing[0], volume.source.notes) == (0.625, ())


def test_a_wide_gap_is_not_made_up(tmp_path):
    save(tmp_path, ct_slices([0, 3, 6, 36, 39, 42]))
    with pytest.raises(InputError, match=r"gap of 30 mm.*add the missing slices"):
        read_volume(tmp_path)


@pytest.mark.parametrize("degrees", [20, -12])
@pytest.mark.parametrize("heights", [range(0, 24, 3), [0, 3, 6, 12, 15, 18, 21]])
def test_gantry_tilt_is_resampled_and_the_corners_are_declared_padding(tmp_path, degrees, heights):
    tilt = np.radians(degrees)
    save(tmp_path, ct_slices(heights, orientation=(1, 0, 0, 0, np.cos(tilt), np.sin(tilt))))
    volume = read_volume(tmp_path)
    scanned = volume.array != volume.source.padding_range[0]
    errors = np.abs(volume.array - true_values(volume.grid.points()))
    inner = scanned & np.roll(scanned, 2, axis=1) & np.roll(scanned, -2, axis=1)
    inner[:, :2] = inner[:, -2:] = False
    assert errors[inner].max() < 0.6  # the stored values are rounded
    assert errors[scanned].max() < 80  # within a voxel at the edge, and never mixed with the padding
    assert scanned.sum() == 8 * SHAPE[0] * SHAPE[1]
    np.testing.assert_allclose(np.array(volume.grid.axes) @ np.array(volume.grid.axes).T, np.eye(3), atol=1e-12)
    assert f"tilt of {abs(degrees)}.0 degrees" in volume.source.notes[-1]


@pytest.mark.parametrize("pack", [list, lambda slices: [enhanced(slices[::-1])]])
def test_each_slice_has_its_own_rescale(tmp_path, pack):
    slices = ct_slices()
    for index, each in enumerate(slices):
        slope, intercept = (1, 0.5, 0.25)[index % 3], -1024 + 10 * index
        each.PixelData = ((stored_in(each) - 1024 - intercept) / slope).astype("<i2").tobytes()
        each.RescaleSlope, each.RescaleIntercept = slope, intercept
    save(tmp_path, pack(slices))
    assert_true(read_volume(tmp_path))


@pytest.mark.parametrize(("vr", "value"), [("SS", -2000), ("US", 63536)])
def test_declared_padding_is_one_value_after_rescaling(tmp_path, vr, value):
    slices = ct_slices()
    for index, each in enumerate(slices):
        stored = stored_in(each) - index
        stored[0] = -2000
        each.PixelData, each.RescaleIntercept = stored.tobytes(), -1024 + index
        each.add_new("PixelPaddingValue", vr, value)
    save(tmp_path, slices)
    volume = read_volume(tmp_path)
    assert volume.source.padding_range == (-3024, -3024)
    assert np.all(volume.array[:, 0] == -3024)
    np.testing.assert_array_equal(volume.array[:, 1:], true_values(volume.grid.points())[:, 1:])


def test_values_beyond_int16_survive(tmp_path):
    slices = ct_slices(PixelRepresentation=0)
    slices[5].PixelData = np.full(SHAPE, 60000, "<u2").tobytes()
    save(tmp_path, slices)
    volume = read_volume(tmp_path)
    assert np.all(volume.array[5] == 58976)
    np.testing.assert_array_equal(volume.array[:5], true_values(volume.grid.points())[:5])


def test_bits_above_those_stored_are_ignored(tmp_path):
    slices = ct_slices(BitsStored=12, HighBit=11, RescaleIntercept=0)
    for each in slices:
        each.PixelData = ((stored_in(each) - 1024) & 0x0FFF | 0x2000).tobytes()
    save(tmp_path, slices)
    assert_true(read_volume(tmp_path))


def test_decimal_commas_and_a_missing_preamble_are_read(tmp_path):
    for path in save(tmp_path, ct_slices()):
        path.write_bytes(path.read_bytes().replace(b"2.0\\1.0", b"2,0\\1,0").replace(b".0000", b",0000")[132:])
    assert_true(read_volume(tmp_path))


def test_a_rescale_value_that_does_not_parse_is_not_taken_as_zero(tmp_path):
    for path in save(tmp_path, ct_slices()):
        path.write_bytes(path.read_bytes().replace(b"-1024", b"minus"))
    with pytest.raises(InputError, match="no valid RescaleIntercept"):
        read_volume(tmp_path)


def test_a_file_cut_in_its_pixels_is_named(tmp_path):
    path = save(tmp_path, ct_slices())[4]
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{path.name} is cut short"):
        read_volume(tmp_path)


def test_a_file_cut_in_its_header_is_named(tmp_path):
    path = save(tmp_path, ct_slices([*range(0, 24, 3), 24]))[-1]
    path.write_bytes(path.read_bytes()[:400])
    assert_true(read_volume(tmp_path), path.name)


def as_series(sample, folder):
    """Two slices that both hold the encoded pixels of a sample file."""
    folder.mkdir()
    with warnings.catch_warnings(action="ignore"):
        for height in (0, 5):
            dataset = pydicom.dcmread(sample)
            dataset.ImagePositionPatient, dataset.RescaleSlope, dataset.RescaleIntercept = [0, 0, height], 1, -1000
            dataset.save_as(folder / f"{height}.dcm")
    return folder


@pytest.mark.parametrize("encoding", ["RLE", "jp2klossless", "jpeg_ls_lossless", "bigendian"])
def test_encodings_by_other_programs_give_the_uncompressed_values(tmp_path, encoding):
    volume = read_volume(as_series(PYDICOM_SAMPLES / f"MR_small_{encoding}.dcm", tmp_path / "scan"))
    np.testing.assert_array_equal(volume.array[1], pydicom.dcmread(PYDICOM_SAMPLES / "MR_small.dcm").pixel_array - 1000)
    assert volume.source.modality == "MR"


def compressed(slices, compressor, folder):
    """The slices with their pixels encoded by GDCM, and the transfer syntax."""
    for each in slices:
        sitk.WriteImage(sitk.GetImageFromArray(stored_in(each)), folder / "one.dcm", True, compressor=compressor)
        encoded = pydicom.dcmread(folder / "one.dcm")
        each["PixelData"] = encoded["PixelData"]
    (folder / "one.dcm").unlink()
    return slices, encoded.file_meta.TransferSyntaxUID


def test_lossless_jpeg_keeps_negative_values(tmp_path):
    slices, syntax = compressed(ct_slices(offset=-500, RescaleIntercept=-524), "JPEG", tmp_path)
    assert syntax == "1.2.840.10008.1.2.4.70"
    save(tmp_path, slices, syntax)
    assert_true(read_volume(tmp_path))


def test_compressed_frames_of_an_enhanced_image(tmp_path):
    slices, syntax = compressed(ct_slices(), "JPEG", tmp_path)
    whole = enhanced(slices)
    streams = [each.PixelData[each.PixelData.index(b"\xff\xd8") :] for each in slices]
    whole["PixelData"] = pydicom.DataElement(
        "PixelData", "OB", pydicom.encaps.encapsulate(streams), is_undefined_length=True
    )
    assert_true(read_volume(save(tmp_path, [whole], syntax)[0]))


@pytest.mark.parametrize("encoding", ["RLE", "jp2klossless", "jpeg_ls_lossless"])
def test_a_compressed_file_that_is_cut_short_is_named(tmp_path, encoding):
    path = as_series(PYDICOM_SAMPLES / f"MR_small_{encoding}.dcm", tmp_path / "scan") / "5.dcm"
    path.write_bytes(path.read_bytes()[:-900])
    with pytest.raises(InputError, match=r"5\.dcm is cut short"):
        read_volume(path.parent)


def test_too_many_voxels_are_refused_from_the_headers(tmp_path):
    save(tmp_path, ct_slices(Rows=60000, Columns=60000))
    with pytest.raises(InputError, match="60000 x 60000 x 8 voxels, more than the limit"):
        read_volume(tmp_path)


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        ({"heights": [0]}, "only 2D images"),
        ({"PixelSpacing": [0, 1]}, "voxel spacing of 0 x 1 mm"),
        ({"ImagePositionPatient": None}, "no valid ImagePositionPatient"),
        ({"orientation": (1, 0, 0, 0.6, 0.8, 0)}, "from a right angle"),
        ({"Modality": "RTDOSE"}, "no DICOM scan"),
    ],
)
def test_what_is_not_a_volume_is_refused(tmp_path, tags, cause):
    save(tmp_path, ct_slices(**tags))
    with pytest.raises(InputError, match=cause):
        read_volume(tmp_path)


def test_headers_come_in_slice_order(tmp_path):
    save(tmp_path, ct_slices([9, 0, 3, 6]))
    headers = dicom.read_headers(read_volume(tmp_path).source)
    assert [each.ImagePositionPatient[2] - CORNER[2] for each in headers] == [0, 3, 6, 9]


def test_a_real_zip_equals_simpleitks_reading(data_set, tmp_path):
    archive = data_set("tcia-lungdx-single") / "CT_dicom.zip"
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(tmp_path)
    volume, expected = read_volume(archive), itk_series(next(tmp_path.rglob("*.dcm")).parent)
    assert volume.grid.is_close_to(expected.grid)
    np.testing.assert_array_equal(volume.array, expected.array)


def test_a_real_series_with_a_wrong_thickness_and_a_broken_private_tag(data_set):
    folder = data_set("popi-4d-dicom-lowres") / "T50"
    volume, expected = read_volume(folder), itk_series(folder)
    # SimpleITK 2.5 believes the negative SpacingBetweenSlices and points z the wrong way, so its grid is no guide.
    assert volume.grid == Grid((47, 100, 100), (6, 5, 5), (-250, -164, -160.5))
    np.testing.assert_array_equal(volume.array, expected.array)
    assert "SOPInstanceUID" in [element.keyword for element in dicom.read_headers(volume.source)[0].iterall()]
