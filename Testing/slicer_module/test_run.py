"""Pressing Apply, with the real worker."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer

import density_matching
from density_matching._files.itk import image_of
from density_matching._values.errors import InputError
from DensityMatchingLib.job.queue import job_queue
from slicer_module import nodes

QUICK = {"backend": "numpy", "iterations": (8, 8, 8, 2)}


def run(user):
    user.click("apply")
    user.wait()
    assert user["apply_status"].text == ""
    return [user[f"output_{kind}"].currentNode() for kind in ("transform", "jacobian", "warped")]


def test_a_newcomer_loads_the_example_and_gets_a_result(application, user):
    user.click("example")
    user.wait()
    assert user["fixed_landmarks"].currentNode().GetNumberOfControlPoints() == 60
    user.panel.state.change_settings(resolution=8, **QUICK)
    user.slide("width", 60)
    transform, jacobian, warped = run(user)
    assert [node.GetName() for node in (transform, jacobian, warped)] == [
        f"Exhale to Inhale {kind}" for kind in ("transform", "Jacobian", "warped")
    ]
    assert "landmark" in user["summary"].text.lower()
    assert user["energy_plot"].visible
    layers = application.views["Green"].layers
    shown = (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID(), layers.GetLabelVolumeID())
    assert shown == (user["fixed"].currentNode().GetID(), jacobian.GetID(), None)
    values, hu = slicer.util.arrayFromVolume(jacobian), slicer.util.arrayFromVolume(user["fixed"].currentNode())
    assert np.isnan(values[:, :2]).all()
    assert np.isfinite(values[hu > -50]).mean() > 0.999
    assert np.nanmedian(values[hu < -700]) < 0.97

    def has_legend():
        user.wait()
        return any(title.startswith("Jacobian") for title in application.views["Green"].legend_titles())

    assert has_legend()
    for overlay, expected in (("Warped over fixed", False), ("Jacobian", True)):
        user.choose("overlay", overlay)
        assert has_legend() == expected, overlay


def test_running_again_updates_the_same_nodes_in_the_same_worker_and_spares_the_inputs(ready, pair, a_small_chest):
    def field_of(transform):
        """At points all over the scan, since the field's own grid depends on the data."""
        return nodes.from_parent(transform, a_small_chest.inhale.grid.points()[::2, ::2, ::2].reshape(-1, 3))

    def inputs():
        return [
            (
                node.GetName(),
                slicer.util.arrayFromVolume(node).tobytes(),
                node.GetStorageNode().GetFileName(),
                node.GetTransformNodeID(),
            )
            for node in pair
        ]

    pair[1].SetAndObserveTransformNodeID(nodes.tilt_node(0.05).GetID())
    before = inputs()
    ready.panel.state.change_settings(resolution=9)
    outputs = run(ready)
    first, worker, ids = field_of(outputs[0]), job_queue().process.process_id, nodes.node_ids()
    assert inputs() == before

    ready.click("transform_moving")
    assert ready["transform_moving"].text == "Put the moving volume back"
    assert run(ready) == outputs
    np.testing.assert_allclose(field_of(outputs[0]), first, rtol=0, atol=1e-3, err_msg="the result was taken for input")
    difference = nodes.resampled_by_slicer(pair[1], pair[0]) - slicer.util.arrayFromVolume(outputs[2])
    assert np.nanmedian(np.abs(difference)) < 5  # HU; ours is interpolated twice
    ready.click("transform_moving")
    assert inputs() == before

    ready.slide("strength", 2)
    assert run(ready) == outputs
    assert np.abs(field_of(outputs[0]) - first).max() > 0.1
    assert (job_queue().process.process_id, nodes.node_ids()) == (worker, ids)
    assert sorted(path.name for path in job_queue().process.folder.iterdir()) == ["process-id"]


def test_swapping_after_a_run_renames_the_outputs_and_frees_the_volume_under_them(ready, pair):
    ready.panel.state.change_settings(resolution=9)
    transform, jacobian, _ = run(ready)
    jacobian.SetName("mine")
    ready.click("transform_moving")
    ready.click("swap")
    run(ready)
    assert (transform.GetName(), jacobian.GetName()) == ("inhale to exhale transform", "mine")
    assert [node.GetParentTransformNode() for node in pair] == [None, None]
    assert transform.GetNodeReference("spatialRegistrationFixed") is pair[1]


def test_masks_segments_and_the_initial_transform_reach_the_engine(logic, pair, a_small_chest):
    chest, right = a_small_chest, a_small_chest.lungs.array * (a_small_chest.lungs.grid.points()[..., 0] < 0)
    result = logic.register(
        *pair,
        fixed_mask=nodes.volume_node(chest.body, "body", is_label=True),
        segmentation=nodes.segmentation_node(pair[0], right=right, tumour=chest.tumour.array),
        incompressible_segments=["right"],
        free_segments=["tumour"],
        initial_transform=nodes.linear_node(shift=(2, 3, -4)),
        mass_conserving_warp=True,
        **QUICK,
    )
    expected = density_matching.register(
        image_of(chest.inhale),
        image_of(chest.exhale),
        fixed_mask=image_of(chest.body),
        incompressible_mask=image_of(chest.lungs.with_array(right)),
        free_mask=image_of(chest.tumour),
        initial_transform=sitk.TranslationTransform(3, (2, 3, 4)),
        **QUICK,
    )
    points = chest.inhale_landmarks.points
    by_engine = np.array([expected.transform.TransformPoint(point) for point in points.tolist()])
    assert nodes.mean_distance(nodes.from_parent(result.transform, points), by_engine) < 0.01
    assert (
        np.abs(slicer.util.arrayFromVolume(result.warped) - sitk.GetArrayFromImage(expected.warped_density())).mean()
        < 1
    )


def test_tilted_inputs_are_registered_where_they_are_seen(logic, pair, a_small_chest):
    tilt, shift, seen = nodes.tilt_node(), nodes.linear_node(shift=(20, -10, 15)), []
    shift.SetAndObserveTransformNodeID(tilt.GetID())
    landmarks = (a_small_chest.inhale_landmarks, a_small_chest.exhale_landmarks)
    for volume, known, parent in zip(pair, landmarks, (tilt, shift), strict=True):
        points = nodes.points_node(known.points, "points")
        for node in (volume, points):
            node.SetAndObserveTransformNodeID(parent.GetID())
        seen.append(nodes.world_points(points))
    result = logic.register(*pair, "lung-ct-fast", backend="numpy")
    assert nodes.mean_distance(nodes.from_parent(result.transform, seen[0]), seen[1]) < 2  # a third of a voxel
    assert result.jacobian.GetParentTransformNode() is None


def test_an_initial_transform_that_already_places_the_moving_volume_counts_once(logic, pair, a_small_chest):
    shift = nodes.linear_node(shift=(0, 0, 9))
    pair[1].SetAndObserveTransformNodeID(shift.GetID())
    result = logic.register(*pair, initial_transform=shift, backend="numpy", iterations=(0, 0, 0, 0))
    points = a_small_chest.inhale_landmarks.points
    assert nodes.mean_distance(nodes.from_parent(result.transform, points), points) < 0.01


def test_bad_input_is_refused_by_name_and_changes_nothing(ready, logic, pair):
    slicer.util.updateVolumeFromArray(pair[1], np.zeros((20, 20, 20), np.int16))
    before = nodes.node_ids()
    ready.click("apply")
    ready.wait()
    assert "“exhale”" in ready["apply_status"].text
    assert (ready["apply"].text, nodes.node_ids()) == ("Apply", before)
    for options, said in (
        ({"treshold": 0}, "did you mean threshold"),
        ({"fixed_mask": "lungs.nrrd"}, "fixed_mask must"),
    ):
        with pytest.raises(InputError, match=said):
            logic.register(*pair, **options)


def test_an_input_that_moves_during_the_run_earns_a_warning(application, logic, pair):
    job = logic.start_registration(*pair, **QUICK)
    application.run_until(lambda: job.reports)
    pair[1].SetOrigin(0, 0, 0)
    assert "“exhale” was changed or moved" in job.wait().warnings[-1]
