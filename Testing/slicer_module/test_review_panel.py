"""The Review section's tables, tolerances and report."""

import json

import pytest
import qt
import slicer

from DensityMatchingLib.views.review import TOLERANCES
from slicer_module import nodes, reviewing
from slicer_module.reviewing import check, findings


@pytest.fixture
def chosen(ready, a_small_chest):
    ready.pick("review_transform", reviewing.transform_node(reviewing.field_transform(a_small_chest)))
    ready.pick("review_fixed_landmarks", nodes.points_node(a_small_chest.inhale_landmarks.points, "Doe in"))
    ready.pick("review_moving_landmarks", nodes.points_node(a_small_chest.exhale_landmarks.points, "Doe out"))
    yield ready
    qt.QSettings().remove(TOLERANCES)


def test_a_clinics_tolerances_hold_and_are_remembered(application, chosen, tmp_path):
    points = chosen["fixed_landmarks"].currentNode()
    points.SetNthControlPointLabel(7, "<b>carina</b>")
    points.SetNthControlPointPosition(
        7, [points.GetNthControlPointPosition(7)[0] + 12, *points.GetNthControlPointPosition(7)[1:]]
    )
    check(chosen)
    assert findings(chosen)["Mean landmark error"][1:] == ["≤ 6.00 mm", "within"]
    assert findings(chosen)["Dice"] == ["", "≥ 0.80", "not measured"]
    assert reviewing.rows(chosen, "landmarks")[0][0] == "<b>carina</b>"
    assert [row[0] for row in reviewing.rows(chosen, "jacobian")] == ["Body", "Lungs", "Soft tissue", "Bone"]

    limits = tmp_path / "limits, 2026.csv"
    chosen["tolerances"].currentPath = str(limits)
    assert "check again" in chosen["review_verdict"].text
    chosen.click("review")
    chosen.wait()
    assert limits.name in chosen["review_status"].text
    limits.write_text("measure;limit\nlandmark_error_mm;0,1\n")
    check(chosen)
    title, _, limit, status = reviewing.rows(chosen, "findings")[0]
    assert (title, limit, status) == ("Mean landmark error", "≤ 0.10 mm", "outside")
    assert "1 finding outside tolerance" in chosen["review_verdict_facts"].text
    later = application.open_module("DensityMatching")
    assert later.panel.widgets["tolerances"].currentPath == str(limits)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("DensityMatchingLib.job.queue.JobQueue.close", lambda _: None)
        application.close_module(later)
    chosen["tolerances"].currentPath = ""
    assert qt.QSettings().value(TOLERANCES) == ""


def test_the_table_says_when_the_scene_has_moved_on(chosen, scene, pair, tmp_path):
    chosen["report_folder"].currentPath = str(tmp_path)
    check(chosen)
    points, transform = chosen["moving_landmarks"].currentNode(), chosen["review_transform"].currentNode()
    place = points.GetNthControlPointPosition(0)
    for change, undo in (
        (lambda: points.SetNthControlPointPosition(0, 1, 2, 3), lambda: points.SetNthControlPointPosition(0, place)),
        (transform.Inverse, transform.Inverse),
        (lambda: chosen.click("swap"), lambda: chosen.click("swap")),
        (lambda: slicer.util.arrayFromVolumeModified(pair[0]), None),
    ):
        assert chosen["report"].enabled
        change()
        assert (chosen["report"].enabled, chosen["report"].text) == (False, "The inputs have changed: check again")
        if undo:
            undo()
    scene.RemoveNode(transform)
    assert not chosen["review_tables"].visible
    assert chosen["review"].text == "Press Apply, or select a transform"


def test_a_result_is_checked_both_ways_and_its_report_names_nobody(application, chosen, pair, tmp_path, monkeypatch):
    for node in pair:
        node.SetName(f"Doe^Jane {node.GetName()}")
    points = chosen["fixed_landmarks"].currentNode()
    points.SetNthControlPointLabel(0, "Doe in-2 (moved)")
    chosen.pick("review_transform", None)
    chosen.panel.state.change_settings(resolution=8)
    for button in ("apply", "transform_moving", "inverse_consistency"):
        chosen.click(button)
        chosen.wait()
    check(chosen)
    value, _, status = findings(chosen)["Mean inverse consistency"][:3]
    assert (float(value.split()[0]) < 1, status) == (True, "not measured")  # a symmetric map agrees with itself
    assert chosen["report"].text == "Choose a folder for the report"
    chosen["report_folder"].currentPath = str(tmp_path / "report é")
    chosen.click("report")
    chosen.wait()
    page = tmp_path / "report é/report.html"
    assert chosen["report_status"].text == f"Saved {page}"
    assert not [path for path in page.parent.iterdir() if b"Doe^" in path.read_bytes() or b"Doe " in path.read_bytes()]
    record = json.loads(page.with_name("qa.json").read_text("utf-8"))
    assert {each["title"]: each["value_text"] for each in record["findings"]} == {
        title: cells[0] for title, cells in findings(chosen).items()
    }
    assert "--iterations=8,8,8,2" in page.read_text("utf-8")
    opened = []
    monkeypatch.setattr(qt.QDesktopServices, "openUrl", lambda url: opened.append(url.toLocalFile()), raising=False)
    chosen.click("report_open")
    assert opened == [page.as_posix()]

    chosen.type("report_patient", "<i>Roe</i>")
    chosen.click("report_names")
    for application.answer in (False, True):
        assert "Roe&lt;" not in page.read_text("utf-8")
        chosen.click("report")
        chosen.wait()
    assert ["Replace it?" in question for question in application.questions] == [True, True]
    assert all(text in page.read_text("utf-8") for text in ("&lt;i&gt;Roe", "Doe^Jane exhale", "Doe in-2 (moved)"))

    chosen.click("inverse_consistency")
    chosen.click("swap")
    check(chosen)
    assert "the other way round" in chosen["review_warnings"].text
    assert (chosen["report_patient"].text, chosen["report_names"].checked) == ("", False)


def test_the_reports_packages_are_installed_only_on_consent(application, chosen, tmp_path, monkeypatch):
    check(chosen)
    assert not chosen["report_install"].visible
    chosen.panel.checking.missing.update({"Matplotlib": "matplotlib>=3.9", "Jinja2": "jinja2>=3.1"})
    chosen["report_folder"].currentPath = str(tmp_path)
    assert (chosen["report"].enabled, chosen["report_install"].text) == (False, "Install Matplotlib and Jinja2…")
    submitted = []
    with monkeypatch.context() as patch:  # the installer itself is tested with real pip elsewhere
        patch.setattr("DensityMatchingLib.job.queue.JobQueue.submit", lambda _, job: submitted.append(job))
        patch.setattr("DensityMatchingLib.job.queue.JobQueue.stop_worker", lambda _: submitted.append("restart"))
        for application.answer in (False, True):
            assert not submitted
            chosen.click("report_install")
        (job,) = submitted
        assert (job.kind, job.inputs) == ("install", {"requirement": "matplotlib>=3.9 jinja2>=3.1"})
        job.finished, job.value = True, []
        job.listeners[0]()
    assert submitted[1:] == ["restart"]
    assert (chosen["report"].enabled, chosen["report_install"].visible) == (True, False)
