"""The check by automatic landmarks in the panel: verdict, regions, bound, automatic landmarks and commissioning."""

import numpy as np
import pytest
import SimpleITK as sitk
import slicer
from PyQt5 import QtCore, QtTest
from scipy import ndimage

import density_matching
from density_matching._qa import bound as engine_bound
from DensityMatchingLib.controls.parts import GROUNDS
from DensityMatchingLib.registration.result import Registration
from DensityMatchingLib.scene.arrows import Arrow
from DensityMatchingLib.scene.bound import REASONS
from slicer_host import portrait
from slicer_host.application import PANEL_SIZE
from slicer_host.binding import unwrapped
from slicer_module import nodes, reviewing

FAULT, PUSH = np.array([-75.0, 10.0, 20.0]), np.array([0.0, 0.0, 16.0])  # LPS, in the right lung


def crosshair():
    return slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLCrosshairNode")


def click_first_row(user, name):
    table = unwrapped(user[name])
    QtTest.QTest.mouseClick(table.viewport(), QtCore.Qt.LeftButton, pos=table.visualItemRect(table.item(0, 0)).center())
    return [table.item(0, column).text() for column in range(table.columnCount())], table.item(0, 0).background()


def test_the_reasons_have_the_engines_numbers_and_colours():
    theirs = {key: colour for key, (_, colour) in engine_bound.REASONS.items() if key != engine_bound.OUTSIDE_BODY}
    assert {key: reason.colour for key, reason in REASONS.items()} == theirs


def test_a_result_opens_with_its_verdict_and_brings_its_bound(application, ready, a_small_chest, tmp_path):
    def bound():
        return slicer.util.arrayFromVolume(ready.panel.state.result.error_bound).copy()

    def middle_of(reason):
        reasons = slicer.util.arrayFromVolume(ready.panel.state.result.error_bound_reasons)
        voxels = np.argwhere(ndimage.binary_erosion((reasons == reason) & np.isfinite(bound())))
        return tuple(voxels[len(voxels) // 2]), nodes.FLIP * chest.inhale.grid.to_points(voxels[len(voxels) // 2])

    ready.panel.state.change_settings(resolution=8)
    ready.click("apply")
    ready.wait()
    chest, view = a_small_chest, application.views["Red"]
    direct = density_matching.register(chest.inhale, chest.exhale, **ready.panel.state.settings.as_dict())
    assert ready["verdict"].text == direct.verdict["sentence"]
    assert ready["verdict_facts"].text.startswith("Quick check.")
    assert GROUNDS["good"] not in ready["verdict"].styleSheet
    quick, lungs = bound(), chest.lungs.array > 0
    np.testing.assert_allclose(quick[lungs], sitk.GetArrayFromImage(direct.error_bound())[lungs], atol=0.01)
    assert np.isnan(quick[:, 0]).all()

    click_first_row(ready, "regions")
    assert "automatic landmarks" in ready["regions_detail"].text
    ready.choose("overlay", "Error bound")
    assert "% no features" in view.legend_titles()[0]
    index, ras = middle_of(engine_bound.FEATURELESS)
    crosshair().SetCursorPositionRAS(ras)
    assert ready["cursor_words"].text.endswith(" mm, as no feature could be matched nearby.")
    assert float(ready["cursor_words"].text.split("bound is ")[1].split()[0]) == pytest.approx(quick[index], abs=0.5)

    ready.click("verdict_check")
    ready.wait()
    assert ready.panel.tabs.current == "Review"
    review = ready.panel.checking.review
    assert ready["verdict"].text == ready["review_verdict"].text == review.verdict["sentence"]
    assert ready["verdict_facts"].text.startswith("Full check.")
    np.testing.assert_allclose(
        bound()[lungs], sitk.GetArrayFromImage(density_matching.qa(direct).error_bound())[lungs], atol=0.05
    )
    assert not np.allclose(bound()[lungs], quick[lungs], atol=0.05)
    assert {portrait.panel_picture(ready, tab).width() for tab in ready.panel.tabs.pages} == {PANEL_SIZE[0]}

    ready.choose("overlay", "Why the bound is wide")
    nodes.save_and_reload(tmp_path / "scene.mrb")
    assert np.ptp(view.colour_at(middle_of(0)[1])) < 3, "a narrow bound is left clear"
    red, green, blue = view.colour_at(middle_of(engine_bound.FEATURELESS)[1])
    assert red > green > blue + 60, "no features is yellow"
    assert Registration.of(ready["output_transform"].currentNode()).error_bound is not None
    ready["output_transform"].currentNode().Inverse()
    assert "inverted or edited" in ready["verdict"].text


def test_a_planted_fault_is_named_shown_and_gone_to(application, user, pair, a_small_chest):
    chest, view = a_small_chest, application.views["Red"]
    gaps = np.linalg.norm(chest.deformation.grid.points() - FAULT, axis=-1, keepdims=True)
    displacement = chest.deformation.displacement + PUSH * np.exp(-0.5 * (gaps / 35) ** 2)
    transform = reviewing.transform_node(reviewing.field_transform(chest, displacement))
    user.expand()
    user.pick("review_transform", transform)
    reviewing.check(user)
    assert "cannot be relied on in the right lung" in user["review_verdict"].text
    assert GROUNDS["bad"] in user["review_verdict"].styleSheet
    cells, ground = click_first_row(user, "review_regions")
    assert (cells[0], cells[-1], ground.color().name()) == ("Right lung", "outside", GROUNDS["bad"])
    assert np.linalg.norm(crosshair().GetCrosshairRAS() - nodes.FLIP * FAULT) < 30
    user.click("view_reasons")
    red, green, _ = view.colour_at(nodes.FLIP * FAULT)
    assert red > green + 80
    crosshair().SetCursorPositionRAS(nodes.FLIP * FAULT)
    assert user["review_caption"].text.endswith("as the map misses automatic landmarks.")

    pairs = user.panel.checking.review.automatic_landmarks
    count = pairs.regions.count("Right lung")
    user.choose("automatic_region", f"Right lung ({count})")
    assert not user["automatic_previous"].enabled
    user.click("automatic_next")
    assert user["automatic_note"].text.startswith(f"1 of {count}: automatic-")
    worst = nodes.FLIP * crosshair().GetCrosshairRAS()
    assert np.linalg.norm(worst - FAULT) < 35
    user.click("view_pair")
    green = slicer.mrmlScene.GetNodeByID(view.layers.GetForegroundVolumeID())
    shown = worst + nodes.FLIP * np.subtract(pair[1].GetOrigin(), green.GetOrigin())
    assert np.linalg.norm(shown - chest.deformation.map_points(worst)) < 3 < np.linalg.norm(shown - worst)

    user.click("automatic_export")
    user.click("leave_review")
    lists = [slicer.util.getNode(f"{scan.GetName()} automatic landmarks") for scan in pair]
    fixed, moving = map(nodes.world_points, lists)
    assert (len(fixed), lists[1].GetNthControlPointDescription(0)) == (count, "Right lung")
    assert nodes.mean_distance(chest.deformation.map_points(fixed), moving) < 2 < nodes.mean_distance(fixed, moving)


def test_landmarks_and_guide_points_are_held_against_the_scans(logic, pair, a_small_chest):
    chest = a_small_chest
    start, end = chest.inhale_landmarks.points, chest.exhale_landmarks.points
    slipped = end.copy()
    slipped[[3, 40]] = end[[40, 3]]
    given = {"fixed_landmarks": nodes.points_node(start, "in"), "moving_landmarks": nodes.points_node(slipped, "out")}
    review = logic.review(nodes.linear_node(), *pair, **given)
    assert "fixed point 4 fits moving point 41" in " ".join(review.warnings)

    lists = {
        f"{side}_guide_points": nodes.points_node(each[:2], side) for side, each in (("fixed", start), ("moving", end))
    }
    for node, labels in zip(lists.values(), (("apex", "carina"), ("carina", "apex")), strict=True):
        for number, label in enumerate(labels):
            node.SetNthControlPointLabel(number, label)
    arrows = (Arrow("Correction", tuple(start[5]), tuple(start[5]), tuple(end[5])),)
    with pytest.raises(density_matching.InputError, match="same order"):
        logic.register(*pair, arrows=arrows, **lists)


def test_commissioning_gets_the_chosen_scan_and_spares_a_report(user, logic, a_small_chest, tmp_path):
    """The self-test takes it to its end."""
    user.expand()
    air = a_small_chest.inhale.with_array(np.random.default_rng(0).normal(-1000, 5, a_small_chest.inhale.grid.shape))
    user.pick("commission_scan", nodes.volume_node(air, "empty couch"))
    assert user["commission"].text == "Choose a folder for the report"
    user["commission_folder"].currentPath = str(tmp_path)
    user.click("commission")
    user.wait()
    assert "“empty couch”" in user["commission_status"].text
    (tmp_path / "commissioning.json").write_text("signed")
    with pytest.raises(density_matching.InputError, match="overwrite"):
        logic.commission(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["signed"]
