"""Nodes are read where Slicer shows them, and values are written where they belong."""

from dataclasses import replace

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

from density_matching._files.itk import transform_of
from density_matching._values.deformation import Deformation
from density_matching._values.errors import InputError
from density_matching._values.grid import Grid
from density_matching._values.volume import Volume
from DensityMatchingLib.scene import overlay, placement, reading, writing
from DensityMatchingLib.worker.exchange import finish
from DensityMatchingLib.worker.seen import resolved
from slicer_module import nodes

TURNED = np.reshape(sitk.VersorTransform((1, 2, 3), 0.5).GetMatrix(), (3, 3))
PARENTS = {
    "none": list,
    "rigid": lambda: [nodes.linear_node(turn=25, shift=(10, -20, 5))],
    "sheared": lambda: [nodes.linear_node(turn=10, shear=0.3)],
    "tilted": lambda: [nodes.tilt_node()],
    "tilted, then turned": lambda: [nodes.tilt_node(), nodes.linear_node(turn=20, shift=(3, 4, 5))],
}


def read(node):
    return resolved(finish(reading.read_volume(node)))


def written(volume):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode")
    writing.write_volume(node, volume)
    return node


def put_under(node, parents):
    for parent in parents:
        node.SetAndObserveTransformNodeID(parent.GetID())
        node = parent


def a_result(fixed, moving, shift=(5.0, 6.0, 7.0)):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode", "result")
    field = np.full((2, 2, 2, 3), shift, dtype=np.float32)
    writing.write_transform(node, Deformation(field, Grid.of(2, 400, -200)), fixed, moving)
    return node


@pytest.mark.parametrize("handedness", [1, -1])
def test_an_oblique_volume_and_field_keep_their_place(pair, handedness):
    grid = Grid.of((7, 8, 9), (3, 2, 1.5), (10, -20, 30), TURNED * [[handedness], [1], [1]])
    random = np.random.default_rng(0)
    volume = Volume(random.normal(size=grid.shape).astype(np.float32), grid)
    for node in (nodes.volume_node(volume, "read by Slicer"), written(volume)):
        points = grid.points()
        np.testing.assert_allclose(read(node).sample(points), volume.array, atol=1e-4)

    deformation = Deformation(random.normal(size=(*grid.shape, 3)).astype(np.float32), grid)
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLGridTransformNode")
    writing.write_transform(node, deformation, *pair)
    points = grid.to_points(random.uniform(0, 6, (20, 3)))
    by_itk = [transform_of(deformation).TransformPoint(point) for point in points.tolist()]
    np.testing.assert_allclose(nodes.from_parent(node, points), by_itk, atol=1e-4)


@pytest.mark.parametrize("parents", PARENTS)
def test_a_volume_and_its_landmarks_are_read_as_they_are_seen(pair, a_small_chest, parents):
    volume, points = pair[0], nodes.points_node(a_small_chest.inhale_landmarks.points, "points")
    chain = PARENTS[parents]()
    put_under(volume, chain)
    put_under(points, chain)
    seen = read(volume)
    expected = nodes.resampled_by_slicer(volume, written(seen))
    assert np.nanmean(np.abs(expected - seen.array)) < 1  # HU
    body = np.count_nonzero(seen.array > -500) * seen.grid.voxel_volume
    assert body == pytest.approx(np.count_nonzero(a_small_chest.inhale.array > -500) * 6**3, rel=0.03)
    np.testing.assert_allclose(reading.read_landmarks(points).points, nodes.world_points(points), atol=1e-3)
    if parents in ("none", "rigid"):
        assert np.shares_memory(seen.array, slicer.util.arrayFromVolume(volume))
    else:
        assert np.mean((seen.array == seen.source.padding_range[0]) == np.isnan(expected)) > 0.995


def test_a_volume_whose_own_matrix_is_sheared(pair):
    pair[0].ApplyTransformMatrix(nodes.linear_node(shear=0.3).GetTransformToParent().GetMatrix())
    seen = read(pair[0])
    assert np.nanmean(np.abs(nodes.resampled_by_slicer(pair[0], written(seen)) - seen.array)) < 1


@pytest.mark.parametrize("parents", PARENTS)
def test_under_a_result_and_back_moves_only_that_volume(scene, pair, parents, tmp_path):
    fixed, moving = pair
    chain = PARENTS[parents]()
    put_under(fixed, chain)
    put_under(moving, chain)
    result, before = a_result(fixed, moving), read(moving)
    fixed_before = nodes.resampled_by_slicer(fixed, written(before))
    transforms_before = scene.GetNumberOfNodesByClass("vtkMRMLTransformNode")

    placement.put_under(moving, result)
    shifted = written(Volume(before.array, replace(before.grid, origin=np.subtract(before.grid.origin, (5, 6, 7)))))
    assert np.nanmean(np.abs(nodes.resampled_by_slicer(moving, shifted) - before.array)) < 1
    np.testing.assert_array_equal(nodes.resampled_by_slicer(fixed, written(before)), fixed_before)
    np.testing.assert_array_equal(read(moving).array, before.array)
    assert read(moving).grid.is_close_to(before.grid)

    nodes.save_and_reload(tmp_path / "scene.mrb")
    fixed, moving = (scene.GetFirstNodeByName(name) for name in ("inhale", "exhale"))
    assert placement.result_above(moving) is scene.GetFirstNodeByName("result")
    placement.take_from_under(moving)
    assert moving.GetParentTransformNode() is fixed.GetParentTransformNode()
    assert scene.GetNumberOfNodesByClass("vtkMRMLTransformNode") == transforms_before


def test_a_result_put_above_a_parent_by_hand_is_left_out_too(pair):
    tilt = nodes.tilt_node()
    put_under(pair[1], [tilt])
    before = read(pair[1])
    put_under(tilt, [a_result(*pair)])
    np.testing.assert_array_equal(read(pair[1]).array, before.array)


@pytest.mark.parametrize("make", [lambda: nodes.linear_node(turn=20, shift=(3, 4, 5)), nodes.tilt_node])
def test_an_initial_transform_maps_fixed_to_moving(scene, a_small_chest, make):
    node, points = make(), a_small_chest.inhale_landmarks.points
    value = finish(reading.read_transform(node, a_small_chest.inhale.grid))
    mapped = value.map_points(points) if isinstance(value, Deformation) else points @ value[:3, :3].T + value[:3, 3]
    assert nodes.mean_distance(mapped, nodes.from_parent(node, points)) < 0.02


def test_segments_are_read_voxel_for_voxel(pair, a_small_chest):
    tumour, lungs, grid = a_small_chest.tumour.array, a_small_chest.lungs.array, a_small_chest.inhale.grid
    node = nodes.segmentation_node(pair[0], tumour=tumour, lungs=lungs, blank=0 * lungs)
    np.testing.assert_array_equal(resolved(finish(reading.read_segments(node, ["tumour"], grid))).array, tumour)
    np.testing.assert_array_equal(resolved(finish(reading.read_mask(node, grid))).array, tumour | lungs)
    node.GetDisplayNode().SetSegmentVisibility("tumour", False)
    put_under(node, [nodes.linear_node(shift=(0, 0, 12))])
    np.testing.assert_array_equal(resolved(finish(reading.read_mask(node, grid))).array, np.roll(lungs, 2, axis=0))
    with pytest.raises(InputError, match="are empty"):
        finish(reading.read_segments(node, ["blank"], grid))


def test_the_jacobians_colours_also_after_reloading(application, scene, tmp_path):
    values = {"outside": np.nan, "fold": -0.7, "flat": 0, "nearly flat": 0.03, "smaller": 0.7, "same": 1, "larger": 9}
    array = np.repeat(np.float32(list(values.values())), 4)[:, None, None] * np.ones((1, 8, 8), np.float32)
    grid = Grid.of(array.shape, 5, 0)
    scan, jacobian = written(Volume(np.zeros_like(array), grid)), written(Volume(array, grid))
    overlay.set_window(scan, 2, 1)
    overlay.style_as_jacobian(jacobian)
    overlay.show(scan, jacobian, 1.0)
    for _ in range(2):
        view = application.views["Red"]
        seen = {name: view.colour_at((-20, -20, 20 * place + 7)) for place, name in enumerate(values)}
        assert seen["outside"].tolist() == [0, 0, 0]
        for name in ("fold", "flat"):
            np.testing.assert_allclose(seen[name], (255, 230, 0), atol=2)
        assert [seen[name].argmax() for name in ("nearly flat", "smaller", "larger")] == [2, 2, 0]
        assert seen["same"].min() > 235
        (legend,) = slicer.util.getNodesByClass("vtkMRMLColorLegendDisplayNode")
        title = legend.GetTitleText().splitlines()
        assert "Red: larger in moving image Blue: larger in fixed image" in " ".join(title)
        assert max(map(len, title)) <= 15, "a longer line reaches over the scan"
        nodes.save_and_reload(tmp_path / "scene.mrb")


def test_a_name_that_we_gave_follows_the_content(scene):
    first, second = (writing.output_node(None, "vtkMRMLScalarVolumeNode", "A warped density") for _ in range(2))
    for node, name, expected in ((second, "A warped density", "A warped density_1"), (first, "A warped", "A warped")):
        assert writing.output_node(node, "vtkMRMLScalarVolumeNode", name).GetName() == expected


def test_a_failure_while_publishing_leaves_no_node(pair, a_small_chest):
    def fail():
        with writing.all_or_nothing():
            overlay.style_as_jacobian(written(a_small_chest.jacobian))
            raise MemoryError

    before = nodes.node_ids()
    with pytest.raises(MemoryError):
        fail()
    assert nodes.node_ids() == before
