"""The check of a transform in the scene, against ITK's own mapping of the same transform."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

from density_matching._files.itk import image_of
from density_matching._values.errors import InputError
from slicer_module import nodes, reviewing
from slicer_module.reviewing import field_transform, transform_node


@pytest.fixture
def landmarks(scene, a_small_chest):
    return {
        "fixed_landmarks": nodes.points_node(a_small_chest.inhale_landmarks.points, "at inhale"),
        "moving_landmarks": nodes.points_node(a_small_chest.exhale_landmarks.points, "at exhale"),
    }


def finding(review, measure):
    return next(each for each in review.findings if each["measure"] == measure)


def oblique_field(chest):
    turned = sitk.VersorTransform((1, 2, 3), 0.4)
    corner = turned.TransformPoint((-270, -275, -280))
    layout = ((55, 50, 46), corner, (10, 11, 12), turned.GetMatrix())
    return sitk.DisplacementFieldTransform(
        sitk.TransformToDisplacementField(b_spline(chest), sitk.sitkVectorFloat64, *layout)
    )


def b_spline(chest):
    spline = sitk.BSplineTransformInitializer(image_of(chest.inhale), (2, 2, 2))
    spline.SetParameters(np.random.default_rng(0).normal(0, 12, spline.GetNumberOfParameters()).tolist())
    return spline


def field_then_matrix(chest):
    return sitk.CompositeTransform([sitk.Euler3DTransform((0, 0, 0), 0.05, 0, 0.1, (4, -3, 2)), field_transform(chest)])


@pytest.mark.parametrize(("make", "within"), [(oblique_field, 1e-4), (b_spline, 0.05), (field_then_matrix, 1e-3)])
def test_landmark_errors_are_itks_even_with_the_moving_nodes_under_the_transform(
    logic, pair, landmarks, a_small_chest, make, within
):
    transform = make(a_small_chest)
    node = transform_node(transform)
    for moved in (pair[1], landmarks["moving_landmarks"]):
        moved.SetAndObserveTransformNodeID(node.GetID())
    before = nodes.node_ids()
    review = logic.review(node, *pair, **landmarks)
    mapped = np.array([transform.TransformPoint(point) for point in a_small_chest.inhale_landmarks.points.tolist()])
    errors = [point["error_lps_mm"] for point in review.measures["landmarks"]["points"]]
    np.testing.assert_allclose(errors, mapped - a_small_chest.exhale_landmarks.points, atol=within)
    exhale = np.maximum(a_small_chest.exhale.array, -1000)
    np.testing.assert_allclose(review.images.moving.array, exhale, atol=1)
    assert review.is_current
    assert nodes.node_ids() == before


def test_folds_are_counted_as_written_also_once_inverted(logic, pair, landmarks, a_small_chest):
    displacement, ras = reviewing.with_a_fold(a_small_chest)
    node = transform_node(field_transform(a_small_chest, displacement))
    review = logic.review(node, *pair)
    assert (finding(review, "folded_cells")["value"], review.places[0]["kind"]) == (4, "fold")
    assert np.linalg.norm(review.places[0]["position_lps_mm"] - nodes.FLIP * ras) < 12

    node.Inverse()
    assert not review.is_current
    swapped = dict(zip(landmarks, reversed(landmarks.values()), strict=True))
    review = logic.review(node, *reversed(pair), **swapped)
    assert review.measures["landmarks"]["mean_mm"] < 0.5 < 5 < review.measures["landmarks"]["before_mean_mm"]
    assert finding(review, "folded_cells")["value"] >= 4
    assert "which this transform inverts, folds in 4 cells" in review.places[0]["reason"]
    assert review.is_current


def test_a_transform_the_wrong_way_round_is_outside_tolerance(logic, pair, a_small_chest):
    review = logic.review(transform_node(field_transform(a_small_chest)), *reversed(pair))
    assert finding(review, "reading_ratio")["status"] == "outside tolerance"


def test_scans_far_apart_are_drawn_without_their_shift(logic, pair, a_small_chest):
    pair[1].SetOrigin(np.add(pair[1].GetOrigin(), (0, 0, 900)).tolist())
    field = field_transform(a_small_chest, a_small_chest.deformation.displacement + np.array([0, 0, 900]))
    images = logic.review(transform_node(field), *pair).images
    assert images.shift == pytest.approx(900, abs=5)
    assert 10 < images.longest < 30
    assert np.mean(images.moving.array > -500) == pytest.approx(np.mean(a_small_chest.exhale.array > -500), abs=0.05)


def test_segments_pair_by_name(logic, pair, a_small_chest):
    box = np.zeros(a_small_chest.inhale.grid.shape, dtype=bool)
    box[10:20, 10:20, 10:20] = True
    fixed = nodes.segmentation_node(pair[0], Box=box, alone=np.roll(box, 15, 0))
    fixed.GetSegmentation().AddEmptySegment("blank", "blank", [1, 0, 0])
    moving = nodes.segmentation_node(pair[1], other=np.roll(box, 15, 0), box=np.roll(box, 3, 2))
    shift = nodes.linear_node(shift=(6, 0, 0))  # carries the moving box one of the three voxels back
    moving.SetAndObserveTransformNodeID(shift.GetID())
    review = logic.review(shift, *pair, fixed_segments=fixed, moving_segments=moving)
    assert [(row["name"], row["dice"]) for row in review.measures["segments"]] == [("Box", pytest.approx(0.8))]
    assert [row["region"] for row in review.measures["jacobian"][4:]] == ["Box", "alone"]
    assert "The fixed segment “blank” is empty, and was left out." in review.warnings
    assert review.is_current
    slicer.util.updateSegmentBinaryLabelmapFromArray(box.astype(np.uint8), moving, "box", pair[1])
    assert not review.is_current

    for name, said in (("box", "two segments named “box”"), ("neither", "the same name")):
        for segment in ("other", "box"):
            moving.GetSegmentation().GetSegment(segment).SetName(name)
        with pytest.raises(InputError, match=said):
            logic.review(shift, *pair, fixed_segments=fixed, moving_segments=moving)


def test_bad_input_is_refused_in_words(logic, scene, pair, a_small_chest):
    broken = a_small_chest.deformation.displacement.copy()
    broken[5, 5, 5] = np.nan
    for transform, options, said in (
        (pair[0], {}, "transform must be a vtkMRMLTransformNode"),
        (transform_node(field_transform(a_small_chest, broken)), {}, "not finite"),
        (nodes.linear_node(), {"tolerances": {"dice": 80}}, "from 0 to 1"),
    ):
        with pytest.raises(InputError, match=said):
            logic.review(transform, *pair, **options)
    empty = logic.review(scene.AddNewNodeByClass("vtkMRMLGridTransformNode"), *pair)
    assert empty.images.longest == 0
