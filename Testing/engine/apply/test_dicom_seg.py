import json

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid

import density_matching as dm
from density_matching._files.itk import image_of
from density_matching._files.segmentations import read_segmentation
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from support.dicom_scans import dataset_of, save
from support.planning import dicom_seg, run_program, saved, still_result


@pytest.fixture(scope="module")
def masks(ct):
    """No flip or swap of axes leaves them the same."""
    first, second = np.zeros((2, *ct.grid.shape), dtype=bool)
    first[2:5, 3:9, 4:20] = first[9, 0, :] = first[10, :, 30] = True
    second[4:7, 12:25, 1:6] = True
    return {"Lunge süd": first, "GTV": second}


def read(ct, path, **options):
    carried = dm.apply(ct.result, path, to="fixed", **options)
    return {name: sitk.GetArrayFromImage(each) > 0 for name, each in carried.segments().items()}, carried.warnings


def assert_same(found, masks):
    assert list(found) == list(masks)
    for name, mask in masks.items():
        assert np.array_equal(found[name], mask), name


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"levels": range(14)},
        {"kind": "LABELMAP"},
        {"measures": {}},
        {"measures": {"SliceThickness": 1, "SpacingBetweenSlices": -1}},
        {"measures": {"SliceThickness": 5}},
    ],
    ids=["binary", "with empty frames", "label map", "no spacing", "wrong spacing", "overlapping slices"],
)
def test_every_voxel_is_read(ct, masks, tmp_path, options):
    found, warnings = read(ct, saved(tmp_path, dicom_seg(masks, ct.grid, "2.25.1", ct.series, **options)))
    assert_same(found, masks)
    assert warnings == ()


def test_frames_that_each_start_on_a_byte_are_read(ct, masks, tmp_path):
    mask = {"GTV": masks["GTV"]}
    padded = np.packbits(masks["GTV"][::-1].reshape(14, -1), axis=1, bitorder="little").tobytes()
    given = dicom_seg(mask, ct.grid, "2.25.1", levels=range(14), PixelData=padded)
    assert_same(read(ct, save(tmp_path, [given], uid.ImplicitVRLittleEndian)[0])[0], mask)


@pytest.mark.parametrize(
    ("inside", "outside", "full", "warning"),
    [(255, 0, 255, None), (128, 127, 255, "one half"), (50, 49, 100, "one half"), (1, 0, 255, "only 0 and 1")],
)
def test_a_fractional_segment_is_where_it_is_at_least_half(ct, masks, tmp_path, inside, outside, full, warning):
    values = {name: np.where(mask, inside, outside) for name, mask in masks.items()}
    given = dicom_seg(values, ct.grid, "2.25.1", kind="FRACTIONAL", MaximumFractionalValue=full)
    found, warnings = read(ct, saved(tmp_path, given))
    assert_same(found, masks)
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize("step", [1.0, 9.0])
def test_a_segmentation_on_a_grid_of_its_own_keeps_its_place(ct, tmp_path, step):
    grid = Grid.of((round(18 / step), 6, 8), (step, 1.5, 2), (-10, -11, -10.5 + step / 2))
    given = dicom_seg({"Block": np.ones(grid.shape, dtype=bool)}, grid, "2.25.1")
    assert_same(read(ct, saved(tmp_path, given))[0], {"Block": grid.contains(ct.grid.points())})


def test_sagittal_frames_are_placed(ct, masks, tmp_path):
    turned = Volume(masks["GTV"], ct.grid).transposed((2, 0, 1))
    given = dicom_seg({"GTV": turned.array}, turned.grid, "2.25.1")
    given.SharedFunctionalGroupsSequence[0].PlaneOrientationSequence[0].ImageOrientationPatient = [0, 1, 0, 0, 0, 1]
    assert_same(read(ct, saved(tmp_path, given))[0], {"GTV": masks["GTV"]})


def test_frames_that_are_shifted_sideways_each_keep_their_place(ct, masks, tmp_path):
    given, expected = dicom_seg({"GTV": masks["GTV"]}, ct.grid, "2.25.1"), masks["GTV"].copy()
    for group, level, rows in zip(given.PerFrameFunctionalGroupsSequence, (6, 5, 4), (0, -1.3, -2.6), strict=True):
        group.PlanePositionSequence[0].ImagePositionPatient = ct.grid.to_points([level, rows, 0]).round(3).tolist()
        expected[level] = np.roll(expected[level], round(rows), axis=0)
    found, warnings = read(ct, saved(tmp_path, given))
    assert_same(found, {"GTV": expected})
    assert "gantry tilt" in warnings[0]


def test_frames_off_the_slices_with_a_wrong_thickness_leave_no_gaps(ct, tmp_path):
    grid = Grid.of((4, 6, 8), (5, 1.5, 2), (-10, -11, -8.2))
    given = dicom_seg({"Block": np.ones(grid.shape, dtype=bool)}, grid, "2.25.1", measures={"SliceThickness": 1})
    found, warnings = read(ct, saved(tmp_path, given))
    assert_same(found, {"Block": grid.contains(ct.grid.points())})
    assert "taken to be 5 mm apart" in warnings[0]


def test_overlapping_and_empty_segments_stay_and_keep_their_numbers(ct, masks, tmp_path):
    masks = masks | {"Both": masks["GTV"] | masks["Lunge süd"], "Nothing": np.zeros(ct.grid.shape, dtype=bool)}
    given = saved(tmp_path, dicom_seg(masks, ct.grid, "2.25.1"))
    assert_same(read(ct, given, output=tmp_path / "out.seg.nrrd")[0], masks)
    assert [each.label for each in read_segmentation(tmp_path / "out.seg.nrrd").segments] == [2, 3, 4, 5]


def test_a_scan_that_is_not_dicom_cannot_show_that_a_skipped_slice_is_there(ct, tmp_path):
    mask = np.zeros(ct.grid.shape, dtype=bool)
    mask[[3, 4, 6, 7], 2:9, 2:9] = True
    given = saved(tmp_path, dicom_seg({"It": mask}, ct.grid, None))
    assert "left empty" in dm.apply(still_result(Volume(mask, ct.grid)), given, to="fixed").warnings[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"PixelData": bytes(100)}, "cut short"),
        ({"NumberOfFrames": 3}, "not a position for each"),
        ({"SegmentSequence": [dataset_of(SegmentNumber=2)]}, "segment 3, which it does not list"),
        ({"SharedFunctionalGroupsSequence": []}, "ImageOrientationPatient"),
        ({"SurfaceSequence": []}, "surfaces"),
        ({"FrameOfReferenceUID": "2.25.99"}, "another frame of reference"),
    ],
)
def test_an_uncertain_segmentation_is_refused(ct, masks, tmp_path, changes, message):
    with pytest.raises(dm.InputError, match=message):
        read(ct, saved(tmp_path, dicom_seg(masks, ct.grid, "2.25.1", **changes)))


def test_two_phases_in_one_segment_are_refused(ct, masks, tmp_path):
    given = dicom_seg(masks, ct.grid, "2.25.1")
    for group in given.PerFrameFunctionalGroupsSequence:
        group.SegmentIdentificationSequence[0].ReferencedSegmentNumber = 2
    with pytest.raises(dm.InputError, match="one phase at a time"):
        read(ct, saved(tmp_path, given))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "syntax"),
    [
        ("BINARY", uid.ExplicitVRLittleEndian),
        ("FRACTIONAL", uid.RLELossless),
        ("LABELMAP", uid.JPEGLSLossless),
        ("LABELMAP", uid.ImplicitVRLittleEndian),
    ],
)
def test_what_highdicom_writes_is_read_with_its_colours_and_codes(ct, masks, tmp_path, kind, syntax):
    import highdicom as hd

    slices = sorted(map(pydicom.dcmread, ct.folder.iterdir()), key=lambda each: each.ImagePositionPatient[2])
    lung, colour = hd.sr.CodedConcept("39607008", "SCT", "Lung"), hd.color.CIELabColor.from_rgb(204, 51, 102)
    names = ["Lung", "GTV"]
    segments = [
        hd.seg.SegmentDescription(n, name, lung, lung, "MANUAL", display_color=colour)
        for n, name in enumerate(names, 1)
    ]
    made_by = (hd.UID(), 2, hd.UID(), 1, "maker", "model", "1", "0")
    pixels = np.stack([*masks.values()], axis=-1).astype(np.uint8)
    hd.seg.Segmentation(slices, pixels, kind, segments, *made_by, transfer_syntax_uid=syntax).save_as(
        tmp_path / "seg.dcm"
    )
    assert_same(
        read(ct, tmp_path / "seg.dcm", output=tmp_path / "out.dcm")[0], dict(zip(names, masks.values(), strict=True))
    )
    found = pydicom.dcmread(tmp_path / "out.dcm")
    assert np.allclose(found.ROIContourSequence[0].ROIDisplayColor, [204, 51, 102], atol=1)
    assert found.RTROIObservationsSequence[0].RTROIIdentificationCodeSequence[0].CodeValue == "39607008"


@pytest.mark.slow
def test_what_dcmqi_writes_for_slicer_is_read(ct, masks, tmp_path):
    labels = Volume((masks["Lunge süd"] + 2 * masks["GTV"]).astype(np.int16), ct.grid)
    sitk.WriteImage(image_of(labels), tmp_path / "labels.nrrd")
    code = {"CodeValue": "39607008", "CodingSchemeDesignator": "SCT", "CodeMeaning": "Lung"}
    common = {"SegmentedPropertyCategoryCodeSequence": code, "SegmentedPropertyTypeCodeSequence": code}
    common |= {"SegmentAlgorithmType": "MANUAL", "recommendedDisplayRGBValue": [204, 51, 102]}
    segments = [{"labelID": n, "SegmentLabel": name, **common} for n, name in enumerate(["Lung", "GTV"], 1)]
    (tmp_path / "meta.json").write_text(json.dumps({"segmentAttributes": [segments]}))
    inputs = ("--inputImageList", tmp_path / "labels.nrrd", "--inputDICOMDirectory", ct.folder)
    run_program(
        "itkimage2segimage", *inputs, "--inputMetadata", tmp_path / "meta.json", "--outputDICOM", tmp_path / "seg.dcm"
    )
    found, warnings = read(ct, tmp_path / "seg.dcm", output=tmp_path / "out.seg.nrrd")
    assert_same(found, {"Lung": masks["Lunge süd"], "GTV": masks["GTV"]})
    assert warnings == ()
    assert read_segmentation(tmp_path / "out.seg.nrrd").segments[0].colour == pytest.approx((0.8, 0.2, 0.4), abs=0.02)
