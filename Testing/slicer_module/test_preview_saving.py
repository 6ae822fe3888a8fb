"""The tint of the Compressibility section must not take the place of the user's layers in a saved scene."""

import pytest
import slicer

from slicer_module import nodes

USERS = ["exhale", "inhale", None]


def layers(application):
    view = application.views["Red"].layers
    ids = (view.GetBackgroundVolumeID(), view.GetForegroundVolumeID(), view.GetLabelVolumeID())
    return [each and slicer.mrmlScene.GetNodeByID(each).GetName() for each in ids]


@pytest.fixture
def previewing(application, ready, pair):
    slicer.util.setSliceViewerLayers(background=pair[1], foreground=pair[0], label=None)
    ready.slide("width", 60)
    ready.wait()
    assert layers(application) == ["inhale", None, "Resistance to volume change"]
    return ready


def test_the_save_dialog_gives_the_layers_back_and_keeps_the_slice(application, previewing):
    application.views["Red"].node.SetSliceOffset(17)
    previewing.open_save_dialog(until=lambda: not previewing["preview"].checked)
    assert layers(application) == USERS
    assert application.views["Red"].node.GetSliceOffset() == pytest.approx(17)


def test_a_scene_that_a_script_saves_opens_with_the_users_layers(application, previewing, tmp_path):
    nodes.save_and_reload(tmp_path / "scene.mrb")
    previewing.look()
    assert layers(application) == USERS
    assert slicer.mrmlScene.GetFirstNodeByName("Views before preview") is None


def test_layers_chosen_during_the_preview_stay(application, previewing, pair):
    slicer.util.setSliceViewerLayers(background=pair[0], label=None)
    previewing.click("preview")
    previewing.look()
    assert layers(application) == ["inhale", None, None]
