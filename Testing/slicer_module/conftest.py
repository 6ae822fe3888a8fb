"""The host, a fresh scene and panel for each test, and a worker that all tests share."""

import sys

import pytest

import slicer_host

slicer_host.install()


@pytest.fixture(scope="session")
def application():
    from DensityMatchingLib.job.queue import job_queue

    yield slicer_host.start()
    job_queue().close()


@pytest.fixture
def scene(application, monkeypatch):
    """An empty scene. An exception in a slot or an observer, or an error dialog left in the list, fails the test."""
    import slicer

    from DensityMatchingLib.job.queue import job_queue
    from slicer_host.binding import slot_errors

    monkeypatch.setattr(sys, "excepthook", lambda kind, error, trace: slot_errors.append(error))
    # Starting a worker for every test would take minutes. test_live.py has those in which it goes.
    monkeypatch.setattr(job_queue(), "release_memory", lambda: None)
    application.questions, application.answer = [], False
    yield slicer.mrmlScene
    slicer.mrmlScene.Clear()
    slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode").SetCursorPositionInvalid()
    application.run_until(lambda: job_queue().is_idle)
    raised, shown = slot_errors[:], application.errors[:]
    del slot_errors[:], application.errors[:]
    if raised:
        raise raised[0]
    assert not shown


@pytest.fixture
def logic(scene):
    from DensityMatching import DensityMatchingLogic

    return DensityMatchingLogic()


@pytest.fixture
def user(application, scene, monkeypatch):
    """Someone who has just opened the module."""
    from DensityMatchingLib.job.queue import job_queue
    from slicer_host.user import User

    widget = application.open_module("DensityMatching")
    yield User(application, widget)
    with monkeypatch.context() as patch:
        patch.setattr(job_queue(), "close", lambda: None)  # the next test gets a warm worker
        application.close_module(widget)


@pytest.fixture
def pair(scene, a_small_chest):
    """Inhale and exhale nodes with 6 mm voxels."""
    from slicer_module.nodes import volume_node

    return volume_node(a_small_chest.inhale, "inhale"), volume_node(a_small_chest.exhale, "exhale")


@pytest.fixture
def ready(user, pair):
    """A user who has chosen the pair and a very short run that compiles nothing, and that no change repeats."""
    user.expand()
    user.click("live")
    user.pick("fixed", pair[0])
    user.pick("moving", pair[1])
    user.panel.state.change_settings(backend="numpy", iterations=(8, 8, 8, 2))
    return user
