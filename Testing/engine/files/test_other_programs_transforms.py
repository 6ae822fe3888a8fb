"""The files of Slicer, ANTs, elastix and plastimatch, against those programs or against maps that are known."""

import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from density_matching import InputError
from density_matching._files.itk import field_of, image_of
from density_matching._files.transforms import read_transform
from density_matching._qa.inputs import read_field
from density_matching._values.deformation import Deformation
from density_matching._values.grid import AXIAL, Grid
from density_matching._values.volume import Volume
from support.planning import run_program

TURN = Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix()
SCAN = Grid.of((16, 18, 20), (3, 2.5, 2), (-20, -25, -18), AXIAL @ TURN.T)
POINTS = SCAN.to_points(np.random.default_rng(0).uniform(0, 1, (40, 3)) * (np.array(SCAN.shape) - 1))
WIDE = Grid.of(41, 4, -80)
FLIP = np.array([-1, -1, 1])
SHIFT, CENTRE = np.array([3.0, -5.0, 7.0]), np.array([4.0, 1.0, -6.0])
STRETCH = np.array([[0.1, 0.02, 0], [0, -0.05, 0.04], [0.03, 0, 0.08]])


def mapped(given, points=POINTS, notes=None):
    transform = read_transform(given, over=SCAN, notes=notes)
    return np.array([transform.TransformPoint(point) for point in points.tolist()])


def a_field(vectors):
    return field_of(Deformation(vectors(WIDE.points()).astype(np.float32), WIDE), np.float64)


def stretched(points):
    return points + points @ STRETCH.T


def turned(points):
    return (points - CENTRE) @ TURN.T + CENTRE + SHIFT


def an_affine():
    return sitk.AffineTransform(TURN.ravel().tolist(), SHIFT.tolist(), CENTRE.tolist())


def a_spline():
    spline = sitk.BSplineTransformInitializer(image_of(Volume(np.zeros(WIDE.shape, np.uint8), WIDE)), [4] * 3)
    spline.SetParameters(np.random.default_rng(1).normal(0, 4, spline.GetNumberOfParameters()).tolist())
    return spline


def saved_by_slicer(folder, kinds, is_inverted, suffix):
    """The file, and where Slicer takes the points."""
    slicer, vtk = pytest.importorskip("slicer"), pytest.importorskip("vtk")
    scene = slicer.vtkMRMLScene()

    def stored(node, path, action):
        storage = scene.AddNewNodeByClass("vtkMRMLTransformStorageNode")
        storage.SetFileName(str(path))
        assert getattr(storage, action)(node)

    def node_of(kind):
        node = scene.AddNewNodeByClass("vtkMRMLTransformNode")
        if kind == "landmarks":
            spline, sources = vtk.vtkThinPlateSplineTransform(), POINTS[:8] * 2
            spline.SetBasisToR()
            for setter, points in (
                (spline.SetSourceLandmarks, sources),
                (spline.SetTargetLandmarks, sources + 2 * np.cos(sources)),
            ):
                listed = vtk.vtkPoints()
                for point in points:
                    listed.InsertNextPoint(point)
                setter(listed)
            node.SetAndObserveTransformFromParent(spline)
            return node
        made = {
            "affine": an_affine,
            "spline": a_spline,
            "grid": lambda: sitk.DisplacementFieldTransform(a_field(lambda x: SHIFT + 3 * np.sin(x[..., ::-1] / 30))),
        }
        sitk.WriteTransform(made[kind](), folder / "given.h5")
        stored(node, folder / "given.h5", "ReadData")
        return node

    node, *parents = map(node_of, kinds.split())
    for parent in parents:
        node.SetAndObserveTransformNodeID(parent.GetID())
        node.HardenTransform()
    if is_inverted:
        node.Inverse()
    images = [node.GetTransformFromParent().TransformPoint(point) for point in POINTS * FLIP]
    node.GetTransformToParent().Update()
    stored(node, folder / f"saved.{suffix}", "WriteData")
    return folder / f"saved.{suffix}", np.array(images) * FLIP


@pytest.mark.parametrize("is_inverted", [False, True])
@pytest.mark.parametrize(
    ("kinds", "suffix"),
    [
        ("grid", "nrrd"),
        ("grid", "h5"),
        ("affine", "h5"),
        ("spline", "h5"),
        ("spline", "tfm"),
        ("landmarks", "h5"),
        ("landmarks", "txt"),
        ("grid affine spline", "h5"),
    ],
)
def test_what_slicer_saves_takes_points_where_slicer_does(tmp_path, kinds, suffix, is_inverted):
    if suffix == "h5":
        pytest.importorskip("h5py")
    path, theirs = saved_by_slicer(tmp_path, kinds, is_inverted, suffix)
    notes = []
    assert np.linalg.norm(theirs - POINTS, axis=1).mean() > 1
    assert np.abs(mapped(path, notes=notes) - theirs).max() < 0.05
    assert notes == []


@pytest.mark.parametrize("suffix", [None, "nrrd", "nhdr", "mha"])
def test_a_modeling_field_is_inverted_and_not_negated(tmp_path, suffix):
    field = a_field(lambda x: stretched(x) - x)
    field.SetMetaData("displacement field type", "modeling")
    if suffix:
        sitk.WriteImage(field, tmp_path / f"a.{suffix}")
    np.testing.assert_allclose(stretched(mapped(tmp_path / f"a.{suffix}" if suffix else field)), POINTS, atol=2e-3)


def test_a_field_of_unknown_direction_is_refused():
    field = a_field(np.zeros_like)
    field.SetMetaData("displacement field type", "forward")
    with pytest.raises(InputError, match="direction is unknown"):
        mapped(field)


@pytest.fixture
def an_ants_run(tmp_path):
    sitk.WriteImage(a_field(lambda x: stretched(x) - x), tmp_path / "Doe_1Warp.nii.gz")
    back = np.linalg.inv(np.eye(3) + STRETCH)
    sitk.WriteImage(a_field(lambda x: x @ back.T - x), tmp_path / "Doe_1InverseWarp.nii.gz")
    sitk.WriteTransform(an_affine(), tmp_path / "Doe_0GenericAffine.mat")
    return [str(tmp_path / f"Doe_{name}") for name in ("1Warp.nii.gz", "0GenericAffine.mat", "1InverseWarp.nii.gz")]


def test_the_files_of_ants_in_either_order_and_direction(an_ants_run):
    warp, affine, inverse = an_ants_run
    images = turned(stretched(POINTS))
    for chain, start, end, warnings in (
        ([warp, affine], POINTS, images, 0),
        ([affine, warp], POINTS, images, 1),
        ([f"[{affine},1]", inverse], images, POINTS, 0),
        ([affine, inverse], images, POINTS, 1),
        ([inverse, affine], images, POINTS, 1),
    ):
        notes = []
        np.testing.assert_allclose(mapped(chain, start, notes), end, atol=1e-3)
        assert len(notes) == warnings
    with pytest.raises(InputError, match="both the Warp and the InverseWarp"):
        mapped(an_ants_run)


def test_a_check_says_that_half_of_a_run_is_missing_and_names_no_file(an_ants_run):
    scan = Volume(np.zeros(SCAN.shape), SCAN)
    field, notes = read_field(an_ants_run[:2], scan, scan, "field")
    np.testing.assert_allclose(field.map_points(POINTS), turned(stretched(POINTS)), atol=1e-3)
    assert notes == []
    (note,) = read_field(an_ants_run[0], scan, scan, "field")[1]
    assert "0GenericAffine lies beside it" in note
    assert "Doe" not in note


def test_any_other_chain_acts_in_the_order_given():
    chain = [an_affine(), a_field(lambda x: stretched(x) - x)]
    np.testing.assert_allclose(mapped(chain), stretched(turned(POINTS)), atol=1e-3)
    np.testing.assert_allclose(mapped(chain[::-1]), turned(stretched(POINTS)), atol=1e-3)


def listed(*transforms):
    """An ITK text file with these (kind, transform) pairs, and no composite."""
    lines = ["#Insight Transform File V1.0"]
    for kind, each in transforms:
        lines += [f"Transform: {kind}_double_3_3", f"Parameters: {' '.join(map(str, each.GetParameters()))}"]
        lines += [f"FixedParameters: {' '.join(map(str, each.GetFixedParameters()))}"]
    return "\r\n".join(lines)


def test_the_bulk_transform_of_an_old_spline_is_added_and_other_lists_are_refused(tmp_path):
    path, spline = tmp_path / "a.xfm", a_spline()
    path.write_text(listed(("BSplineDeformableTransform", spline), ("AffineTransform", an_affine())), "utf-8-sig")
    np.testing.assert_allclose(mapped(path), mapped(spline) + turned(POINTS) - POINTS, atol=0.03)
    path.write_text(listed(*[("AffineTransform", an_affine())] * 2))
    with pytest.raises(InputError, match="lists 2 transforms without saying how they combine"):
        mapped(path)
    np.savetxt(tmp_path / "a.mat", np.eye(4))
    with pytest.raises(InputError, match="bare matrix"):
        mapped(tmp_path / "a.mat")


def elastix_file(path, kind, values, initial="NoInitialTransform", **more):
    entries = {"Transform": kind, "TransformParameters": values, "InitialTransformParameterFileName": initial, **more}
    words = {
        key: [f'"{value}"'] if isinstance(value, str) else list(map(str, np.ravel(value)))
        for key, value in entries.items()
    }
    is_toml = path.suffix == ".toml"
    lines = [
        f"{key} = [{', '.join(each)}]" if is_toml else f"({key} {' '.join(each)}) // a" for key, each in words.items()
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def elastix_spline(path, **more):
    """A spline whose coefficients are linear in the knots' places is that linear map."""
    knots = Grid.of((12, 13, 14), (22, 20, 18), TURN @ [-115, -120, -120], SCAN.axes)
    coefficients = np.moveaxis(knots.points() @ STRETCH.T, -1, 0)
    lattice = {"GridSize": knots.shape[::-1], "GridSpacing": knots.spacing[::-1], "GridOrigin": knots.origin}
    return elastix_file(path, "BSplineTransform", coefficients, GridDirection=TURN.T, **lattice, **more)


ROTATION = Rotation.from_matrix(TURN)


@pytest.mark.parametrize("suffix", ["txt", "toml"])
@pytest.mark.parametrize(
    ("kind", "values", "more"),
    [
        ("AffineTransform", [*TURN.ravel(), *SHIFT], {}),
        ("EulerTransform", [*ROTATION.as_euler("yxz")[[1, 0, 2]], *SHIFT], {}),
        ("EulerTransform", [*ROTATION.as_euler("xyz"), *SHIFT], {"ComputeZYX": "true"}),
        ("SimilarityTransform", [*ROTATION.as_quat()[:3], *SHIFT, 1], {}),
        ("AffineLogTransform", [*np.cross(np.eye(3), ROTATION.as_rotvec()).ravel(), *SHIFT], {}),
    ],
)
def test_the_matrices_of_elastix(tmp_path, kind, values, more, suffix):
    path = elastix_file(tmp_path / f"a.{suffix}", kind, values, CenterOfRotationPoint=CENTRE, **more)
    np.testing.assert_allclose(mapped(path), turned(POINTS), atol=1e-6)


@pytest.mark.parametrize("stated", ["C:\\old\\run\\TransformParameters.0.txt", "out/TransformParameters.0.txt"])
def test_the_stages_of_elastix_are_followed_after_their_folder_has_moved(tmp_path, stated):
    first = elastix_file(tmp_path / "TransformParameters.0.txt", "TranslationTransform", SHIFT)
    last = elastix_spline(tmp_path / "TransformParameters.1.txt", initial=stated)
    for given, words in ((last, []), ([first, last], ["applied once"])):
        notes = []
        np.testing.assert_allclose(mapped(given, notes=notes), stretched(POINTS + SHIFT), atol=1e-6)
        assert all(word in note for word, note in zip(words, notes, strict=True))
    mapped(first, notes=notes)
    assert "a later stage" in notes[-1]
    elastix_spline(last, initial=stated, HowToCombineTransforms="Add")
    np.testing.assert_allclose(mapped(last), stretched(POINTS) + SHIFT, atol=1e-3)
    first.unlink()
    with pytest.raises(InputError, match=r"TransformParameters\.0\.txt, which does not exist"):
        mapped(last)


def test_an_initial_transform_of_the_same_name_in_another_folder(tmp_path):
    elastix_file(tmp_path / "rigid/TransformParameters.0.txt", "TranslationTransform", SHIFT)
    last = elastix_spline(
        tmp_path / "spline/TransformParameters.0.txt", initial="/gone/rigid/TransformParameters.0.txt"
    )
    np.testing.assert_allclose(mapped(last), stretched(POINTS + SHIFT), atol=1e-6)


@pytest.mark.parametrize(
    ("kind", "values", "more", "cause"),
    [
        ("AffineDTITransform", [0] * 12, {}, "transformix -def all"),
        ("AffineTransform", [1] * 11, {"CenterOfRotationPoint": CENTRE}, "damaged"),
        ("TranslationTransform", SHIFT, {"UseDirectionCosines": "false", "Direction": TURN}, "direction cosines"),
        ("TranslationTransform", SHIFT[:2], {"FixedImageDimension": 2}, "2D"),
    ],
)
def test_what_cannot_be_taken_from_elastix_is_named(tmp_path, kind, values, more, cause):
    with pytest.raises(InputError, match=cause):
        mapped(elastix_file(tmp_path / "a.txt", kind, values, **more))


def test_a_spline_of_plastimatch_is_the_field_that_plastimatch_makes_of_it(tmp_path):
    size, cell = np.array(SCAN.shape[::-1]), np.array([6, 5, 4])
    header = {
        "img_origin": SCAN.origin,
        "img_spacing": SCAN.spacing[::-1],
        "img_dim": size,
        "roi_offset": [0] * 3,
        "roi_dim": size,
        "vox_per_rgn": cell,
        "direction_cosines": TURN.ravel().round(6),
    }
    lines = ["MGH_GPUIT_BSP <experimental>", *(f"{key} = {' '.join(map(str, each))}" for key, each in header.items())]
    lines += map(str, np.random.default_rng(2).normal(0, 5, 3 * np.prod((size - 1) // cell + 4)))
    path, scan, field = tmp_path / "bspline.txt", tmp_path / "scan.mha", tmp_path / "field.mha"
    path.write_text("\n".join(lines) + "\n")
    sitk.WriteImage(image_of(Volume(np.zeros(SCAN.shape, np.float32), SCAN)), scan)
    run_program(
        "plastimatch", "warp", "--input", scan, "--xf", path, "--output-vf", field, "--output-img", tmp_path / "w.mha"
    )
    region = (slice(None, None, 3),) * 3
    nodes, theirs = SCAN.points()[region].reshape(-1, 3), sitk.GetArrayFromImage(sitk.ReadImage(field))[region]
    assert np.abs(theirs).max() > 2
    np.testing.assert_allclose(mapped(path, nodes) - nodes, theirs.reshape(-1, 3), atol=1e-3)
    path.write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="cut short"):
        mapped(path)
