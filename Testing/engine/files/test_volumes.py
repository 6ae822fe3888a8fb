import gzip
import re
import struct
import zlib

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from density_matching._cycle.phases import find_phases
from density_matching._files import access
from density_matching._files.images import blocks
from density_matching._files.itk import volume_of
from density_matching._files.landmarks import read_landmarks
from density_matching._files.segmentations import read_segmentation
from density_matching._files.volumes import read_frames, read_volume
from density_matching._values.errors import InputError

SUFFIXES = ["nrrd", "nhdr", "nii", "nii.gz", "hdr", "mha", "mhd"]
VALUES = np.random.default_rng(0).integers(-1000, 1000, (5, 6, 7)).astype(np.int16)
STEPS = "space directions: (1,0,0) (0,2,0) (0,0,3)"


@pytest.fixture(autouse=True)
def _nothing_is_printed(capfd):
    yield
    assert capfd.readouterr().err == ""


def oblique(values=VALUES, seed=0):
    image = sitk.GetImageFromArray(values)
    image.SetSpacing((1, 2, 3))
    image.SetOrigin((10, -20, 30))
    image.SetDirection((Rotation.random(random_state=seed).as_matrix() * [1, 1, (-1) ** seed]).ravel())
    return image


def written(image, path, compress=False):
    """ITK is given an ASCII folder, which is renamed afterwards."""
    plain = path.parent / "plain"
    plain.mkdir()
    sitk.WriteImage(image, plain / path.name, compress)
    return plain.rename(path.parent / "Lünge 肺 test") / path.name


def nrrd(folder, *lines, sizes="7 6 5", values=VALUES):
    head = ["NRRD0004", "type: short", f"dimension: {len(sizes.split())}", f"sizes: {sizes}", *lines]
    (folder / "a.nrrd").write_bytes(
        "\n".join([*head, "endian: little", "encoding: raw\n\n"]).encode() + values.tobytes()
    )
    return folder / "a.nrrd"


def nifti(folder, *patches):
    """An oblique NIfTI-1 file with (offset, format, values...) written over its header."""
    sitk.WriteImage(oblique(), folder / "a.nii")
    data = bytearray((folder / "a.nii").read_bytes())
    for offset, form, *values in patches:
        struct.pack_into("<" + form, data, offset, *values)
    (folder / "a.nii").write_bytes(data)
    return folder / "a.nii"


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_keeps_geometry_and_nan(tmp_path, suffix, seed):
    values = np.where(VALUES < -500, np.nan, VALUES).astype(np.float32)
    path = written(oblique(values, seed), tmp_path / f"scan.{suffix}", compress=bool(seed))
    volume = read_volume(path)
    np.testing.assert_array_equal(volume.array, values)
    corner = oblique(values, seed).TransformIndexToPhysicalPoint((6, 5, 4))
    np.testing.assert_allclose(volume.grid.to_points([4, 5, 6]), corner, atol=1e-4)
    assert (set(volume.source.files), volume.source.notes) == (set(path.parent.iterdir()), ())


@pytest.mark.parametrize("suffix", ["nrrd", "nhdr", "mha", "mhd"])
def test_a_path_that_itk_cannot_open_is_read_under_another_name(tmp_path, monkeypatch, suffix):
    path = written(oblique(VALUES.astype(np.int64)), tmp_path / f"scan.{suffix}")  # a type that is left to ITK
    names, set_name = [], sitk.ImageFileReader.SetFileName
    monkeypatch.setattr(access, "itk_can_open", lambda path: str(path).isascii())
    monkeypatch.setattr(
        sitk.ImageFileReader, "SetFileName", lambda self, name: set_name(self, names.append(name) or name)
    )
    np.testing.assert_array_equal(read_volume(path).array, VALUES)
    assert [name.isascii() for name in names] == [True]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_truncated_file_is_refused(tmp_path, suffix, compress):
    path = written(oblique(), tmp_path / f"scan.{suffix}", compress)
    data = next((each for each in path.parent.iterdir() if each != path), path)
    data.write_bytes(data.read_bytes()[:-60])
    with pytest.raises(InputError, match=r"scan\..* is cut short or damaged"):
        read_volume(path)


@pytest.mark.parametrize("suffix", ["nrrd", "nii.gz", "mha"])
def test_damage_within_compressed_voxels_is_refused(tmp_path, suffix):
    path = written(oblique(), tmp_path / f"scan.{suffix}", compress=True)
    data = path.read_bytes()
    path.write_bytes(data[:-100] + bytes(10) + data[-90:])
    with pytest.raises(InputError, match="damaged"):
        read_volume(path)


@pytest.mark.parametrize("suffix", ["nhdr", "mhd", "hdr"])
def test_a_missing_data_file_is_named(tmp_path, suffix):
    path = written(oblique(), tmp_path / f"scan.{suffix}")
    data = next(each for each in path.parent.iterdir() if each != path)
    data.unlink()
    with pytest.raises(InputError, match=f"{data.name}, which does not exist"):
        read_volume(path)


@pytest.mark.parametrize("suffix", ["nrrd", "nii.gz", "mha", "dcm", "zip", "xyz"])
@pytest.mark.parametrize(("content", "cause"), [(None, "does not exist"), (b"", "is empty"), (b"hello", "")])
def test_a_file_that_is_no_image_is_named(tmp_path, suffix, content, cause):
    path = tmp_path / f"scan.{suffix}"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=re.escape(f"{path} {cause}")):
        read_volume(path)


@pytest.mark.parametrize("suffix", [None, "nrrd", "nii", "mha"])
@pytest.mark.parametrize(
    ("size", "pixel", "cause"),
    [
        ([4, 4], sitk.sitkInt16, "is 2D"),
        ([4, 4, 1], sitk.sitkInt16, "is 2D"),
        ([4, 4, 4, 2], sitk.sitkInt16, "is 4D, with 2 frames"),
        ([4, 4, 4], sitk.sitkVectorFloat32, "give a volume with one"),
        ([4, 4, 4], sitk.sitkComplexFloat32, "give a volume with one"),
    ],
)
def test_what_is_not_a_scalar_volume_is_refused(tmp_path, suffix, size, pixel, cause):
    image = sitk.Image(size, pixel)
    with pytest.raises(InputError, match=cause):
        read_volume(written(image, tmp_path / f"scan.{suffix}") if suffix else image)


@pytest.mark.parametrize("suffix", [None, "nrrd", "nii", "mha"])
def test_a_4d_image_with_one_frame_is_a_volume(tmp_path, suffix):
    image = sitk.JoinSeries([oblique()])
    volume = read_volume(written(image, tmp_path / f"scan.{suffix}") if suffix else image)
    np.testing.assert_array_equal(volume.array, VALUES)
    assert volume.grid.is_close_to(volume_of(oblique()).grid)


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_frames_of_a_4d_file(tmp_path, suffix, compress):
    image = sitk.JoinSeries([oblique(VALUES + np.int16(index)) for index in range(3)])
    frames = read_frames(written(image, tmp_path / f"scan.{suffix}", compress))
    assert [np.unique(frame.array - VALUES).tolist() for frame in frames] == [[0], [1], [2]]
    assert frames[-1].grid.is_close_to(volume_of(oblique()).grid)


def test_the_interleaved_frames_of_a_slicer_sequence(tmp_path):
    lines = ["space: RAS", "kinds: list domain domain domain", STEPS.replace(": ", ": none ")]
    frames = read_frames(nrrd(tmp_path, *lines, sizes="2 7 6 5", values=np.stack([VALUES, -VALUES], axis=-1)))
    np.testing.assert_array_equal(frames[1].array, -VALUES)
    assert frames[1].grid.to_points([1, 1, 1]).tolist() == [-1, -2, 3]


@pytest.mark.parametrize(
    ("lines", "point", "note"),
    [
        (["space: right-anterior-superior", STEPS, "space origin: (5,6,7)"], [-6, -8, 10], None),
        (["space: LAS", STEPS, "space origin: (5,6,7)"], [6, -8, 10], None),
        (["space: LPS", STEPS, 'space units: "cm" "cm" "cm"'], [10, 20, 30], "converted to millimetres"),
        (["space: LPS", STEPS, 'space units: "millimeters" "mm" "mm"'], [1, 2, 3], None),
        (["spacings: 1 2 3"], [1, 2, 3], "does not say how it lies"),
    ],
)
def test_nrrd_spaces_and_units(tmp_path, lines, point, note):
    volume = read_volume(nrrd(tmp_path, *lines))
    assert volume.grid.to_points([1, 1, 1]).tolist() == point
    assert [note in each for each in volume.source.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("content: no geometry", "does not state its voxel spacing"),
        (STEPS.replace("2", "0"), "voxel spacing of 1 x 0 x 3 mm"),
        (STEPS.replace("2", "nan"), "voxel spacing of 1 x nan x 3 mm"),
        (STEPS.replace("0,0,3", "0,1,3"), "18 degrees from a right angle"),
        (STEPS.replace("0,0,3", "0,3,0"), "do not span three dimensions"),
    ],
)
def test_impossible_geometry_is_refused(tmp_path, line, cause):
    with pytest.raises(InputError, match=cause):
        read_volume(nrrd(tmp_path, "space: LPS", line))


def test_zero_spacing_is_never_taken_as_one_in_silence(tmp_path):
    path = written(oblique(), tmp_path / "scan.mhd")
    path.write_text(path.read_text().replace("ElementSpacing = 1 2 3", "ElementSpacing = 1 2 0"))
    with pytest.raises(InputError, match="voxel spacing of 1 x 2 x 0 mm"):
        read_volume(path)
    for qform_code in (0, 1):
        path = nifti(tmp_path, (88, "f", 0), (252, "2h", qform_code, 0))
        volume = read_volume(path)
        assert volume.grid.is_close_to(volume_of(sitk.ReadImage(path)).grid)
        assert "a voxel size of 0 in its pixdim" in volume.source.notes[-1]


def test_too_many_voxels_are_refused_from_the_header(tmp_path):
    for path in (nrrd(tmp_path, "space: LPS", STEPS, sizes="9000 9000 9000"), nifti(tmp_path, (42, "3h", *[9000] * 3))):
        with pytest.raises(InputError, match="more than the limit of 4,000,000,000"):
            read_volume(path)


@pytest.mark.parametrize(("codes", "used"), [((1, 1), "sform"), ((1, 2), "qform"), ((0, 2), None), ((1, 0), None)])
def test_a_qform_and_an_sform_that_disagree_follow_itk_and_are_named(tmp_path, codes, used):
    path = nifti(tmp_path, (252, "2h", *codes), (292, "f", -50))
    volume = read_volume(path)
    with access.silenced():
        assert volume.grid.is_close_to(volume_of(sitk.ReadImage(path)).grid)
    assert [f"40.0 mm; the {used} was used" in note for note in volume.source.notes] == ([True] if used else [])


def test_a_conflict_changes_no_digit_of_the_form_that_is_used(tmp_path):
    alone = read_volume(nifti(tmp_path, (252, "2h", 0, 1))).grid
    assert read_volume(nifti(tmp_path, (252, "2h", 1, 1), (268, "f", -50))).grid == alone


def contradictions(sform):
    """Patches for a header with this sform."""

    def form(matrix):
        return (280, "12f", *np.column_stack([matrix, sform[:, 3]]).ravel())

    axes = sform[:, :3]
    return {
        "unit axes": form(axes / [1, 2, 3]),
        "mirrored": form(axes * [-1, 1, 1]),
        "turned": form(axes[[1, 2, 0]]),
        "sheared": form(axes @ [[1, 0, 0.3], [0, 1, 0], [0, 0, 1]]),
        "slightly sheared": form(axes @ [[1, 0, 0.01], [0, 1, 0], [0, 0, 1]]),
        "empty": form(0 * axes),
        "unit pixdim": (80, "3f", 1, 1, 1),
        "zero pixdim": (84, "f", 0),
        "negative pixdim": (84, "f", -2),
        "other qfac": (76, "f", -1),
    }


@pytest.mark.parametrize("codes", [(0, 1), (0, 2), (1, 1), (1, 2), (2, 1), (2, 4)])
def test_a_header_that_contradicts_itself_is_read_as_itk_reads_it_and_named(tmp_path, codes):
    sound = nifti(tmp_path)
    sform, true = np.frombuffer(sound.read_bytes(), "<f4", 12, 280).reshape(3, 4), read_volume(sound).grid
    for name, patch in contradictions(sform).items():
        path = nifti(tmp_path, (252, "2h", *codes), patch)
        try:
            with access.silenced():
                theirs = volume_of(sitk.ReadImage(path)).grid
        except RuntimeError:
            with pytest.raises(InputError):
                read_volume(path)
            continue
        volume = read_volume(path)
        assert volume.grid.is_close_to(theirs), name
        has_one_voice = not codes[0] and name in ("mirrored", "turned", "other qfac")
        assert len(volume.source.notes) == (not has_one_voice), name
        if name == "unit axes":
            assert volume.grid.is_close_to(true)
            assert "1 x 1 x 1 mm in its sform but of 1 x 2 x 3 mm in its pixdim" in volume.source.notes[0]


def test_the_header_that_the_refusal_of_a_raw_file_spells_out_works(tmp_path):
    path = tmp_path / "case1_T00_s.img"
    VALUES.astype("<i2").tofile(path)
    with pytest.raises(InputError, match=r"not the 256 x 256 x 94 of DIR-Lab's case1.*case1_T00_s\.mhd") as refusal:
        read_volume(path)
    advised = "\n".join(re.findall("`(.*?)`", str(refusal.value))).replace("X Y Z", "1 2 3") + "\n"

    def with_size(size):
        path.with_suffix(".mhd").write_text(advised.replace("COLUMNS ROWS SLICES", size))
        return read_volume(path)

    volume = with_size("7 6 5")
    np.testing.assert_array_equal(volume.array, VALUES)
    assert (volume.grid.to_points([1, 1, 1]).tolist(), volume.source.notes) == ([1, 2, -3], ())
    assert "only 336 of its 420 bytes" in with_size("7 6 4").source.notes[0]
    with pytest.raises(InputError, match="correct the size"):
        with_size("7 6 6")


def test_a_case_of_dir_lab_is_read_as_it_is_distributed(tmp_path):
    voxels = np.zeros((94, 256, 256), "<i2")
    voxels[9, 19, 29] = 1000
    for phase in ("T00", "T50"):
        voxels.tofile(tmp_path / f"case1_{phase}_s.img")
    (tmp_path / "Case1_300_T00_xyz.txt").write_text("30\t20\t10\t\r\n")
    volume = read_volume(tmp_path / "case1_T00_s.img")
    points = read_landmarks(tmp_path / "Case1_300_T00_xyz.txt", volume).points
    np.testing.assert_allclose(points, [[29 * 0.97, 19 * 0.97, -9 * 2.5]])
    assert volume.sample(points).tolist() == pytest.approx([1000])
    assert "DIR-Lab's case1" in volume.source.notes[0]
    assert [phase.label for phase in find_phases(tmp_path)[0]] == ["case1_T00_s", "case1_T50_s"]


@pytest.mark.parametrize("vector", [(0.1, 0.2, -0.6), (0, 0, 1), (0.70710678, 0.70710678, 0), (-0.5, 0.5, 0.5)])
def test_a_qform_turns_the_axes_as_in_itk(tmp_path, vector):
    path = nifti(tmp_path, (252, "2h", 1, 0), (256, "3f", *vector))
    assert read_volume(path).grid.is_close_to(volume_of(sitk.ReadImage(path)).grid)


def test_nifti_scaling_and_units(tmp_path):
    volume = read_volume(nifti(tmp_path, (112, "2f", 0.5, -1024), (123, "B", 1)))
    np.testing.assert_array_equal(volume.array, VALUES * 0.5 - 1024)
    assert volume.grid.spacing == pytest.approx((3000, 2000, 1000))
    assert volume.grid.origin == (10000, -20000, 30000)


def test_a_gzipped_nifti_is_not_confused_with_its_unpacked_neighbour(tmp_path):
    (tmp_path / "a.nii.gz").write_bytes(gzip.compress(nifti(tmp_path).read_bytes()))
    sitk.WriteImage(oblique(-VALUES), tmp_path / "a.nii")
    np.testing.assert_array_equal(read_volume(tmp_path / "a.nii.gz").array, VALUES)


def test_nifti_2_as_vtk_writes_it(tmp_path):
    images = pytest.importorskip("vtkmodules.vtkIOImage")
    reader, writer = images.vtkNIFTIImageReader(), images.vtkNIFTIImageWriter()
    reader.SetFileName(str(nifti(tmp_path)))
    reader.Update()
    writer.SetInputData(reader.GetOutput())
    writer.SetQFormMatrix(reader.GetQFormMatrix())
    writer.SetSFormMatrix(reader.GetSFormMatrix())
    writer.SetNIFTIVersion(2)
    writer.SetFileName(str(tmp_path / "two.nii"))
    writer.Write()
    volume = read_volume(tmp_path / "two.nii")
    np.testing.assert_array_equal(volume.array, VALUES)
    assert (volume.grid.is_close_to(volume_of(oblique()).grid), volume.source.notes) == (True, ())


def test_rounded_axes_are_made_exactly_orthonormal():
    image = oblique()
    image.SetDirection(np.round(image.GetDirection(), 4))
    axes = np.array(read_volume(image).grid.axes)
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(axes, volume_of(oblique()).grid.axes, atol=2e-4)


def test_a_bare_array_and_a_series_of_a_plain_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="The fixed image is of type ndarray"):
        read_volume(VALUES, "fixed image")
    with pytest.raises(InputError, match="leave out --fixed-series"):
        read_volume(nifti(tmp_path), "fixed image", series="1")


@pytest.mark.parametrize("chunk", [5, 2**22])
def test_a_gzip_file_of_several_streams_with_optional_fields(tmp_path, monkeypatch, chunk):
    def stream(part):
        plain = gzip.compress(part)
        header = plain[:3] + b"\x1e" + plain[4:10] + b"\x06\x00BC\x02\x00ab" + b"name\0comment\0"
        return header + struct.pack("<H", zlib.crc32(header) & 0xFFFF) + plain[10:]

    monkeypatch.setattr(blocks, "_CHUNK", chunk)
    data = nifti(tmp_path).read_bytes()
    (tmp_path / "b.nii.gz").write_bytes(stream(data[:560]) + stream(data[560:]))
    np.testing.assert_array_equal(read_volume(tmp_path / "b.nii.gz").array, VALUES)


def test_big_endian_voxels(tmp_path):
    path = nrrd(tmp_path, "space: LPS", STEPS, values=VALUES.astype(">i2"))
    path.write_bytes(path.read_bytes().replace(b"little", b"big"))
    meta = written(oblique(VALUES.byteswap()), tmp_path / "scan.mhd")
    meta.write_text(meta.read_text().replace("MSB = False", "MSB = True"))
    for each in (path, meta):
        np.testing.assert_array_equal(read_volume(each).array, VALUES)


def test_the_header_that_users_write_for_a_raw_file(tmp_path):
    (tmp_path / "case 1.img").write_bytes(bytes(16) + VALUES.astype("<i2").tobytes())
    lines = ["NDims = 3", "DimSize = 7 6 5", "ElementSpacing = 1 2 3", "ElementType = MET_SHORT", "HeaderSize = 16"]
    (tmp_path / "a.mhd").write_text("\n".join([*lines, "ElementDataFile = case 1.img\n"]))
    volume = read_volume(tmp_path / "a.mhd")
    np.testing.assert_array_equal(volume.array, VALUES)
    assert volume.grid.to_points([1, 1, 1]).tolist() == [1, 2, 3]


@pytest.mark.parametrize("layers", [1, 2])
def test_a_failed_checksum_is_refused_in_the_layouts_that_itk_reads(tmp_path, layers):
    """Segmentations, and interleaved frames. The stream is stored, not deflated, so a changed byte still inflates."""
    values, path = np.ones((40, 40, 40, layers), np.int8), tmp_path / "a.seg.nrrd"
    lines = ["NRRD0004", "type: signed char", "dimension: 4", f"sizes: {layers} 40 40 40", "space: LPS"]
    lines += ["kinds: list domain domain domain", STEPS.replace(": ", ": none "), "encoding: gzip", "Segment0_ID:=a"]
    header, stream = "\n".join([*lines, "\n"]).encode(), gzip.compress(values.tobytes() + bytes(50_000), 0)
    path.write_bytes(header + stream)
    assert read_segmentation(path).layers[0].array.all()
    assert read_frames(path)[0].array.all()
    path.write_bytes(header + stream[:100] + b"\0" + stream[101:])
    for read in (read_segmentation, lambda path: read_frames(path)[0]):
        with pytest.raises(InputError, match="damaged"):
            read(path)


def test_typed_headers_that_itk_misreads_are_read_or_refused(tmp_path):
    VALUES.astype("<i2").tofile(tmp_path / "a.raw")

    def typed(*lines):
        lines = ["DimSize = 7 6 5", "NDims = 3", "ElementType = MET_SHORT", *lines, "ElementDataFile = a.raw"]
        (tmp_path / "a.mhd").write_text("\n".join(lines))
        return read_volume(tmp_path / "a.mhd").grid

    assert typed("# from the paper", "ElementSpacing = 1 2 3").spacing == (3, 2, 1)
    assert typed("ElementSpacing = 1 2 3", "DistanceUnits = cm").spacing == (30, 20, 10)
    with pytest.raises(InputError, match="does not state its voxel spacing"):
        typed()
    with pytest.raises(InputError, match="incomplete or damaged"):
        typed("ElementSpacing = 1 2 3", "Offset = 1,5 2,5 3")
