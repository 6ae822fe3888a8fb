"""The breathing cycle and its dose, against the generated chest's own motion. Most tests use a reloaded scene."""

from dataclasses import replace

import numpy as np
import pytest
import slicer
from scipy.spatial.transform import Rotation

from density_matching import Cancelled, InputError
from density_matching._phantom import TRAPPED_CENTRE, TUMOUR_CENTRE, breathing_chest
from density_matching._values.deformation import Deformation
from density_matching._values.grid import Grid
from DensityMatchingLib.controls.plot import Canvas
from DensityMatchingLib.cycle import display as cycle_display
from DensityMatchingLib.cycle_nodes import BreathingCycle
from DensityMatchingLib.scene import sequences
from DensityMatchingLib.scene.writing import write_field
from DensityMatchingLib.worker.jobs.cycle import example_depth
from slicer_module import nodes

VOXEL, PHASES = 5.0, ("0", "25", "50", "75")
SHORT = {"backend": "numpy", "iterations": (4, 4, 4, 1)}


@pytest.fixture(scope="module")
def truth():
    return [breathing_chest(VOXEL, depth=example_depth(number / 4), trapped_air=True) for number in range(4)]


@pytest.fixture(scope="module")
def saved(application, tmp_path_factory):
    from DensityMatching import DensityMatchingLogic

    logic, path = DensityMatchingLogic(), tmp_path_factory.mktemp("cycle") / "scene.mrb"
    example = logic.load_example_cycle(VOXEL, 4)
    done = logic.cycle(example.images, points=example.points, segmentation=example.segmentation, drawn_on="0")
    logic.getParameterNode().SetNodeReferenceID("cycle_result", done.transforms.GetID())
    assert slicer.mrmlScene.WriteToMRB(str(path))
    slicer.mrmlScene.Clear()
    return path


@pytest.fixture
def cycle(saved, logic, scene):
    assert scene.ReadFromMRB(str(saved))
    return BreathingCycle.of(logic.getParameterNode().GetNodeReference("cycle_result"))


def column(table, title):
    values = table.GetTable().GetColumnByName(title)
    return [values.GetValue(row) for row in range(values.GetNumberOfValues())]


def mask_of(segmentation, volume):
    segment_id = segmentation.GetSegmentation().GetNthSegmentID(0)
    return slicer.util.arrayFromSegmentBinaryLabelmap(segmentation, segment_id, volume) > 0


def sequence_of(volumes, values, name="doses"):
    sequence = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSequenceNode", name)
    for value, volume in zip(values, volumes, strict=True):
        node = nodes.volume_node(volume, "item")
        sequence.SetDataNodeAtValue(node, value)
        slicer.mrmlScene.RemoveNode(node)
    return sequence


def test_everything_plays_with_the_images_and_follows_the_truth(cycle, truth):
    assert (cycle.record["reference"], cycle.warnings) == ("0", [])
    assert cycle.browser is sequences.browser_of(cycle.images)
    start, grid, lungs = truth[0].inhale_landmarks.points, truth[0].inhale.grid, truth[0].lungs.array > 0
    itv, union = mask_of(cycle.itv, cycle.reference), np.zeros(grid.shape, bool)
    for number, chest in enumerate(truth):
        cycle.browser.SetSelectedItemNumber(number)
        assert np.array_equal(slicer.util.arrayFromVolume(cycle.proxy("images")), chest.exhale.array)
        mapped = nodes.from_parent(cycle.proxy("transforms"), start)
        assert nodes.mean_distance(mapped, chest.exhale_landmarks.points) < 1.0
        assert np.abs(nodes.world_points(cycle.proxy("points")) - mapped[::15]).max() < 0.3
        jacobian = slicer.util.arrayFromVolume(cycle.proxy("jacobians"))
        assert jacobian[lungs].mean() == pytest.approx(chest.jacobian.array[lungs].mean(), abs=0.015)
        tumour = mask_of(cycle.proxy("segments"), cycle.reference)
        centre = grid.to_points(np.argwhere(tumour)).mean(axis=0)
        assert np.linalg.norm(centre - chest.deformation.map_points(TUMOUR_CENTRE)) < VOXEL / 2
        union |= tumour
    assert np.array_equal(itv, union)


def test_tables_ventilation_and_mid_position(cycle, truth):
    path = np.array([chest.deformation.map_points(TUMOUR_CENTRE) for chest in truth])
    assert column(cycle.motion_table, "Name")[0] == "Tumour"
    assert column(cycle.motion_table, "Amplitude (mm)")[0] == pytest.approx(np.linalg.norm(path[2] - path[0]), abs=1)
    ras = np.transpose([column(cycle.path_table, f"{axis} (mm)")[:4] for axis in "RAS"])
    assert np.abs(ras - nodes.FLIP * path).max() < 1.5
    assert slicer.util.arrayFromModelPoints(cycle.paths)[:4] == pytest.approx(ras, abs=0.01)

    lungs, grid = truth[0].lungs.array > 0, truth[0].inhale.grid
    assert column(cycle.lung_table, "Phase") == list(PHASES)
    shrunk = [100 * chest.jacobian.array[lungs].mean() for chest in truth]
    assert column(cycle.lung_table, "Volume (%)") == pytest.approx(shrunk, abs=1.5)
    assert column(cycle.lung_table, "Mass (%)") == pytest.approx([100] * 4, abs=3)
    assert cycle.lung_chart.GetNthPlotSeriesNode(2).GetTableNode() is cycle.lung_table

    ventilation = slicer.util.arrayFromVolume(cycle.ventilation)
    trapped = np.linalg.norm(grid.points() - TRAPPED_CENTRE, axis=-1) < 18
    assert np.nanmean(ventilation) == pytest.approx(np.mean(1 / truth[2].jacobian.array[lungs] - 1), abs=0.015)
    assert np.nanmean(ventilation[trapped]) < 0.5 * np.nanmean(ventilation[trapped[..., ::-1]]), "left for right"
    assert np.isnan(ventilation[0]).all()
    assert column(cycle.ventilation_table, "Region") == ["lungs", "right lung", "left lung", "Tumour"]
    assert sum(column(cycle.ventilation_table, "Share of the surrogate (%)")[1:3]) == pytest.approx(100)

    middle = mask_of(cycle.mid_position_segments, cycle.reference)
    assert np.linalg.norm(grid.to_points(np.argwhere(middle)).mean(axis=0) - path.mean(axis=0)) < VOXEL / 2
    assert np.median(slicer.util.arrayFromVolume(cycle.mid_position)[middle]) > -200


def test_both_plots_name_the_phases_as_the_text_does(cycle, monkeypatch, request):
    written = []
    monkeypatch.setattr(Canvas, "_text", lambda self, text, *place: written.append(text))
    request.getfixturevalue("user")
    assert ", ".join(PHASES) in cycle.summary[0]
    assert ", ".join(PHASES) in ", ".join(written)
    assert column(cycle.lung_table, cycle.lung_chart.GetXAxisTitle()) == list(map(float, PHASES))


def test_every_view_and_deleting(application, cycle, user, scene):
    layout = scene.GetFirstNodeByClass("vtkMRMLLayoutNode") or scene.AddNewNodeByClass("vtkMRMLLayoutNode")
    red, selection = application.views["Red"], application.logic.GetSelectionNode()
    images, texts = cycle.proxy("images"), {view: text for view, (text, _) in cycle_display.VIEWS.items()}
    user.choose("cycle_view", texts["ventilation"])
    assert red.layers.GetForegroundVolumeID() == cycle.ventilation.GetID()
    assert red.legend_titles()[0].startswith("Ventilation\nsurrogate")
    assert not cycle.itv.GetDisplayVisibility()
    user.choose("cycle_view", texts["lung_chart"])
    assert selection.GetActivePlotChartID() == cycle.lung_chart.GetID()
    user.choose("cycle_view", texts["path_table"])
    assert selection.GetActiveTableID() == cycle.path_table.GetID()
    assert layout.GetViewArrangement() in (layout.SlicerLayoutFourUpTableView, layout.SlicerLayoutFourUpPlotTableView)
    for view in ("mid_position", "jacobians", "held"):
        user.choose("cycle_view", texts[view])
    cycle.browser.SetSelectedItemNumber(2)
    fixed = slicer.util.arrayFromVolume(cycle.reference)
    before = np.abs(slicer.util.arrayFromVolume(images) - fixed).mean()
    assert np.nanmean(np.abs(nodes.resampled_by_slicer(images, cycle.reference) - fixed)) < 0.7 * before
    assert application.toolbar_browsers[-1] == cycle.browser.GetID()

    user.click("cycle_delete")
    assert cycle.itv.GetScene()
    application.answer = True
    user.click("cycle_delete")
    assert not user["cycle_summary"].visible
    assert images.GetParentTransformNode() is None
    left = {node.GetName() for node in slicer.util.getNodesByClass("vtkMRMLStorableNode")}
    assert {name for name in left if name.startswith(("Breath", "Mass"))} == {"Breath"}
    assert sequences.proxy_of(cycle.images) is images


def test_the_playing_transform_carries_to_the_phase_that_it_shows(cycle, logic):
    start, transform = slicer.util.getNode("Points at inhale"), cycle.proxy("transforms")
    cycle.browser.SetSelectedItemNumber(2)
    done = logic.carry(start, transform, to="moving")
    assert "onto phase 50 of “Breath”" in done.summary[0]
    assert nodes.world_points(done.node) == pytest.approx(nodes.world_points(cycle.proxy("points")), abs=0.01)
    job = logic.carry(start, transform, to="moving", wait=False)
    cycle.browser.SetSelectedItemNumber(1)
    with pytest.raises(InputError, match="went on to another phase"):
        job.wait()
    with pytest.raises(InputError, match="was carried onto phase 50"):
        logic.carry(done.node, transform, to="fixed")
    with pytest.raises(InputError, match="seems to lie on"):
        logic.carry(cycle.proxy("segments"), transform, to="moving")
    cycle.proxy("images").SetAndObserveTransformNodeID(nodes.linear_node(shift=(3, 0, 0)).GetID())
    with pytest.raises(InputError, match="has been moved"):
        logic.carry(start, transform, to="moving")


def test_a_standing_dose_is_summed_with_weights(cycle, truth, user):
    """It rises by 0.1 Gy a millimetre towards the head, so the tumour gets the dose of its mean height."""
    scan = truth[0].inhale
    dose = nodes.volume_node(scan.with_array((20 + 0.1 * scan.grid.points()[..., 2]).astype(np.float32)), "plan")
    user.pick("sum_dose", cycle.proxy("jacobians"))
    assert "select its sequence" in user["sum_apply_status"].text
    user.pick("sum_dose", dose)
    for text, problem in (("1 2", "Give 4 weights"), ("1 2 x 4", "must be numbers"), ("1 -2 3 4", "none negative")):
        user.type("sum_weights", text)
        assert not user["sum_apply"].enabled
        assert problem in user["sum_apply"].text + user["sum_apply_status"].text
    user.type("sum_weights", "1, 0; 3 0")
    assert user["sum_shares"].text == "phase 0: 0.25, phase 50: 0.75"
    user.click("sum_apply")
    user.wait()
    assert "Summed “plan” over 2 phases, on phase 0." in user["sum_summary"].text
    assert "Dose uncertainty, by the quick check" in user["sum_summary"].text
    height = 0.25 * TUMOUR_CENTRE[2] + 0.75 * truth[2].deformation.map_points(TUMOUR_CENTRE)[2]
    summed = nodes.resampled_by_slicer(user.panel.state.node("sum_result"), cycle.reference)
    assert scan.with_array(summed).sample([TUMOUR_CENTRE])[0] == pytest.approx(20 + 0.1 * height, abs=0.1)


def test_partial_doses_are_added_by_energy_and_mass(cycle, truth, logic):
    box = truth[0].inhale.cropped([slice(15, 40)] * 3)
    doses = sequence_of([box.with_array(np.full(box.grid.shape, gray, np.float32)) for gray in (1, 2, 4, 8)], PHASES)
    for options, expected in (({"partial": True}, 15), ({"weights": {"0": 3, "25": 0, "50": 0, "75": 1}}, 2.75)):
        done = logic.sum_dose(cycle, doses, dose_method="energy-mass", **options)
        assert nodes.resampled_by_slicer(done.node, cycle.reference)[27, 27, 27] == pytest.approx(expected, abs=1e-3)
        assert done.measures["inverse_residual_max_mm"] < 0.05
    doses.RemoveDataNodeAtValue("25")
    with pytest.raises(InputError, match="has no dose at 25"):
        logic.sum_dose(cycle, doses)


def test_the_panel_with_a_chosen_reference_and_a_placed_sequence(user, scene, tmp_path):
    assert (user["cycle_apply"].text, user["cycle_apply"].enabled) == ("Select a volume sequence", False)
    example = user.widget.logic.load_example_cycle(9, 3)
    proxy, shift = sequences.proxy_of(example.images), nodes.linear_node(shift=(5, 0, 0))
    for node in (proxy, example.points, example.segmentation):
        node.SetAndObserveTransformNodeID(shift.GetID())
    segmentation = example.segmentation.GetSegmentation()
    segmentation.AddEmptySegment("empty")
    segmentation.GetNthSegment(0).SetName("GTV / <1>")
    user.panel.state.change_settings(**SHORT)
    user.pick("cycle_images", example.images)
    user.pick("cycle_points", example.points)
    user.pick("cycle_segmentation", example.segmentation)
    user.choose("cycle_reference", "phase 67 %")
    user.choose("cycle_drawn_on", "phase 0 %")
    voxels = slicer.util.arrayFromVolume(example.images.GetNthDataNode(2)).copy()
    user.click("cycle_apply")
    user.wait()
    cycle = BreathingCycle.of(user.panel.state.node("cycle_result"))
    summary = user["cycle_summary"].text
    assert "Reference: 67 (full inhale is 0" in summary
    assert "GTV / <1> moves" in summary
    assert cycle.itv.GetSegmentation().GetNthSegment(0).GetName() == "GTV / <1> ITV"
    assert nodes.world_points(cycle.proxy("points")) == pytest.approx(nodes.world_points(example.points), abs=0.01)
    assert np.array_equal(slicer.util.arrayFromVolume(example.images.GetNthDataNode(2)), voxels)
    assert np.array_equal(slicer.util.arrayFromVolume(cycle.reference), voxels)
    assert cycle.reference.GetOrigin()[0] == pytest.approx(proxy.GetOrigin()[0] + 5)
    assert proxy.GetParentTransformNode() is shift
    nodes.save_and_reload(tmp_path / "scene.mrb")
    assert (user["cycle_summary"].text, user["cycle_reference"].currentText) == (summary, "phase 67 %")


def test_a_bare_sequence_with_a_gap_gets_a_browser_and_a_warning(logic, truth):
    coarse = [chest.exhale.cropped([slice(None, None, 2)] * 3) for chest in truth[:3]]
    cycle = logic.cycle(sequence_of(coarse, ("0", "25", "50")), **SHORT)
    assert cycle.proxy("images") is not None
    assert (cycle.points, cycle.itv, cycle.motion_table) == (None, None, None)
    assert "Phase 75 is missing" in cycle.warnings[0]
    with pytest.raises(InputError, match=r"are the same scan \(phase 1 of “twice” and phase 2 of “twice”\)"):
        logic.cycle(sequence_of([coarse[0], coarse[1], coarse[1]], "012", "twice"), **SHORT)
    with pytest.raises(InputError, match="has no phase '10'"):
        logic.cycle(cycle.images, reference="10")
    with pytest.raises(InputError, match="does not hold two or more scalar volumes"):
        logic.cycle(cycle.transforms)


def test_oblique_left_handed_phases_keep_their_maps_when_reloaded(logic, truth, tmp_path):
    turn, scans = Rotation.from_rotvec([0.1, 0.2, 0.3]), []
    for chest in (truth[0], truth[2]):
        scan = chest.exhale.cropped((slice(None, None, -1), slice(None, None, 2), slice(None, None, 2)))
        grid = Grid.of(scan.grid.shape, scan.grid.spacing, turn.apply(scan.grid.origin), turn.apply(scan.grid.axes))
        scans.append(replace(scan, grid=grid))
    cycle = logic.cycle(sequence_of(scans, "01"))
    cycle.browser.SetSelectedItemNumber(1)
    start, end = turn.apply(truth[2].inhale_landmarks.points), turn.apply(truth[2].exhale_landmarks.points)
    fresh = nodes.from_parent(cycle.proxy("transforms"), start)
    assert nodes.mean_distance(fresh, end) < 0.5 * nodes.mean_distance(start, end)
    nodes.save_and_reload(tmp_path / "scene.mrb")
    cycle = next(filter(None, map(BreathingCycle.of, slicer.util.getNodesByClass("vtkMRMLSequenceNode"))))
    carried = logic.carry(nodes.points_node(start, "start"), cycle.proxy("transforms"), to="moving")
    assert nodes.world_points(carried.node) == pytest.approx(fresh, abs=0.01)


def test_a_cancelled_or_failed_cycle_leaves_nothing(application, logic, monkeypatch):
    from DensityMatchingLib.job import WorkerError

    images = logic.load_example_cycle(10, 2).images
    before, browser = nodes.node_ids(), sequences.browser_of(images)
    job = logic.cycle(images, wait=False)
    job.patience = 60
    application.run_until(lambda: job.reports)
    job.cancel()
    with pytest.raises(Cancelled):
        job.wait()
    monkeypatch.setattr(cycle_display, "style", lambda *_: 1 / 0)
    with pytest.raises(WorkerError, match="ZeroDivisionError"):
        logic.cycle(images, **SHORT)
    assert nodes.node_ids() == before
    assert browser.GetNumberOfSynchronizedSequenceNodes(True) == 1


def test_the_example_button_fills_in_the_section(user, monkeypatch):
    from DensityMatchingLib.cycle import example as example_cycle

    monkeypatch.setattr(example_cycle.example_cycle_job, "__defaults__", (12.0, 2))
    user.click("cycle_example")
    user.wait()
    assert (user["cycle_apply"].enabled, user["cycle_drawn_on"].currentText) == (True, "phase 0 %")
    user.panel.state.node("cycle_segmentation").GetDisplayNode().SetAllSegmentsVisibility(False)
    assert "no visible segment" in user["cycle_apply_status"].text


@pytest.mark.parametrize(("growth", "storage"), [(0, "TransformSequence"), (1, "Sequence")])
def test_both_ways_in_which_slicer_saves_the_transforms(logic, tmp_path, growth, storage):
    """It takes one NRRD file if all phases' fields have one grid, and a bundle otherwise."""
    cycle = logic.cycle(logic.load_example_cycle(10, 2).images, **SHORT)
    for number in (0, 1):
        grid = Grid.of((4, 5, 6 + growth * number), 30, (-60, -10, 50), [[0, 0, -1], [0.6, 0.8, 0], [0.8, -0.6, 0]])
        field = (0.02 * number * grid.points() + [1, 2, 3]).astype(np.float32)
        write_field(cycle.transforms.GetNthDataNode(number), Deformation(field, grid))
    name, start = cycle.transforms.GetName(), grid.to_points([[1, 2, 3], [2, 1.5, 2]])
    nodes.save_and_reload(tmp_path / "scene.mrb")
    cycle = BreathingCycle.of(slicer.mrmlScene.GetFirstNode(name, "vtkMRMLSequenceNode"))
    assert cycle.transforms.GetStorageNode().GetClassName() == f"vtkMRML{storage}StorageNode"
    cycle.browser.SetSelectedItemNumber(1)
    carried = logic.carry(nodes.points_node(start, "start"), cycle.proxy("transforms"), to="moving")
    assert nodes.world_points(carried.node) == pytest.approx(1.02 * start + [1, 2, 3], abs=0.001)
