"""The inverse, the changed regions and the cone-beam scans in the scene; and steering from the panel."""

import numpy as np
import pytest
import slicer

from DensityMatchingLib.registration.result import Registration
from slicer_module.nodes import from_parent, mean_distance, points_node, save_and_reload, segmentation_node, volume_node
from support import clinic
from support.chests import pair_of
from support.real_ct import dice

BALL, LIVER = np.array([72.0, 12.0, 15.0]), np.array([-58.0, -10.0, -108.0])


def ball(chest, centre, radius):
    return np.linalg.norm(chest.inhale.grid.points() - centre, axis=-1) < radius


@pytest.fixture
def filled(scene, a_small_chest):
    inside = ball(a_small_chest, BALL, 30)
    return volume_node(
        a_small_chest.inhale.with_array(np.where(inside, 0, a_small_chest.inhale.array)), "filled"
    ), inside


def test_both_directions_are_stored_fields_and_outlast_saving(logic, pair, a_small_chest, tmp_path):
    name = logic.register(*pair).transform.GetName()
    save_and_reload(tmp_path / "scene.mrb")
    result, points = Registration.of(slicer.util.getNode(name)), a_small_chest.inhale_landmarks.points
    assert not result.inverse.GetTransformFromParent().GetInverseFlag()
    there = from_parent(result.transform, points)
    assert mean_distance(there, points) > 5
    assert mean_distance(from_parent(result.inverse, there), points) < 0.1
    assert result.inverse.GetNodeReference("spatialRegistrationFixed") is result.moving


def test_changed_regions_become_segments_and_go_with_the_change(logic, pair, filled):
    result = logic.register(filled[0], pair[1])
    node = result.changed_regions
    assert node.GetSegmentation().GetNthSegment(0).GetName().endswith("g lost")
    assert dice(slicer.util.arrayFromSegmentBinaryLabelmap(node, "Change_1", filled[0]), filled[1]) > 0.7
    again = logic.register(*pair, output_transform=result.transform)
    assert again.inverse is result.inverse
    assert again.changed_regions is None
    assert node.GetScene() is None


@pytest.mark.parametrize("how", ["renamed", "an input"])
def test_segments_that_the_user_took_over_are_kept(logic, pair, filled, how):
    result = logic.register(filled[0], pair[1])
    node, given = result.changed_regions, {}
    if how == "renamed":
        node.SetName("pneumonia")
    else:
        given = {"segmentation": node, "free_segments": ("Change_1",)}
    logic.register(*pair, output_transform=result.transform, **given)
    assert node.GetScene() is not None
    assert node.GetSegmentation().GetNumberOfSegments() == 1


def test_the_scans_for_dose_are_in_the_scene(logic, pair, a_small_chest):
    cone = volume_node(clinic.changed(pair_of(a_small_chest), "cone_beam")[0].moving, "cone")
    result = logic.register(pair[0], cone)
    tissue = a_small_chest.exhale.array > -200
    for node in (result.cone_beam_corrected, result.planning_on_cone_beam):
        assert np.median(np.abs(slicer.util.arrayFromVolume(node) - a_small_chest.exhale.array)[tissue]) < 50


@pytest.mark.parametrize("kind", ["points", "contours"])
def test_the_panel_corrects_its_last_result(user, pair, a_small_chest, kind):
    user.expand()
    user.click("live")
    user.pick("fixed", pair[0])
    user.pick("moving", pair[1])
    assert not user["start_from_result"].enabled
    user.click("apply")
    user.wait()
    transform = user.panel.state.node("output_transform")
    wanted = from_parent(transform, [LIVER])[0] + (9, 0, 0)
    for side, volume, place in zip(("fixed", "moving"), pair, (LIVER, wanted), strict=True):
        drawn = (
            points_node([place], side)
            if kind == "points"
            else segmentation_node(volume, cyst=ball(a_small_chest, place, 18))
        )
        user.pick(f"{side}_guide_{kind}", drawn)
    user.click("start_from_result")
    user.click("apply")
    user.wait()
    assert "initial_transform" in Registration.of(transform).record["inputs"]
    assert mean_distance(from_parent(transform, [LIVER]), [wanted]) < 3
    assert f"Guide {kind[:-1]}" in user["summary"].text
