"""Deleting a node selects no other, and Apply asks before it writes into a node that holds none of its results."""

import pytest
import slicer

from slicer_host.binding import unwrapped
from slicer_host.widgets import qMRMLNodeComboBox
from slicer_module import nodes

ROLES = ("output_transform", "output_jacobian", "output_warped")


@pytest.fixture
def ready(ready):
    """Which nodes are written does not depend on how good the map is."""
    ready.panel.state.change_settings(resolution=12)
    return ready


@pytest.fixture
def third_ct(pair, a_small_chest):
    return nodes.volume_node(a_small_chest.inhale, "follow-up")


def apply(user):
    user.click("apply")
    user.wait()
    assert user["apply_status"].text == ""
    return [user[role].currentNode() for role in ROLES]


def voxels(volume):
    return slicer.util.arrayFromVolume(volume).tobytes()


def test_apply_after_deleting_the_results_spares_another_ct(application, ready, scene, third_ct):
    before, application.answer = voxels(third_ct), True
    for node in apply(ready)[::-1]:
        scene.RemoveNode(node)
    assert third_ct not in apply(ready)
    assert voxels(third_ct) == before
    assert application.questions == []


def test_no_selector_takes_the_neighbour_of_a_deleted_node(user, scene):
    selectors = {name: unwrapped(box) for name, box in user.panel.widgets.items()}
    selectors = {name: box for name, box in selectors.items() if isinstance(box, qMRMLNodeComboBox)}
    assert {"fixed", "moving_landmarks", "review_fixed_landmarks", "cycle_points", "carry_node"} < selectors.keys()
    wrong = []
    for name, box in selectors.items():
        neighbour, chosen = (scene.AddNewNodeByClass(box.get("nodeTypes")[0]) for _ in range(2))
        box.click_on(chosen)  # some are hidden until their section needs them
        assert user[name].currentNode() is chosen
        scene.RemoveNode(chosen)
        if user[name].currentNode() is not None:
            wrong.append(name)
        box.click_on(neighbour)
        assert user[name].currentNode() is neighbour, "the user's next choice must count"
        scene.RemoveNode(neighbour)
        user.look()
    assert wrong == []


@pytest.mark.parametrize("role", ROLES)
def test_a_node_of_the_users_is_overwritten_only_with_consent(application, ready, third_ct, role):
    is_transform = role == "output_transform"
    own = nodes.tilt_node() if is_transform else third_ct

    def content():
        return nodes.from_parent(own, [[0, 0, 50]]).tobytes() if is_transform else voxels(own)

    ready.pick(role, own)
    before = content(), nodes.node_ids()
    apply(ready)
    assert (content(), nodes.node_ids()) == before
    (question,) = application.questions
    assert f"“{own.GetName()}”" in question

    application.answer = True
    assert own in apply(ready)
    assert content() != before[0]
    apply(ready)
    assert len(application.questions) == 2, "it holds a result now"


def test_results_are_overwritten_unasked_though_renamed_or_without_their_transform(application, ready, scene):
    transform, *volumes = outputs = apply(ready)
    for number, node in enumerate(outputs):
        node.SetName(f"mine {number}")
    assert apply(ready) == outputs
    scene.RemoveNode(transform)
    assert apply(ready)[1:] == volumes
    assert application.questions == []


def test_copies_of_results_and_the_modules_other_nodes_are_asked_for(application, ready, logic, scene):
    transform, jacobian, _ = apply(ready)
    kept = scene.AddNewNodeByClass(transform.GetClassName(), "kept map")
    kept.CopyContent(transform)
    clone = slicer.modules.volumes.logic().CloneVolume(scene, jacobian, "kept Jacobian")
    chosen = (kept, clone, logic.load_example(12).inhale)
    for role, node in zip(ROLES, chosen, strict=True):
        ready.pick(role, node)
    apply(ready)
    (question,) = application.questions
    assert all(f"“{node.GetName()}”" in question for node in chosen)


def test_a_script_that_names_its_outputs_is_not_asked(application, logic, pair, third_ct):
    tilt, before = nodes.tilt_node(), voxels(third_ct)
    result = logic.register(*pair, output_transform=tilt, output_warped=third_ct, backend="numpy", resolution=12)
    assert (result.transform, result.warped, application.questions) == (tilt, third_ct, [])
    assert voxels(third_ct) != before


def test_a_selector_shows_what_apply_uses_after_hovering_and_swapping(ready, pair):
    unwrapped(ready["fixed"]).hover_and_escape(pair[1])
    ready.click("swap")
    assert ready["fixed"].currentNode() is ready.panel.state.request().fixed is pair[1]
