"""The scenes that releases saved open whole, and scripts against their logic class keep working."""

import json

import numpy as np
import pytest
import slicer

from density_matching import InputError
from DensityMatchingLib.planning.carried import Carried
from DensityMatchingLib.registration.result import Registration
from DensityMatchingLib.scene.painting import read_paint
from release import interface, study
from slicer_module import nodes

PAIR = "Exhale to Inhale"
CHOSEN = {
    "fixed": "Inhale",
    "moving": "Exhale",
    "fixed_landmarks": "Inhale landmarks",
    "moving_landmarks": "Exhale landmarks",
    "segmentation": "Inhale segments",
    "output_transform": f"{PAIR} transform",
    "output_jacobian": f"{PAIR} Jacobian",
    "output_warped": f"{PAIR} warped density",
}


@pytest.fixture
def returning(user, scene):
    """A user who has opened the stored scene."""
    assert scene.ReadFromMRB(str(study.SCENE))
    user.expand()
    return user


def test_the_panel_shows_the_scenes_choices_and_settings(returning):
    state = returning.panel.state
    assert {role: returning[role].currentNode().GetName() for role in CHOSEN} == CHOSEN
    stored = Registration.of(state.node("output_transform")).record["settings"] | {"strength": None}
    assert stored.items() <= json.loads(json.dumps(state.settings.as_dict())).items()
    assert (state.preset, returning["threshold"].value) == ("lung-ct-fast", -400)
    assert returning["mass_conserving_warp"].currentText.startswith("Mass-conserving")
    assert state.segments("incompressible") == ("Tumour",)
    assert (returning["apply"].text, returning["apply"].enabled) == ("Apply", True)


def test_the_panel_shows_the_scenes_result_and_can_use_it(application, returning, logic):
    chosen = {role: returning[role].currentNode() for role in CHOSEN}
    result = Registration.of(chosen["output_transform"])
    assert [result.fixed, result.moving, result.jacobian, result.warped] == [
        chosen[role] for role in ("fixed", "moving", "output_jacobian", "output_warped")
    ]
    assert result.summary[0] in returning["summary"].text
    fixed, moving = (nodes.world_points(chosen[f"{side}_landmarks"]) for side in ("fixed", "moving"))
    error = pytest.approx(result.record["measures"]["landmark_error_mean_mm"], abs=0.05)  # reloaded, it is cubic
    assert nodes.mean_distance(nodes.from_parent(result.transform, fixed), moving) == error
    assert np.nanmedian(slicer.util.arrayFromVolume(result.jacobian)) == pytest.approx(1, abs=0.1)
    returning.choose("overlay", "Warped over fixed")
    assert application.views["Red"].layers.GetForegroundVolumeID() == result.warped.GetID()
    assert result.is_applied
    returning.click("transform_moving")
    assert result.moving.GetParentTransformNode() is None

    landmarks = {role: chosen[role] for role in ("fixed_landmarks", "moving_landmarks")}
    review = logic.review(result.transform, result.fixed, result.moving, **landmarks)
    assert np.mean([point["error_mm"] for point in review.measures["landmarks"]["points"]]) == error
    carried = logic.carry(chosen["fixed_landmarks"], result.transform, to="moving")
    assert nodes.mean_distance(nodes.world_points(carried.node), moving) == error


@pytest.mark.parametrize("keeps_transform", [True, False])
def test_apply_overwrites_the_scenes_results_without_asking(application, returning, scene, keeps_transform):
    warped = returning["output_warped"].currentNode()
    before = slicer.util.arrayFromVolume(warped).copy()
    if not keeps_transform:
        scene.RemoveNode(returning["output_transform"].currentNode())
    returning.choose("mass_conserving_warp", "Plain: keep the values")
    returning.click("apply")
    returning.wait()
    assert (application.questions, returning["apply_status"].text) == ([], "")
    assert not np.array_equal(slicer.util.arrayFromVolume(warped), before)


def test_a_later_scene_keeps_its_guides_corrections_companions_and_carried_dose(user, scene):
    assert scene.ReadFromMRB(str(study.ADDED_SCENE))
    user.expand()
    state, (start, end) = user.panel.state, study.CORRECTION
    request, result = state.request(), state.result
    assert (request.problem(), state.problem(), request.settings.cone_beam) == (None, None, "moving")
    assert (user["live"].checked, request.start_from) == (False, result.transform)
    guides = [nodes.world_points(user[f"{side}_guide_points"].currentNode()) for side in ("fixed", "moving")]
    np.testing.assert_allclose(guides[1] - guides[0], [study.SHIFT] * 2, atol=1e-3)
    (arrow,), (paint,) = request.arrows, read_paint(request.painting)
    assert (arrow.start, arrow.end, paint.segment) == (start, end, "Rigid")
    assert arrow.moving == pytest.approx(np.add(start, study.SHIFT), abs=1)

    assert user["verdict"].text == result.verdict["sentence"]
    assert nodes.mean_distance(nodes.from_parent(result.inverse, guides[1]), guides[0]) < 1
    assert result.changed_regions.GetSegmentation().GetNthSegment(0).GetName().endswith("g gained")
    for kind in ("error_bound", "error_bound_reasons", "mass_change", "cone_beam_corrected", "planning_on_cone_beam"):
        assert np.nanmax(slicer.util.arrayFromVolume(getattr(result, kind))) > 0, kind

    carried = Carried.of(slicer.util.getNode("Carried"))
    assert (carried.scan, carried.table.GetCellText(0, 0)) == (result.fixed, "Tumour")
    assert carried.chart.GetNthPlotSeriesNode(0).GetTableNode() is carried.histograms
    assert np.nanmax(slicer.util.arrayFromVolume(carried.uncertainty)) > 0


def test_nothing_of_the_logic_has_gone(scene):
    assert sorted(set(interface.stored("slicer")) - set(interface.slicer_facts())) == []


CALLS = {  # without nodes, so each stops once it has taken its options
    "register": lambda logic, **options: logic.register(None, None, **options),
    "start_registration": lambda logic, **options: logic.start_registration(None, None, **options),
    "review": lambda logic, **options: logic.review(None, None, None, **options),
    "save_report": lambda logic, **options: logic.save_report(None, "report", **options),
    "cycle": lambda logic, **options: logic.cycle(None, **options),
    "carry": lambda logic, **options: logic.carry(None, None, to="fixed", **options),
    "sum_dose": lambda logic, **options: logic.sum_dose(None, None, **options),
    "export_dicom": lambda logic, **options: logic.export_dicom(None, "map.dcm", **options),
    "commission": lambda logic, **options: logic.commission("report", "no node", **options),
}


@pytest.mark.parametrize(("method", "options"), interface.stored("logic_options").items(), ids=CALLS)
def test_the_logic_takes_every_option(logic, method, options):
    def complaint(**given):
        with pytest.raises((InputError, TypeError, AttributeError)) as raised:
            CALLS[method](logic, **given)
        return str(raised.value)

    assert complaint(**options) == complaint() != complaint(no_such_option=1)
