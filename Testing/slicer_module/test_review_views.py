"""What the review modes draw in Slicer's own slice views, and how those are given back."""

import numpy as np
import pytest
import slicer
import vtk
from PyQt5 import QtCore, QtTest
from vtk.util.numpy_support import vtk_to_numpy

from density_matching._report import colours as report
from DensityMatchingLib.scene import overlay, review_modes
from DensityMatchingLib.scene.review_modes import MODES
from slicer_module import nodes, reviewing
from slicer_module.reviewing import TUMOUR

SHIFT = 18.0  # mm towards the head, from fixed to moving


@pytest.fixture
def checked(user, pair, a_small_chest):
    """The transform is wrong, and plainly so: it moves everything by SHIFT, and folds in one place."""
    displacement, _ = reviewing.with_a_fold(a_small_chest)
    displacement += np.array([0, 0, SHIFT]) - a_small_chest.deformation.displacement
    user.expand()
    user.pick("fixed", pair[0])
    user.pick("moving", pair[1])
    user.pick("review_transform", reviewing.transform_node(reviewing.field_transform(a_small_chest, displacement)))
    user.pick("review_fixed_landmarks", nodes.points_node(a_small_chest.inhale_landmarks.points, "in"))
    user.pick("review_moving_landmarks", nodes.points_node(a_small_chest.exhale_landmarks.points, "out"))
    reviewing.check(user)
    return user


@pytest.fixture
def arranged(application, scene, pair, a_small_chest):
    """Views that are nothing like the defaults."""
    crosshair = scene.AddNode(slicer.vtkMRMLCrosshairNode())
    red, green = application.views["Red"], application.views["Green"]
    label = nodes.volume_node(a_small_chest.lungs, "lungs", is_label=True)
    slicer.util.setSliceViewerLayers(background=pair[1], foreground=pair[0], foregroundOpacity=0.3, label=label)
    green.layers.SetCompositing(green.layers.Subtract)
    green.layers.SetBackgroundVolumeID(None)
    red.node.SetSliceOffset(-900.125)
    red.node.SetSliceOrigin(7, -5, 0)
    yield crosshair
    green.layers.SetCompositing(green.layers.Alpha)


def views(application):
    """As Slicer would write them to a file, and by the names of their layers."""
    found = []
    for view in application.views.values():
        layers = view.layers
        ids = (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID(), layers.GetLabelVolumeID())
        found += [each and slicer.mrmlScene.GetNodeByID(each).GetName() for each in ids]
        found += [layers.GetForegroundOpacity(), layers.GetCompositing(), view.legend_titles()]
        found += slicer.util.arrayFromVTKMatrix(view.node.GetXYToRAS()).round(9).tolist()
    return found


def centre_of(view):
    width, height, _ = view.node.GetDimensions()
    return view.node.GetXYToRAS().MultiplyPoint((width / 2, height / 2, 0, 1))[:3]


def test_each_mode_draws_what_it_says(application, checked, a_small_chest):
    view, chest = application.views["Red"], a_small_chest
    # Voxels that are lung at inhale, and liver at exhale; and the top of the liver, which the shift takes for lung.
    points, inhale = chest.inhale.grid.points(), chest.inhale.array
    warped = chest.exhale.sample(points + np.array([0, 0, SHIFT]), outside=np.nan)

    def colour(mode, where):
        if not checked[f"view_{mode}"].checked:
            checked.click(f"view_{mode}")
        assert checked["review_caption"].text == MODES[mode].caption
        return view.colour_at(nodes.FLIP * points[tuple(np.argwhere(where)[where.sum() // 2])])

    filled = (inhale < -700) & (chest.exhale.array > -100) & chest.lungs.array.astype(bool)
    emptied = (inhale > -50) & (warped < -700)
    same = (np.abs(inhale - 40) < 30) & (np.abs(warped - inhale) < 5)
    red, green, blue = colour("before", filled)
    assert red > green > blue
    red, green, blue = colour("after", emptied)
    assert blue > red > green
    assert np.ptp(colour("after", same)) < 12
    assert view.legend_titles() == ["Warped minus\nfixed (HU)"]
    red, green, blue = colour("two_colours", emptied)
    assert red == blue > green + 80
    assert np.ptp(colour("two_colours", same)) < 6
    assert view.legend_titles() == []

    is_warped = (np.indices(inhale.shape) // 5).sum(axis=0) % 2 == 1
    assert colour("checkerboard", emptied & is_warped)[0] < 90 < 150 < colour("checkerboard", emptied & ~is_warped)[0]
    for is_fixed in (True, False, True):
        application.run_until(lambda: (colour("flicker", emptied)[0] > 150) == is_fixed)  # noqa: B023

    checked.click("view_size")
    size = slicer.mrmlScene.GetNodeByID(view.layers.GetForegroundVolumeID())
    assert np.nanmedian(slicer.util.arrayFromVolume(size)) == pytest.approx(SHIFT)
    checked.click("view_jacobian")
    jacobian = slicer.util.arrayFromVolume(slicer.mrmlScene.GetNodeByID(view.layers.GetForegroundVolumeID()))
    red, green, blue = colour("jacobian", jacobian == np.nanmin(jacobian))
    assert min(red, green) > blue + 80, "a fold is yellow"


def test_arrows_and_grid_lead_from_fixed_to_moving(application, checked):
    plane = application.views["Green"].node
    plane.JumpSliceByCentering(*TUMOUR)

    def drawn(mode, **changes):
        checked.click(f"view_{mode}")
        shown = slicer.util.getNodesByClass("vtkMRMLTransformDisplayNode")
        (display,) = (each for each in shown if each.GetVisibility() and each.GetVisibility2D())
        lines = vtk.vtkPolyData()
        assert slicer.vtkSlicerTransformLogic.GetVisualization2d(lines, display, plane, None)
        return display, lines

    display, lines = drawn("arrows")
    assert lines.GetNumberOfLines() > 50
    to_world = display.GetDisplayableNode().GetTransformToParent()
    assert to_world.TransformPoint(TUMOUR) - TUMOUR == pytest.approx([0, 0, SHIFT], abs=1e-4)
    assert to_world.TransformPoint(0, 0, -900) == (0, 0, -900)
    _, lines = drawn("grid")
    heights = vtk_to_numpy(lines.GetPoints().GetData())[:, 2]
    assert heights.mean() - centre_of(application.views["Green"])[2] == pytest.approx(SHIFT, abs=0.1)


def test_rows_take_the_views_there(application, checked, arranged, a_small_chest):
    places = reviewing.rows(checked, "places")
    assert (places[0][0].split()[0], places[0][-1]) == ("Mismatch", "outside")
    reviewing.click_row(checked, "places", [row[0].split()[0] for row in places].index("Fold"))
    assert checked["view_jacobian"].checked
    assert "folds in 4 cells" in checked["review_detail"].text
    for view in application.views.values():
        assert np.linalg.norm(centre_of(view) - reviewing.with_a_fold(a_small_chest)[1]) < 12

    start, end = a_small_chest.inhale_landmarks.points, a_small_chest.exhale_landmarks.points
    worst_first = nodes.FLIP * start[np.argsort(-np.linalg.norm(start + np.array([0, 0, SHIFT]) - end, axis=1))]
    table = reviewing.click_row(checked, "landmarks", 0)
    assert centre_of(application.views["Yellow"]) == pytest.approx(worst_first[0], abs=1e-3)
    QtTest.QTest.keyClick(table, QtCore.Qt.Key_Down)
    assert arranged.GetCrosshairRAS() == pytest.approx(worst_first[1], abs=1e-3)


def test_every_way_out_restores_the_views_and_leaves_no_node(application, scene, checked, arranged):
    def save_dialog():
        checked.open_save_dialog(until=lambda: not checked["leave_review"].enabled)

    def leave_module():
        checked.widget.exit()
        checked.widget.enter()

    before = views(application), nodes.node_ids(), arranged.GetCrosshairMode(), arranged.GetCrosshairRAS()
    for way_out in (
        lambda: checked.click("leave_review"),
        lambda: checked.click("view_two_colours"),
        lambda: scene.RemoveNode(scene.GetFirstNodeByName("Review: warped")),
        leave_module,
        save_dialog,
    ):
        for mode in ("jacobian", "arrows", "size", "two_colours"):
            checked.click(f"view_{mode}")
        reviewing.click_row(checked, "landmarks", 1)
        assert views(application) != before[0]
        way_out()
        checked.look()
        assert (views(application), nodes.node_ids(), arranged.GetCrosshairMode(), arranged.GetCrosshairRAS()) == before

    checked.click("view_two_colours")
    seen = []
    tag = scene.AddObserver(scene.StartCloseEvent, lambda *_: seen.append(views(application)), -1.0)
    scene.Clear()
    scene.RemoveObserver(tag)
    assert seen == [before[0]]
    assert not checked["review_tables"].visible


def test_a_scene_that_a_script_saves_during_review_opens_with_the_users_views(application, checked, arranged, tmp_path):
    before = views(application)
    reviewing.click_row(checked, "places", 0)
    nodes.save_and_reload(tmp_path / "scene.mrb")
    checked.look()
    assert views(application) == before
    assert not [node for node in slicer.util.getNodesByClass("vtkMRMLNode") if "eview" in (node.GetName() or "")]


def test_both_scans_share_the_window_and_a_failed_mode_leaves_nothing(application, checked, pair, monkeypatch):
    def windows():
        layers = application.views["Red"].layers
        ids = (layers.GetBackgroundVolumeID(), layers.GetForegroundVolumeID())
        return [slicer.mrmlScene.GetNodeByID(each).GetDisplayNode() for each in ids]

    own = pair[0].GetDisplayNode().GetWindow()
    checked.click("view_two_colours")
    windows()[1].SetWindowLevel(350, 40)
    assert windows()[0].GetWindow() == 350
    checked.click("view_flicker")
    assert [(each.GetWindow(), each.GetLevel()) for each in windows()] == [(350, 40)] * 2
    assert pair[0].GetDisplayNode().GetWindow() == own

    before = nodes.node_ids()
    monkeypatch.setattr("DensityMatchingLib.scene.review_modes.write_volume", lambda *_: np.empty(2**60, np.uint8))
    checked.click("view_after")
    assert "MemoryError" in application.errors.pop()
    assert nodes.node_ids() == before
    assert checked["view_flicker"].checked


def test_findings_are_coloured_and_lead_to_their_place(application, checked, a_small_chest):
    titles = [row[0] for row in reviewing.rows(checked, "findings")]
    table = reviewing.click_row(checked, "findings", titles.index("Folded cells in the body"))
    assert np.linalg.norm(centre_of(application.views["Red"]) - reviewing.with_a_fold(a_small_chest)[1]) < 12
    failed, passed = (table.item(titles.index(title), 0).background().color() for title in (titles[0], "Coverage"))
    assert failed.red() > failed.green()
    assert passed.green() > passed.red()


def test_a_colour_means_the_same_in_the_views_and_in_the_report():
    def assert_alike(scale, values, colours):
        assert scale.rgba(np.array(values, dtype=float))[:, :3] == pytest.approx(np.array(colours), abs=0.2)

    assert_alike(report.jacobian_scale(), [-1, 1], [overlay.FOLD, overlay.UNCHANGED])
    assert_alike(report.DIFFERENCE, np.linspace(-400, 400, 5), review_modes.DIFFERENCES)
    assert_alike(report.size_scale("", 1), np.linspace(0, 1, 5), review_modes.SIZES)
    alone = report.in_two_colours(np.array([400, -1000]), np.array([-1000, 400]))
    assert alone == pytest.approx(np.array([review_modes.MAGENTA, review_modes.GREEN]))
