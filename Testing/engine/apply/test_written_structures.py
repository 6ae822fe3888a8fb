"""What other programs make of the structure sets that we write."""

import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from scipy import ndimage

import density_matching as dm
from density_matching._values.segmentation import Segment, Segmentation
from density_matching._values.volume import Volume
from support.dicom_scans import dataset_of
from support.planning import rectangle, rt_structures, run_program, saved, validator_errors


def awkward_shapes(shape):
    level, row, column = np.indices(shape)
    radius, noise = np.hypot(row - 13, column - 15), np.random.default_rng(0).normal(size=shape)
    shapes = {
        "ring": (radius < 11) & (radius > 6),
        "target": (radius < 13) & (radius // 2.2 % 2 == 0),
        "sieve": (row % 2 == 0) | (column % 2 == 0),
        "chequers": (row + column) % 2 == 0,
        "sponge": noise > -0.8,
        "blobs": ndimage.gaussian_filter(noise, 1.2) > -0.03,
        "voxel": (radius == 0) & (level == 5),
        "everything": radius >= 0,
    }
    return {name: mask & (level > 3) & (level < 8) for name, mask in shapes.items()}


def segmentation_of(segments, masks, grid):
    layers = tuple(Volume(mask.astype(np.uint8), grid) for mask in masks)
    return Segmentation(layers, tuple(Segment(layer=layer, **each) for layer, each in enumerate(segments)))


@pytest.fixture(scope="module")
def shapes(ct):
    return awkward_shapes(ct.grid.shape)


@pytest.fixture(scope="module")
def written(ct, shapes, tmp_path_factory):
    path = tmp_path_factory.mktemp("shapes") / "shapes.dcm"
    given = segmentation_of([{"name": name} for name in shapes], shapes.values(), ct.grid)
    dm.apply(ct.result, given, to="fixed", output=path)
    return path


def test_we_read_back_every_voxel_and_have_no_doubt(ct, shapes, written):
    carried = dm.apply(ct.result, written, to="fixed")
    for name, image in carried.segments().items():
        assert np.array_equal(sitk.GetArrayFromImage(image), shapes[name]), name
    assert carried.warnings == ()


def test_a_ring_is_one_contour_with_its_own_area(shapes, written):
    contours = pydicom.dcmread(written).ROIContourSequence[0].ContourSequence
    assert [each.ContourGeometricType for each in contours] == ["CLOSED_PLANAR"] * 4
    x, y, _ = np.reshape(contours[0].ContourData, (-1, 3)).astype(float).T
    assert abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 == pytest.approx(3 * shapes["ring"][5].sum())


@pytest.mark.slow
@pytest.mark.parametrize("rule", [(), ("--xor-contours",)], ids=["union", "XOR"])
def test_plastimatch_reads_every_voxel_by_either_of_its_rules(ct, shapes, written, tmp_path, rule):
    run_program(
        "plastimatch", "convert", "--input", written, "--referenced-ct", ct.folder, "--output-prefix", tmp_path, *rule
    )
    for name, mask in shapes.items():
        assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / f"{name}.mha")) > 0, mask), name


@pytest.mark.slow
def test_pydicomrt_reads_every_voxel(ct, shapes, written):
    """It rounds corners to pixels, so it is given pixels an eighth the size."""
    from pydicomrt.rs import rtstruct_to_masks

    scale = np.array([8, 8, 1]) / ct.grid.spacing[::-1]
    to_pixels = np.diag([*scale, 1])
    to_pixels[:3, 3] = (8, 8, 0) - scale * ct.grid.origin
    depth, rows, columns = ct.grid.shape
    theirs = rtstruct_to_masks(pydicom.dcmread(written), to_pixels, (depth, 8 * rows + 8, 8 * columns + 8))
    for name, mask in shapes.items():
        assert np.array_equal(theirs[name]["mask_volume"][:, 8::8, 8::8] > 0, mask), name


def test_names_are_distinct_and_every_structure_has_a_type(ct, tmp_path):
    names = ["GTV", "gtv", "GTV (2)", "x" * 64 + "a", "x" * 64 + "b", "Body", "External", "PTV_60", "Lung-GTV", "\n"]
    masks = [np.zeros(ct.grid.shape)] * len(names)
    given = segmentation_of([{"name": name} for name in names], masks, ct.grid)
    carried = dm.apply(ct.result, given, to="fixed", output=tmp_path / "out.dcm")
    found = pydicom.dcmread(tmp_path / "out.dcm")
    expected = ["GTV", "gtv (3)", "GTV (2)", "x" * 64, "x" * 60 + " (2)", *names[5:-1], "Unnamed"]
    assert [each.ROIName for each in found.StructureSetROISequence] == expected
    roles = ["GTV"] * 3 + ["ORGAN", "ORGAN", "EXTERNAL", "ORGAN", "PTV", "ORGAN", "ORGAN"]
    assert [each.RTROIInterpretedType for each in found.RTROIObservationsSequence] == roles
    assert '"gtv" to "gtv (3)"' in carried.warnings[0]
    assert '"Body" EXTERNAL' in carried.warnings[1]


@pytest.fixture(scope="module")
def with_properties(ct, tmp_path_factory):
    folder = tmp_path_factory.mktemp("properties")
    given = rt_structures({"Bolus": [rectangle((-9, 9), (-9, 9), 0)]}, "2.25.1", ct.series)
    code = dataset_of(CodeValue="228736002", CodingSchemeDesignator="SCT", CodeMeaning="Bolus süd")
    code.add_new(0x00990010, "LO", "private")
    density = dataset_of(ROIPhysicalProperty="REL_ELEC_DENSITY", ROIPhysicalPropertyValue="1.0375")
    given.StructureSetROISequence[0].ROIDescription = "5 mm"
    given.RTROIObservationsSequence = [
        dataset_of(ReferencedROINumber=3, RTROIInterpretedType="BOLUS", RTROIIdentificationCodeSequence=[code]),
        dataset_of(ReferencedROINumber=3, ROIInterpreter="Someone", ROIPhysicalPropertiesSequence=[density]),
    ]
    path = saved(folder, given)
    path.write_bytes(path.read_bytes().replace(b"1.0375", b"1,0375"))
    return dm.apply(ct.result, path, to="fixed", output=folder / "out.dcm"), folder / "out.dcm"


def test_density_overrides_and_codes_are_kept(with_properties):
    carried, path = with_properties
    found = pydicom.dcmread(path)
    (observation,) = found.RTROIObservationsSequence
    (density,), (code,) = observation.ROIPhysicalPropertiesSequence, observation.RTROIIdentificationCodeSequence
    assert (density.ROIPhysicalProperty, density.ROIPhysicalPropertyValue) == ("REL_ELEC_DENSITY", 1.0375)
    assert [each.value for each in code] == ["228736002", "SCT", "Bolus süd"]
    assert (observation.RTROIInterpretedType, observation.ROIInterpreter) == ("BOLUS", "")
    assert found.StructureSetROISequence[0].ROIDescription == "5 mm"
    assert ["density override" in each for each in carried.warnings] == [True]


def test_slicers_terminology_becomes_codes(ct, tmp_path):
    entry = "TerminologyEntry:A list~SCT^123037004^Anatomical Structure~{}~SCT^7771000^Left~Anatomic codes~^^~^^|"
    segments = [
        {"name": name, "fields": {"Tags": "Status:done|" + entry.format(code)}}
        for name, code in (("Lung", "SCT^39607008^Lung"), ("New", "SCT^85756007^Tissue"))
    ]
    given = segmentation_of(segments, [np.zeros(ct.grid.shape)] * 2, ct.grid)
    dm.apply(ct.result, given, to="fixed", output=tmp_path / "out.dcm")
    lung, new = pydicom.dcmread(tmp_path / "out.dcm").RTROIObservationsSequence
    (code,) = lung.RTROIIdentificationCodeSequence
    assert (code.CodeValue, code.SegmentedPropertyTypeModifierCodeSequence[0].CodeMeaning) == ("39607008", "Left")
    assert "RTROIIdentificationCodeSequence" not in new


@pytest.mark.slow
def test_the_files_are_valid(written, with_properties):
    assert validator_errors(written, "RTStructureSet") == []
    assert validator_errors(with_properties[1], "RTStructureSet") == []
