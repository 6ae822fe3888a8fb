"""A later version keeps a cohort's finished cases when it is given the same call."""

import pytest

import density_matching as dm
from release import later, study
from release.cluster import a_scheduler

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def scheduler():
    with a_scheduler() as address:
        yield address


@pytest.fixture
def registered(root, scheduler):
    """Runs the cohort, and returns the cases in whose folder anything but case.json changed."""

    def results():
        cases = {case.name: study.contents(case) for case in (root / "cohort/cases").iterdir()}
        return {
            name: {path: data for path, data in files.items() if path.name != "case.json"}
            for name, files in cases.items()
        }

    def run(**options):
        before = results()
        rows = study.run_cohort(root, scheduler, **options)
        assert {row["status"] for row in rows} <= {"done", "doubtful"}, rows
        return {name for name, files in results().items() if files != before.get(name)}

    return run


def test_only_the_missing_case_is_registered(root, any_version, registered):
    assert registered() == {"waiting"}
    assert dm.load(root / "cohort/cases/waiting").settings.width == dm.Settings().width
    reports = []
    assert registered(progress=reports.append) == set()
    assert not any("Connecting" in report.stage for report in reports)


def test_cases_of_two_earlier_versions_are_kept(root, monkeypatch, registered):
    with monkeypatch.context() as patch:
        later.install(patch)
        assert registered() == {"waiting"}
    later.install(monkeypatch, width=80.0, version="100.0")
    assert registered() == set()


@pytest.mark.parametrize(
    ("options", "redone"),
    [
        ({"width": 50, "strength": 0.2, "novelty": 1}, set()),
        ({"iterations": (100, 150, 60, 15)}, {"tuned"}),
        ({"threshold": -400}, {"plain"}),
        ({"preset": "whole-chest"}, {"plain"}),
        ({"width": later.WIDTH}, {"plain", "tuned"}),
        ({"novelty": 2}, {"plain", "tuned"}),
        ({"dense_field": True}, {"plain", "tuned"}),
    ],
)
def test_a_case_is_redone_only_if_the_call_asks_for_something_else(monkeypatch, registered, options, redone):
    later.install(monkeypatch)
    assert registered(**options) == {"waiting", *redone}


def test_a_case_whose_input_changed_is_redone(root, monkeypatch, registered):
    later.install(monkeypatch)
    (root / "inputs/p2.csv").write_bytes((root / "inputs/p1.csv").read_bytes())
    assert registered() == {"plain", "waiting"}
