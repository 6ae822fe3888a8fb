"""Every command takes the same regions in every format, and chooses among them by name."""

import json

import numpy as np
import pytest
import SimpleITK as sitk

import density_matching as dm
from density_matching._api.result import contents_of
from density_matching._cli.main import main
from density_matching._cohort.folder import content_of
from density_matching._cohort.table import read_cases
from density_matching._files.itk import image_of
from density_matching._files.regions import Backdrop, read_mask
from density_matching._files.segmentations import read_segmentation, write_segmentation
from density_matching._files.volumes import read_volume
from density_matching._phantom import breathing_chest
from density_matching._values.segmentation import Segment, packed
from density_matching._values.volume import Volume
from support.planning import dicom_seg, rectangle, rt_structures, save_ct, saved

FORMS = ["RTSTRUCT", "SEG", "seg.nrrd"]
BOXES = {"Body": np.s_[1:12, 2:20, 2:22], "Lung L/R": np.s_[3:9, 4:9, 5:12], "GTV+5 süd": np.s_[5:7, 12:16, 6:9]}
QUICK = {"preset": "lung-ct-fast", "iterations": [0, 0, 0, 1], "resolution": 10, "backend": "numpy", "threads": 1}


def mask_of(grid, *boxes):
    mask = np.zeros(grid.shape, dtype=bool)
    for box in boxes:
        mask[box] = True
    return mask


def drawn(folder, form, scan, boxes=BOXES):
    """A file with these boxes of a scan's voxels."""
    grid, ids = scan.grid, (scan.source.frame_of_reference_uid, scan.source.series_uid)
    masks = {name: mask_of(grid, box) for name, box in boxes.items()}
    if form == "SEG":
        return saved(folder, dicom_seg(masks, grid, *ids))
    if form == "seg.nrrd":
        whole = packed(((Segment(name), (slice(None),) * 3, mask) for name, mask in masks.items()), grid)
        write_segmentation(whole, folder / "drawn.seg.nrrd")
        return folder / "drawn.seg.nrrd"

    def contours(box):
        x, y, _ = grid.to_points(np.array([[part.start, part.stop] for part in box]).T - 0.5).T
        return [rectangle(x, y, grid.to_points([level, 0, 0])[2]) for level in range(box[0].start, box[0].stop)]

    return saved(folder, rt_structures({name: contours(box) for name, box in boxes.items()}, *ids))


@pytest.fixture(scope="module")
def scan(ct):
    return read_volume(ct.folder)


def mask_from(given, scan):
    mask = read_mask(given, "fixed mask", Backdrop.of("fixed", scan))
    return mask.resampled(scan.grid, nearest=True).array != 0, mask.source.notes


@pytest.mark.parametrize("form", FORMS)
def test_names_choose_a_mask_or_what_is_carried(ct, scan, tmp_path, form):
    path, lung, gtv = drawn(tmp_path, form, scan), BOXES["Lung L/R"], BOXES["GTV+5 süd"]
    for choice, boxes in {"Lung L/R": [lung], " lung_l\\r": [lung], "GTV+5 SÜD::Lung L/R": [lung, gtv]}.items():
        mask, notes = mask_from(f"{path}::{choice}", scan)
        assert np.array_equal(mask, mask_of(ct.grid, *boxes))
        assert notes == ()
    carried = dm.apply(ct.result, path.with_name(f"{path.name}::GTV+5 süd"), to="fixed")
    assert np.array_equal(sitk.GetArrayFromImage(carried.image()) > 0, mask_of(ct.grid, gtv))
    with pytest.raises(dm.InputError, match=r'no region named "Heart"; it has "Body", "Lung L/R", "GTV\+5 süd"'):
        mask_from(f"{path}::Heart", scan)


@pytest.mark.parametrize("form", FORMS)
def test_without_a_name_one_region_is_taken_and_several_are_never_united_in_silence(ct, scan, tmp_path, form):
    mask, notes = mask_from(drawn(tmp_path, form, scan, {"Body": BOXES["Body"]}), scan)
    assert np.array_equal(mask, mask_of(ct.grid, BOXES["Body"]))
    assert notes == ()
    path = drawn(tmp_path, form, scan)
    if form == "RTSTRUCT":
        with pytest.raises(dm.InputError, match=r"choose by name, as in .*::Body"):
            mask_from(path, scan)
    else:
        mask, notes = mask_from(path, scan)
        assert np.array_equal(mask, mask_of(ct.grid, *BOXES.values()))
        assert 'union of "Body", "Lung L/R"' in notes[0]


def test_labels_are_chosen_by_their_value(ct, scan, tmp_path):
    lung, gtv = (mask_of(ct.grid, box) for box in list(BOXES.values())[1:])
    sitk.WriteImage(image_of(Volume((3 * lung + 7 * gtv).astype(np.uint8), ct.grid)), tmp_path / "labels.nii.gz")
    for choice, expected in {"": lung | gtv, "::7": gtv, "::label 3": lung}.items():
        assert np.array_equal(mask_from(f"{tmp_path}/labels.nii.gz{choice}", scan)[0], expected)
    carried = dm.apply(ct.result, tmp_path / "labels.nii.gz::7", to="fixed")
    assert np.array_equal(sitk.GetArrayFromImage(carried.image()), 7 * gtv)
    with pytest.raises(dm.InputError, match=r"absent\.dcm does not exist"):
        mask_from(tmp_path / "absent.dcm::GTV", scan)


def test_a_name_that_two_regions_share_chooses_neither(ct, scan, tmp_path):
    given = dicom_seg({name: mask_of(ct.grid, box) for name, box in BOXES.items()}, ct.grid, "2.25.1")
    given.SegmentSequence[1].SegmentLabel = "Body"
    path = saved(tmp_path, given)
    with pytest.raises(dm.InputError, match=r'choose among "Body \(1\)", "Body \(2\)"'):
        mask_from(f"{path}::Body", scan)
    assert np.array_equal(mask_from(f"{path}::Body (2)", scan)[0], mask_of(ct.grid, BOXES["Lung L/R"]))


def test_a_folder_stands_for_its_one_file_of_regions(ct, scan, tmp_path):
    body = mask_of(ct.grid, BOXES["Body"])
    drawn(tmp_path, "SEG", scan, {"Body": BOXES["Body"]})
    assert np.array_equal(mask_from(tmp_path, scan)[0], body)
    save_ct(tmp_path, scan, "2.25.1")
    assert np.array_equal(mask_from(f"{tmp_path}::Body", scan)[0], body)
    drawn(tmp_path, "RTSTRUCT", scan)
    with pytest.raises(dm.InputError, match="give one of these files"):
        mask_from(f"{tmp_path}::Body", scan)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two phases in one frame of reference, with the same boxes drawn on each."""
    folder, chest = tmp_path_factory.mktemp("study"), breathing_chest(10.0)
    scans = [read_volume(save_ct(folder / name, getattr(chest, name), "2.25.1")) for name in ("inhale", "exhale")]
    boxes = {"All": tuple(slice(1, count - 1) for count in scans[0].grid.shape), "GTV": np.s_[10:14, 9:13, 9:12]}
    files = {form: [drawn(folder, form, each, boxes) for each in scans] for form in FORMS}
    return [each.source.path for each in scans], files, mask_of(scans[0].grid, boxes["GTV"])


@pytest.mark.parametrize("form", FORMS)
def test_register_and_qa_take_them(study, tmp_path, form):
    scans, files, gtv = study
    fixed, moving = files[form]
    masks = {"fixed_mask": f"{fixed}::All", "moving_mask": f"{moving}::All", "incompressible_mask": f"{fixed}::GTV"}
    guides = {"fixed_guide_contours": f"{fixed}::GTV", "moving_guide_contours": f"{moving}::GTV"}
    dm.register(*scans, **masks, **guides, **QUICK).save(tmp_path / "out")
    result = dm.load(tmp_path / "out")
    assert [each["name"] for each in result.record["guides"]["contours"]] == ["GTV"]
    assert result.record["inputs"]["fixed_mask"]["sha256"] != result.record["inputs"]["incompressible_mask"]["sha256"]
    assert np.count_nonzero(contents_of(result).scan("incompressible_mask").array) == gtv.sum()

    check = dm.qa(result, segments={"gtv": (fixed, f"{moving}::GTV")})
    assert check.measures["segments"][0]["fixed_ml"] == pytest.approx(gtv.sum())
    assert str(fixed.parent) not in json.dumps(check.warnings)
    with pytest.raises(dm.InputError, match="choose by name"):
        dm.qa(result, segments={"Tumour": fixed})
    if form != "seg.nrrd":
        with pytest.raises(dm.InputError, match="belongs to the moving scan"):
            dm.qa(result, segments={"GTV": (moving, fixed)})


@pytest.mark.slow
def test_a_cycle_follows_them_from_the_phase_that_they_name(study, tmp_path, capsys):
    scans, files, gtv = study
    command = ["cycle", *map(str, scans), "-o", str(tmp_path), "--reference", "inhale", "--backend", "numpy"]
    command += ["--preset", "lung-ct-fast", "--iterations", "0,0,0,1", "--resolution", "10", "-q"]
    command += ["--segments", f"{files['RTSTRUCT'][1]}::GTV", "--fixed-mask", f"{files['SEG'][0]}::All"]
    assert main(command) == 2
    assert "pass --drawn-on exhale" in capsys.readouterr().err
    assert main([*command, "--drawn-on", "exhale"]) == 0
    assert np.array_equal(read_segmentation(tmp_path / "segments/GTV/phases/exhale.seg.nrrd").layers[0].array, gtv)


def test_a_table_of_cases_chooses_in_its_cells(study, tmp_path):
    scans, files, gtv = study
    path = files["seg.nrrd"][0]
    (tmp_path / "cases.csv").write_text(f"fixed,moving,fixed_mask\n{scans[0]},{scans[1]},{path}::GTV\n")
    (case,) = read_cases(tmp_path / "cases.csv", "lung-ct", {})
    assert np.array_equal(mask_from(case.files["fixed_mask"], read_volume(scans[0]))[0], gtv)
    before = content_of(case, tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"Name:=All", b"Name:=Any"))
    try:
        assert content_of(case, tmp_path) != before
    finally:
        path.write_bytes(whole)
