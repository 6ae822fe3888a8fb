"""Carrying through the generated chest's true map, against its truth and Slicer's own use of the transform."""

import numpy as np
import pytest
import slicer
import vtk

from density_matching import InputError
from density_matching._files.record import describe_grid
from density_matching._files.rt.dose import read_dose
from density_matching._phantom import TUMOUR_CENTRE
from density_matching._values.deformation import Deformation
from DensityMatchingLib.cycle_nodes import BreathingCycle
from DensityMatchingLib.planning.carried import Carried
from DensityMatchingLib.planning.carrying import OTHER
from DensityMatchingLib.scene.writing import write_transform
from slicer_host.dicom_database import DicomDatabase
from slicer_module import nodes
from support.planning import rt_dose, saved

TO_FIXED, TO_MOVING = "From the moving scan onto the fixed one", "From the fixed scan onto the moving one"


@pytest.fixture
def transform(scene, pair, a_small_chest):
    node = scene.AddNewNodeByClass("vtkMRMLGridTransformNode", "breath")
    write_transform(node, a_small_chest.deformation, *pair)
    return node


def centre_of(mask, grid):
    return grid.to_points(np.argwhere(mask)).mean(axis=0)


@pytest.mark.parametrize("kind", ["Fiducial", "ClosedCurve"])
def test_markups_go_both_ways(logic, scene, transform, a_small_chest, kind):
    inhale, exhale = a_small_chest.inhale_landmarks.points, a_small_chest.exhale_landmarks.points
    points = scene.AddNewNodeByClass(f"vtkMRMLMarkups{kind}Node", "marks")
    slicer.util.updateMarkupsControlPointsFromArray(points, nodes.FLIP * inhale)
    points.SetNthControlPointLabel(3, "carina")
    there = logic.carry(points, transform, to="moving")
    assert nodes.world_points(there.node) == pytest.approx(nodes.from_parent(transform, inhale), abs=0.001)
    assert nodes.mean_distance(nodes.world_points(there.node), exhale) < 0.1
    assert (there.node.GetClassName(), there.node.GetNthControlPointLabel(3)) == (points.GetClassName(), "carina")
    assert there.summary[-1] == "No inverse was needed."
    there.node.SetAndObserveTransformNodeID(transform.GetID())  # which must not count twice
    back = logic.carry(there.node, transform, to="fixed")
    assert nodes.world_points(back.node) == pytest.approx(inhale, abs=0.005)
    assert nodes.world_points(back.node) == pytest.approx(nodes.world_points(there.node), abs=0.05)
    assert back.measures["inverse_residual_max_mm"] < 0.005
    assert nodes.world_points(points) == pytest.approx(inhale)


def test_images_go_both_ways(logic, pair, transform, a_small_chest):
    inhale, exhale = pair
    warped = slicer.util.arrayFromVolume(logic.carry(exhale, transform, to="fixed").node)
    exhale.SetAndObserveTransformNodeID(transform.GetID())
    assert np.nanmax(np.abs(warped - nodes.resampled_by_slicer(exhale, inhale))[3:-3, 2:-2, 2:-2]) < 0.1
    pushed = slicer.util.arrayFromVolume(logic.carry(inhale, transform, to="moving").node)
    errors = [np.abs(each - a_small_chest.exhale.array)[4:].mean() for each in (pushed, a_small_chest.inhale.array)]
    assert errors[0] < 0.6 * errors[1]


def test_segments_and_labels_keep_what_they_are(logic, pair, transform, a_small_chest, tmp_path):
    chest, grid = a_small_chest, a_small_chest.inhale.grid
    everything = (chest.lungs.array | chest.tumour.array) > 0
    segments = nodes.segmentation_node(pair[0], tumour=chest.tumour.array, both=everything)
    segments.GetSegmentation().AddEmptySegment("nothing")
    segments.GetSegmentation().GetSegment("tumour").SetTag("Role", "GTV")
    labels = nodes.volume_node(chest.tumour.with_array(chest.tumour.array * 7), "labels", is_label=True)
    names = [logic.carry(node, transform, to="moving").node.GetName() for node in (segments, labels)]
    nodes.save_and_reload(tmp_path / "scene.mrb")
    segments, labels, exhale = (slicer.util.getNode(name) for name in (*names, "exhale"))
    assert list(segments.GetSegmentation().GetSegmentIDs()) == ["tumour", "both", "nothing"]
    tumour, both = (slicer.util.arrayFromSegmentBinaryLabelmap(segments, each, exhale) for each in ("tumour", "both"))
    assert np.linalg.norm(centre_of(tumour, grid) - chest.deformation.map_points(TUMOUR_CENTRE)) < 3
    assert both.sum() == pytest.approx(chest.jacobian.array[everything].sum(), rel=0.02)
    assert both[tumour > 0].all()
    role = vtk.reference("")
    segments.GetSegmentation().GetSegment("tumour").GetTag("Role", role)
    assert (role, segments.GetSegmentation().GetSegment("tumour").GetColor()) == ("GTV", (1, 0, 0))
    assert labels.IsA("vtkMRMLLabelMapVolumeNode")
    assert np.array_equal(slicer.util.arrayFromVolume(labels), 7 * tumour)
    assert Carried.of(labels).scan is exhale
    assert "Residual of the inverse" in Carried.of(segments).summary[-1]


@pytest.mark.parametrize("method", ["direct", "energy-mass"])
@pytest.mark.parametrize("to", ["fixed", "moving"])
def test_dose_is_never_scaled_by_compression(logic, pair, transform, a_small_chest, method, to):
    box = a_small_chest.inhale.cropped((slice(8, 34), slice(10, 30), slice(6, 26)))
    dose = nodes.volume_node(box.with_array(np.full(box.grid.shape, 2, np.float32)), "dose")
    done = logic.carry(dose, transform, to=to, dose_method=method, uncertainty=False)
    assert nodes.resampled_by_slicer(done.node, pair[0])[14:28, 13:27, 9:23] == pytest.approx(2, abs=1e-4)
    assert slicer.util.arrayFromVolume(done.node).min() == 0
    if method == "energy-mass":
        scan = (a_small_chest.exhale if to == "fixed" else a_small_chest.inhale).array[8:34, 10:30, 6:26]
        joules = 2 * np.clip(1 + scan / 1000, 0, None).sum() * 6**3 * 1e-6
        assert done.measures["energy_after"] == pytest.approx(joules, rel=0.005)


def test_a_tilted_dose_gets_no_negative_rim(logic, transform, a_small_chest):
    box = a_small_chest.inhale.cropped([slice(10, 25)] * 3)
    dose = nodes.volume_node(box.with_array(np.full(box.grid.shape, 2, np.float32)), "dose")
    dose.SetAndObserveTransformNodeID(nodes.tilt_node().GetID())
    carried = slicer.util.arrayFromVolume(logic.carry(dose, transform, to="fixed", dose_method="direct").node)
    assert (carried.min(), carried.max()) == pytest.approx((0, 2))


@pytest.mark.parametrize("make", [lambda: nodes.linear_node(turn=10, shift=(5, -8, 40)), nodes.tilt_node])
def test_another_programs_transform(logic, pair, a_small_chest, make):
    points, transform = nodes.points_node(a_small_chest.exhale_landmarks.points, "points"), make()
    with pytest.raises(InputError, match="Select the transform's fixed volume"):
        logic.carry(points, transform, to="fixed")
    done = logic.carry(points, transform, to="fixed", fixed=pair[0], moving=pair[1])
    points.SetAndObserveTransformNodeID(transform.GetID())
    assert nodes.world_points(done.node) == pytest.approx(nodes.world_points(points), abs=0.1)
    with pytest.raises(InputError, match="is under"):
        logic.carry(points, transform, to="fixed", fixed=pair[0], moving=pair[1])


def test_a_scan_under_another_programs_transform_is_mapped_once(logic, pair):
    (inhale, exhale), transform = pair, nodes.linear_node(turn=5, shift=(5, -8, 12))
    exhale.SetAndObserveTransformNodeID(transform.GetID())
    warped = slicer.util.arrayFromVolume(logic.carry(exhale, transform, to="fixed", fixed=inhale, moving=exhale).node)
    assert np.abs(warped - nodes.resampled_by_slicer(exhale, inhale))[7:-7, 7:-7, 7:-7].max() < 0.1
    assert exhale.GetParentTransformNode() is transform


def test_mistakes_are_refused_and_leave_nothing(logic, pair, transform, a_small_chest):
    inhale, exhale = pair
    segments = nodes.segmentation_node(inhale, tumour=a_small_chest.tumour.array)
    far = nodes.points_node(np.array([[900.0, 0, 0]]), "far")
    before = nodes.node_ids()
    for node, options, message in (
        (inhale, {"to": "fixed"}, "as it is that scan"),
        (segments, {"to": "fixed"}, "as it was drawn on that scan"),
        (segments, {"to": "forward"}, '"fixed" or "moving"'),
        (segments, {"to": "moving", "dose_method": "direct"}, "cannot be a dose"),
        (exhale, {"to": "fixed", "dose_method": "jacobian"}, "direct or energy-mass"),
        (exhale, {"to": "fixed", "fixed": exhale, "moving": inhale}, "The fixed volume of “breath” is “inhale”"),
        (far, {"to": "fixed"}, "wholly outside “exhale”"),
        (transform, {"to": "fixed"}, "node must be a"),
    ):
        with pytest.raises(InputError, match=message):
            logic.carry(node, transform, **options)
    transform.Inverse()
    with pytest.raises(InputError, match="has been inverted"):
        logic.carry(exhale, transform, to="fixed")
    assert nodes.node_ids() == before


def test_the_panel_asks_for_the_direction_each_time(user, pair, transform, a_small_chest, tmp_path):
    segments = nodes.segmentation_node(pair[0], tumour=a_small_chest.tumour.array)
    assert user["carry_apply"].text == "Select a transform"
    user.pick("carry_transform", transform)
    user.pick("carry_node", segments)
    assert (user["carry_apply"].text, user["carry_apply"].enabled) == ("Choose the direction", False)
    assert user["carry_plan"].text == "The fixed scan is “inhale”. The moving scan is “exhale”."
    user.choose("carry_direction", TO_FIXED)
    assert not user["carry_apply"].enabled
    user.click("carry_anyway")
    assert user["carry_apply"].enabled
    user.choose("carry_direction", TO_MOVING)
    assert user["carry_plan"].text == "“segments” lies on “inhale”. The new node will lie on “exhale”."
    assert not user["carry_anyway"].visible
    user.click("carry_apply")
    user.wait()
    summary = user["carry_summary"].text
    assert summary.startswith("Carried “segments” from “inhale” onto “exhale”.")
    assert "Residual of the inverse: mean 0.000" in summary

    write_transform(transform, a_small_chest.deformation, *pair[::-1])  # as after Swap and Apply
    assert user["carry_direction"].currentText == TO_FIXED
    assert user["carry_plan"].text == "“segments” lies on “inhale”. The new node will lie on “exhale”."
    nodes.save_and_reload(tmp_path / "scene.mrb")
    assert (user["carry_summary"].text, user["carry_apply"].enabled) == (summary, True)

    dose = nodes.volume_node(a_small_chest.tumour, "dose")
    dose.SetAttribute("DicomRtImport.DoseVolume", "1")
    user.pick("carry_node", dose)
    assert user["carry_apply"].text == "Choose the direction"
    assert user["carry_as"].currentText == "A dose, by direct interpolation"


def test_a_carried_segment_gets_the_bound_of_a_check_of_any_transform(logic, pair, transform, a_small_chest, tmp_path):
    """The true map against one that leaves out the breath, in which the lungs' base moves by centimetres."""
    segments = nodes.segmentation_node(pair[0], lungs=a_small_chest.lungs.array > 0)
    right = logic.carry(segments, transform, to="moving")
    wrong = logic.carry(segments, nodes.linear_node(), to="moving", fixed=pair[0], moving=pair[1])
    (good,), (bad,) = (each.measures["uncertainty"]["surfaces"] for each in (right, wrong))
    assert 2 < good["median_mm"] < bad["median_mm"]
    assert ["outside tolerance" in "".join(each.warnings) for each in (right, wrong)] == [False, True]
    name = right.node.GetName()
    nodes.save_and_reload(tmp_path / "scene.mrb")
    right = Carried.of(slicer.util.getNode(name))
    assert np.nanmedian(slicer.util.arrayFromVolume(right.uncertainty)) == pytest.approx(good["median_mm"])
    assert right.table.GetCellText(0, 0) == "lungs"


def test_scans_that_cannot_be_checked_still_carry(logic, a_small_chest):
    scans = {
        role: nodes.volume_node(a_small_chest.tumour.with_array(0 * a_small_chest.tumour.array), role) for role in OTHER
    }
    labels = nodes.volume_node(a_small_chest.tumour, "labels", is_label=True)
    done = logic.carry(labels, nodes.linear_node(), to="fixed", **scans)
    assert "no error bound can be found" in done.summary[1]
    assert done.uncertainty is None
    done = logic.carry(labels, nodes.linear_node(), to="fixed", error_bound=3, **scans)
    assert "Label 1: median 3.0 mm" in done.summary[2]


def test_the_panel_gives_a_dose_its_uncertainty_and_histograms(user, pair, a_small_chest, scene):
    scan = a_small_chest.inhale
    transform = scene.AddNewNodeByClass("vtkMRMLGridTransformNode", "still")
    write_transform(transform, Deformation(np.zeros((*scan.grid.shape, 3), np.float32), scan.grid), *pair)
    dose = nodes.volume_node(scan.with_array((20 + 0.1 * scan.grid.points()[..., 2]).astype(np.float32)), "dose")
    user.pick("carry_transform", transform)
    user.pick("carry_node", dose)
    user.choose("carry_as", "A dose, by direct interpolation")
    user.choose("carry_direction", TO_FIXED)
    user.pick("carry_bound", nodes.volume_node(scan.with_array(np.full(scan.grid.shape, 5, np.float32)), "bound"))
    user.pick("carry_structures", nodes.segmentation_node(pair[1], tumour=a_small_chest.tumour.array))
    assert "histograms need segments on “inhale”" in user["carry_apply"].text + user["carry_apply_status"].text
    user.pick("carry_structures", nodes.segmentation_node(pair[0], tumour=a_small_chest.tumour.array))
    user.click("carry_apply")
    user.wait()
    done = Carried.of(user.panel.state.node("carry_result"))
    assert slicer.util.arrayFromVolume(done.uncertainty)[5:-5, 5:-5, 5:-5] == pytest.approx(0.5, abs=0.001)
    mean = 20 + 0.1 * centre_of(a_small_chest.tumour.array, scan.grid)[2]
    means = [float(done.table.GetCellText(0, column)) for column in (2, 3, 4)]
    assert means == pytest.approx([mean, mean - 0.5, mean + 0.5], abs=0.001)
    doses, own, lower, upper = (
        slicer.util.arrayFromTableColumn(done.histograms, name)
        for name in ("Dose", "tumour (%)", "tumour, lower (%)", "tumour, upper (%)")
    )
    areas = [(curve.sum() / 100 - 0.5) * doses[1] for curve in (own, lower, upper)]
    assert areas == pytest.approx(means, abs=doses[1])
    assert done.chart.GetNumberOfPlotSeriesNodes() == 3


class SeriesDatabase(DicomDatabase):
    """Here a file's key is its series' UID, a dot and a number."""

    def filesForSeries(self, uid, /):
        return tuple(file for key, file in self._files.items() if key.startswith(f"{uid}."))


def test_a_sum_compares_the_files_that_its_doses_came_from(logic, scene, pair, a_small_chest, tmp_path, monkeypatch):
    """The nodes are as SlicerRT leaves them, and all files are of one series. The cycle has lost its images."""
    grid, transforms = a_small_chest.inhale.grid, scene.AddNewNodeByClass("vtkMRMLSequenceNode", "transforms")
    for phase in ("0", "50"):
        transforms.SetDataNodeAtValue(nodes.linear_node(), phase)
    phases = [{"label": phase, "grid": describe_grid(grid)} for phase in ("0", "50")]
    cycle = BreathingCycle(transforms, [], {"phases": phases, "reference": "0", "settings": {}}, reference=pair[0])
    monkeypatch.setattr(slicer, "dicomDatabase", SeriesDatabase(), raising=False)

    def loaded(gray, **tags):
        path = saved(tmp_path, rt_dose(lambda points: gray + 0 * points[..., 0], "2.25.1", **tags))
        slicer.dicomDatabase._files[f"2.25.7.{gray}"] = str(path)
        node = nodes.volume_node(read_dose(path).volume, f"{gray} Gy")
        node.SetAttribute("DicomRtImport.DoseVolume", "1")
        hierarchy = scene.GetSubjectHierarchyNode()
        hierarchy.SetItemUID(hierarchy.CreateItem(hierarchy.GetSceneItemID(), node), "DICOM", "2.25.7")
        return node

    def summed(*doses, **options):
        sequence = scene.AddNewNodeByClass("vtkMRMLSequenceNode", "doses")
        for phase, dose in zip(cycle.phases, doses, strict=True):
            sequence.SetDataNodeAtValue(dose, phase)
        return logic.sum_dose(cycle, sequence, **{"error_bound": 2} | options)

    first, second = loaded(2), loaded(4)
    done = summed(first, second)
    assert (done.warnings, done.measures["uncertainty"]["unit"]) == ([], "Gy")
    assert done.measures["uncertainty"]["max"] == 2  # at the edge of 4 Gy, for half the time
    for other, message in (
        (loaded(5, DoseUnits="RELATIVE"), "phase 50 of “doses” is RELATIVE PHYSICAL"),
        (loaded(6, DoseType="EFFECTIVE"), "is GY EFFECTIVE"),
        (loaded(7, DoseSummationType="BEAM"), "is BEAM"),
    ):
        with pytest.raises(InputError, match=message):
            summed(first, other)
    with pytest.raises(InputError, match="count twice; give each phase's own part, or untick"):
        summed(first, first, partial=True)
    slicer.util.arrayFromVolume(second)[0] = 9
    assert "states neither its unit" in summed(first, second).warnings[0]
    slicer.dicomDatabase.isOpen = False
    done = summed(first, second, error_bound=None)
    assert "were not compared" in done.warnings[0]
    assert "images have been deleted" in "".join(done.summary)
